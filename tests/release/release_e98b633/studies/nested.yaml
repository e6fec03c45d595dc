# Averages of more than two regressions. It is also a model for data with these columns.
title: Nested regressions
seed: 9
replications: 12
grid: {n: [60]}
dgp:
  draws: {x: {dist: normal, size: 3}, e: {dist: normal}}
  equations: {y: "dot(x, [1, 0.3, 0.1]) + e"}
model: {outcome: y, regressors: [x], truth: [1, 0.3, 0.1], loss: [1, 2, 3]}
estimators:
  three: {method: ols}
  two: {method: ols, model: {regressors: ["x[0]", "x[1]"]}}
  one: {method: ols, model: {regressors: ["x[0]"]}}
  mallows: {method: average, among: &models [three, two, one], rule: mallows}
  jackknife: {method: average, among: *models, rule: jackknife}
  general: {method: average, among: *models, rule: general, covariance: influence}
report:
  baseline: three
  measures: [bias, sd, relative_mse]
  tables: {risk: {measure: relative_mse}}
