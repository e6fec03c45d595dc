title: Classical and clustered errors
question: What does ignoring clusters cost?
description: >
  As the errors within firms grow more alike, classical intervals cover ever less and clustered ones hold. The within
  estimator is averaged with pooled OLS across their two models.
replications: 10000

grid:
  n: [500]
  rho: [0, 0.3, 0.6, 0.9]

dgp:
  groups: {firm: 5}
  draws:
    a: {dist: normal, per: firm}
    b: {dist: normal}
    c: {dist: normal, per: firm}
    d: {dist: normal}
  equations:
    x: 0.5 * a + sqrt(0.75) * b
    y: 0.85 * x + sqrt(rho) * c + sqrt(1 - rho) * d

model: {outcome: y, regressors: [1, x], truth: [0, 0.85], focus: x, cluster: firm}

estimators:
  clustered: {method: ols, errors: hc0, interval: normal}
  classical: {method: ols, errors: classical, model: {cluster: null}, interval: normal}
  within: {method: ols, model: {regressors: [x], absorb: [firm]}}
  averaged: {method: average, robust: within, efficient: clustered, rule: empirical_mse}

report:
  baseline: within
  measures: [coverage, relative_mse]
  labels: {rho: correlation within firms, relative_mse: relative MSE}
  figures:
    main: {title: Coverage of 95% intervals with clustered data, estimator: [classical, clustered, within], measure: coverage, x: rho, reference: 0.95}
  # What the gallery checks.
  published:
    file: published/clustered.csv
    title: Zeileis, Köll and Graham's experiment s02, from the R package sandwich
    replications: 10000
    columns: estimator

regression: {rho: [0.3]}
