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
  # The biases of OLS at the correlations 0.1 and 0.2.
  near: &bounded {method: average, robust: robust, efficient: efficient, rule: bounded_bias, max_bias: 0.08}
  far: {<<: *bounded, max_bias: 0.16}

report:
  labels: {violation: correlation of the errors, near: "Bounded bias, 0.08", far: "Bounded bias, 0.16"}
  figures:
    tradeoff:
      title: The least coverage of each 95% interval against its length without a bias
      kind: scatter
      values:
        length over the robust interval's:
          label: range
          values:
            Biases within the smaller bound: &length {measure: relative_length, where: {violation: 0}}
            Every bias: *length
        least coverage:
          label: range
          values:
            Biases within the smaller bound: {measure: coverage, where: {violation: {to: 0.1}}, reduce: &least {over: violation, take: min}}
            Every bias: {measure: coverage, reduce: *least}
      x: length over the robust interval's
      columns: range
      y_limits: [0.8, 1]
      reference: 0.95

quick: {replications: 100}
regression: {violation: [0.2]}
