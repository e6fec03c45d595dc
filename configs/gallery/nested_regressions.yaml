title: Mallows and jackknife averaging of nested regressions
question: Does averaging nested regressions beat the largest one?
description: >
  Twelve regressors whose coefficients decay. The averages beat the full regression at every R², and by most when the
  signal is weak.
replications: 2000

grid:
  n: [100]
  r2: {from: 0.1, to: 0.9, step: 0.1}

dgp:
  parameters:
    shape: (arange(12) + 1)**-1.5
    beta: shape * sqrt(r2 / (1 - r2) / sum(shape**2))
  draws:
    x: {dist: normal, size: 12}
    e: {dist: normal}
  equations:
    y: dot(x, beta) + e

model: {outcome: y, regressors: [x], truth: beta}

estimators:
  all: {method: ols, errors: hc0}
  eight: {method: ols, errors: hc0, model: {regressors: ["x[:8]"]}}
  four: {method: ols, errors: hc0, model: {regressors: ["x[:4]"]}}
  two: {method: ols, errors: hc0, model: {regressors: ["x[:2]"]}}
  one: {method: ols, errors: hc0, model: {regressors: ["x[0]"]}}
  mallows: {method: average, among: &models [all, eight, four, two, one], rule: mallows}
  jackknife: {method: average, among: *models, rule: jackknife}
  general: {method: average, among: *models, rule: general}

report:
  baseline: all
  measures: [relative_mse]
  labels: {r2: R², relative_mse: MSE relative to the full regression, four: four regressors}
  figures:
    main: {title: Averages of nested regressions, estimator: [four, mallows, jackknife, general], x: r2, y_limits: [0.2, 1.3], reference: 1}

# What the gallery checks.
regression: {r2: [0.5]}
