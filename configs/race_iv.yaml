extends: base/race.yaml
title: "A scalar design: OLS with 2SLS"
question: Which rule has the least risk when OLS may be biased?
description: The design of de_chaisemartin_iv. With x as its own suspect instrument, 2SLS is OLS and has a J statistic.

grid:
  n: [250]
  violation: {from: 0, to: 0.7, step: 0.05}

dgp:
  draws:
    z: {dist: normal, size: 4}
    v, e: {dist: normal, cov: [[1, violation], [violation, 1]]}
  equations:
    x: 0.25 * sum(z) + v
    y: x + e

model: {outcome: y, regressors: [1, x], instruments: [1, z], suspect: [x], truth: [0, 1], focus: x}

estimators:
  robust: {method: 2sls, errors: hc0}
  efficient: {method: 2sls, use_suspect: true, errors: hc0}
  # The bias of OLS at a correlation of 0.1.
  bounded_bias: {method: average, robust: robust, efficient: efficient, rule: bounded_bias, max_bias: 0.08}

report:
  labels: {violation: correlation of the errors}
