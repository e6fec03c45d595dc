# Clusters, fixed and random effects, sampling weights, and estimators with models of their own.
title: A panel
question: Fixed effects, random effects, or something between?
seed: 6
replications: 20
grid: {rho: [0, 0.8]}
dgp:
  n: 160
  groups: {unit: 4}
  draws:
    level, other: {dist: normal, per: unit}
    z: {dist: normal, size: 2}
    v: {dist: normal}
    e: {dist: normal}
    w: {dist: uniform, low: 0.5, high: 2}
  equations: {x: level + 0.5 * sum(z) + 0.3 * v, y: x + rho * level + other + e}
model: {outcome: y, regressors: [1, x], truth: [0, 1], focus: x, cluster: unit}
estimators:
  within: {method: ols, model: {regressors: [x], absorb: [unit]}}
  within_iv: {method: 2sls, model: {regressors: [x], instruments: [z], absorb: [unit]}}
  random: {method: random_effects}
  classical: {method: random_effects, group: unit, errors: classical, model: {cluster: null}}
  pooled: {method: ols, errors: hc1}
  weighted: {method: ols, model: {weights: w}}
  adaptive: {<<: &pair {method: average, robust: within, efficient: random}, rule: adaptive, interval: fixed_length}
  soft: {<<: *pair, rule: soft_threshold}
  resampled: {method: average, robust: pooled, efficient: random, rule: general, covariance: bootstrap, resamples: 20}
report:
  baseline: within
  measures: [bias, relative_mse, mean_weight, interval_length]
  keep_draws: [adaptive]
  headline: risk
  tables: {risk: {measure: relative_mse}}
  figures: {risk: {measure: relative_mse, estimator: [adaptive, soft], x: rho, rows: estimator, y_limits: {adaptive: [0, 2], soft: [0, 3]}}}
  published:
    file: theirs.csv
    replications: 100
    measure: bias
    digits: 2
    known: [{cells: [{estimator: pooled, rho: 0}], evidence: A planted misprint.}]
  readings: {as printed: {}, with fixed effects: {pooled: within}}
  claims:
    - {claim: The slope is biased., where: {rho: 0.8}, estimator: pooled, measure: bias, holds: value > 4 * mcse, known: Not with fixed effects.}
