title: Hansen's Stein-like 2SLS
question: How much does shrinking 2SLS towards OLS gain with six endogenous regressors?
description: >
  In the loss that inverts the gain, the James–Stein weight is Hansen's, which Hausman's statistic decides. The theory is for
  that loss, but here the plain MSE falls too.
replications: 6000
grid: {n: [800], rho: [0, 0.1, 0.3]}
dgp:
  draws:
    z: {dist: normal, size: 6}
    v: {dist: normal, size: 6}
    e: {dist: normal}
  equations:
    x: z * (0.5 + 0.14 * arange(6)) + v
    y: rho * sum(v) / sqrt(6) + sqrt(1 - rho**2) * e
model: {outcome: y, regressors: [x], instruments: [z], truth: zeros(6)}
estimators:
  iv: {method: 2sls}
  ols: {method: ols}
  stein: {method: average, robust: iv, efficient: ols, rule: james_stein, loss: gain, assume_efficient: true}
  averaged: {method: average, robust: iv, efficient: ols, rule: general, loss: gain}
report:
  baseline: iv
  measures: [relative_mse, mean_weight]
  labels: {iv: 2SLS, ols: OLS, stein: Stein-like, averaged: General weight, rho: ρ, relative_mse: relative MSE}
  figures:
    main: {title: Hansen's Stein-like 2SLS, estimator: [stein, averaged], measure: relative_mse, x: rho, reference: 1}

# What the gallery checks.
regression: {rho: [0.1]}
