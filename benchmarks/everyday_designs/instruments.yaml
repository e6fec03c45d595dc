dgp:
  n: 100
  draws: {z: {dist: normal, cov: "0.5 * eye(20) + 0.5 * ones(20, 20)"}, e: {dist: normal}, v: {dist: normal}}
  equations: {x: 0.02 * sum(z) + 0.1 * e + v, y: 0.1 * x + e}
model: {outcome: y, regressors: [1, x], instruments: [1, z], truth: [0, 0.1], focus: x}
estimators: {ols: {method: ols, errors: hc0}, iv: {method: 2sls, errors: hc0}}
report: {measures: [mse, coverage]}
