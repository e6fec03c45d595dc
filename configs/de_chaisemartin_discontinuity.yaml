extends: base/scalar_example.yaml
title: A regression discontinuity
question: Does combining a local and a global fit help in a regression discontinuity?
description: The local linear estimate uses a triangular kernel with bandwidth n^(−1/5); the global one fits a line on each side.

grid:
  n: [250, 1000]
  violation: {from: 0, to: 6, step: 0.5}

dgp:
  draws:
    x: {dist: uniform, low: -1, high: 1}
    e: {dist: normal}
  equations:
    d: x >= 0
    y: d + x + violation * d * x**2 + e

model: {outcome: y, regressors: [d], controls: [1, x, d * x], truth: 1, focus: d}

estimators:
  robust: {method: ols, weights: "maximum(0, 1 - abs(x) / n**-0.2)", errors: hc0}
  efficient: {method: ols, errors: hc0}

report:
  labels: {robust: Local linear, efficient: Global linear, violation: curvature on the treated side}
