extends: base/race_intervals.yaml
title: Intervals after averaging OLS with 2SLS
question: Do those intervals keep their coverage in a finite sample?
description: The design of the scalar race of OLS with 2SLS.
replications: 2000

grid:
  n: [250]
  violation: [0, 0.1, 0.2, 0.3, 0.5]

dgp:
  draws:
    z: {dist: normal, size: 4}
    v, e: {dist: normal, cov: [[1, violation], [violation, 1]]}
  equations:
    x: 0.25 * sum(z) + v
    y: x + e

model: {outcome: y, regressors: [1, x], instruments: [1, z], truth: [0, 1], focus: x}

estimators:
  robust: {method: 2sls, errors: hc0, interval: normal}
  efficient: {method: ols, errors: hc0, interval: normal}

report:
  labels: {violation: correlation of the errors}

quick: {replications: 100}
regression: {violation: [0.2]}
