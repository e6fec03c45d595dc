extends: base/race.yaml
title: "A scalar design: Tian's splines, with CUE"
question: Which rule has the least risk in Tian's design?
description: Tian's design with p = 5, γ = 0.4 and n = 250.

grid:
  n: [250]
  violation: {from: 0, to: 0.5, step: 0.05}

dgp:
  parameters:
    shared: 0.5 - 0.4 * violation
  draws:
    z: {dist: normal}
    eps, v, w: {dist: normal, cov: [[1, shared, violation], [shared, 0.84 - 0.04 * exp(2) + 0.04 * exp(1), 0], [violation, 0, 1]]}
  equations:
    x: 0.2 * exp(z) + 0.4 * w + v
    y: 0.5 * x + eps

model: {outcome: y, regressors: [x], instruments: [bspline(z, 5)], suspect: [w], truth: 0.5, focus: x}

estimators:
  robust: {method: cue, bounds: [-9.5, 10.5], errors: hc0}
  efficient: {method: cue, bounds: [-9.5, 10.5], use_suspect: true, errors: hc0}
  bounded_bias: {method: average, robust: robust, efficient: efficient, rule: bounded_bias, max_bias: 0.1}

report:
  measures: [relative_mse, mean_weight, {measure: edge_share, estimators: [robust, efficient]}]
  labels: {violation: ρ}
