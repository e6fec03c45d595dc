# Beside absorbed effects, GMM took hc1 and least squares hc0.
seed: 13
replications: 20
grid: {T: [3]}
dgp:
  n: 30 * T
  groups: {firm: T}
  draws: {z: {dist: normal, size: 2}, v: {dist: normal}, e: {dist: normal}}
  equations: {x: sum(z) + v, y: x + e}
model: {outcome: y, regressors: [x], instruments: [z], absorb: [firm], truth: 1}
estimators:
  ols: {method: ols}
  gmm: {method: gmm}
  clustered: {method: gmm, model: {cluster: firm}}
report:
  measures: [mean_standard_error, interval_length]
  tables: {errors: {measure: mean_standard_error}}
