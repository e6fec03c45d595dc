# It names no measure, and its estimator has no moments.
seed: 12
replications: 30
grid: {n: [60]}
dgp:
  draws: {z: {dist: normal}, "e, v": {dist: normal, cov: [[1, 0.3], [0.3, 1]]}}
  equations: {x: z + v, y: x + e}
model: {outcome: y, regressors: [x], instruments: [z], truth: 1}
estimators:
  iv: {method: 2sls}
  ols: {method: ols}
report: {baseline: iv}
