# The methods, intervals and measures that this release added for linear models.
title: Linear methods
seed: 8
replications: 20
grid: {n: [100]}
dgp:
  draws:
    z: {dist: normal, size: 3}
    idle: {dist: normal}
    w: {dist: normal}
    e, v: {dist: normal, cov: [[1, 0.5], [0.5, 1]]}
  equations: {q: w + 0.2 * e, x: 0.6 * sum(z) + w + v, y: x + e}
model: {outcome: y, regressors: [x], controls: [1], instruments: [z], suspect: [q], truth: 1}
estimators:
  liml: {method: liml, interval: normal}
  fuller: {method: liml, fuller: 1, use_suspect: true, errors: hc1}
  jive: {method: jive}
  iterated: {method: gmm, iterate: true}
  full: {method: gmm, iterate: true, use_suspect: true}
  strong: {method: 2sls, interval: anderson_rubin}
  weak: {method: 2sls, interval: anderson_rubin, model: {instruments: [idle]}}
  unshifted: {method: average, robust: iterated, efficient: full, rule: general, interval: two_step, invalid_unshifted: true, draws: 200, points: 8}
  selected: {method: select, among: [iterated, full], rule: fmsc, interval: fixed_length}
report:
  measures:
    - median_bias
    - coverage
    - unbounded_share
    - {measure: interval_length, estimators: [liml, strong, unshifted, selected]}
    - {measure: mean_standard_error, estimators: &some [liml, fuller, jive, iterated]}
    - {measure: j_rejection_rate, estimators: [liml, full]}
    - {measure: quantile, at: 0.8, estimators: *some}
    - {measure: iqr, estimators: *some}
    - {measure: decile_range, estimators: *some}
  tables: {spread: {measure: [iqr, decile_range]}, unbounded: {measure: unbounded_share}}
