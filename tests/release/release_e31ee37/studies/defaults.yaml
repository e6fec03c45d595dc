# Nothing is named but the methods and rules, so every number rests on this release's defaults.
title: The defaults of instrumental variables
seed: 11
replications: 30
grid: {n: [80], rho: [0, 0.3]}
dgp:
  draws:
    z: {dist: normal, size: 3}
    w: {dist: normal}
    e, v: {dist: normal, cov: [[1, 0.5], [0.5, 1]]}
  equations: {q: w + rho * e, x: 0.4 * sum(z) + 0.2 * w + v, y: x + e * (1 + abs(w))}
model: {outcome: y, regressors: [1, x], instruments: [1, z], suspect: [q], truth: [0, 1], focus: x}
estimators:
  ols: {method: ols}
  valid: {method: 2sls}
  full: {method: 2sls, use_suspect: true}
  gmm: {method: gmm, use_suspect: true}
  cue: {method: cue}
  many: {method: many_iv}
  optimal: {<<: &pair {method: average, robust: valid, efficient: full}, rule: empirical_optimal}
  general: {<<: *pair, rule: general}
  resampled: {<<: *pair, rule: empirical_mse, covariance: bootstrap, resamples: 20}
  selected: {method: select, among: [valid, full], rule: fmsc}
report:
  baseline: valid
  measures: [bias, relative_mse, mean_weight, interval_length, mean_standard_error]
  tables: {length: {measure: interval_length}, risk: {measure: relative_mse}}
  figures: {risk: {measure: relative_mse, x: rho}}
  published:
    file: theirs.csv
    replications: 1000
    measure: bias
    digits: 2
    known: [{cells: [{estimator: ols, rho: 0}], evidence: A planted misprint.}]
  claims:
    - {claim: Least squares is biased., where: {rho: 0}, estimator: ols, measure: bias, holds: value > 4 * mcse}
