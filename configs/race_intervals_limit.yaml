extends: base/race_intervals.yaml
title: Intervals after averaging, in the limit
question: How short can an interval be that covers whatever the bias?
description: The efficient estimate has half the variance, and its bias is in standard errors of the difference.
replications: 4

grid:
  violation: {from: 0, to: 6, step: 0.5}

limit: {robust_cov: 2, efficient_cov: 1, gap: violation, points: 2048}

estimators:
  near: &bounded {method: average, robust: robust, efficient: efficient, rule: bounded_bias, max_bias: 1}
  far: {<<: *bounded, max_bias: 2}

report:
  labels: {violation: bias, near: "Bounded bias, 1", far: "Bounded bias, 2"}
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
            Biases within the smaller bound: {measure: coverage, where: {violation: {to: 1}}, reduce: &least {over: violation, take: min}}
            Every bias: {measure: coverage, reduce: *least}
      x: length over the robust interval's
      columns: range
      y_limits: [0.8, 1]
      reference: 0.95

quick: {replications: 2, limit.points: 128}
regression: {violation: [0, 2]}
