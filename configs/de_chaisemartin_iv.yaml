extends: base/scalar_example.yaml
title: OLS with 2SLS
question: Does combining OLS with 2SLS beat 2SLS alone?

grid:
  n: [250, 1000]
  violation: {from: 0, to: 0.7, step: 0.05}

dgp:
  draws:
    z: {dist: normal, size: 4}
    v, e: {dist: normal, cov: [[1, violation], [violation, 1]]}
  equations:
    x: 0.25 * sum(z) + v
    y: x + e

model: {outcome: y, regressors: [1, x], instruments: [1, z], truth: [0, 1], focus: x}

estimators:
  robust: {method: 2sls, errors: hc0}
  efficient: {method: ols, errors: hc0}

report:
  labels: {robust: 2SLS, efficient: OLS, violation: correlation of the errors}
