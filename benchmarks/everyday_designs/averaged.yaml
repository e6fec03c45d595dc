dgp:
  n: 2000
  draws: {z: {dist: normal}, v: {dist: normal}, e: {dist: normal}}
  equations: {x: z + 0.7 * v, y: x + 0.1 * v + e}
model: {outcome: y, regressors: [1, x], instruments: [1, z], truth: [0, 1], focus: x}
estimators:
  iv: {method: 2sls, errors: hc0}
  ols: {method: ols, errors: hc0}
  averaged: {method: average, robust: iv, efficient: ols, rule: empirical_mse}
report: {baseline: iv, measures: [relative_mse, coverage]}
