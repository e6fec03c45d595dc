# Two-step estimators as stacked moments: a probit, then least squares with a correction for selection.
title: Heckit beside a series correction, as the errors leave normality
question: Should a selection model trust normality?
description: >
  Two-step estimators as stacked moments, each with a model of its own. Heckit is the better one under normal errors.
  The average keeps half of that gain, and loses at most 5% when normality fails.
replications: 2000

grid:
  n: [2000]
  bend: {from: 0, to: 1, step: 0.125}

dgp:
  parameters:
    b: ones(4)
  draws:
    x: {dist: normal, size: 4}
    w: {dist: normal}
    v: {dist: normal}
    e: {dist: normal}
  equations:
    s: concat(1, x, w)
    d: dot(s, [0.5, 0.5, 0.5, 0.5, 0.5, 0.5]) + v > 0
    y: d * (dot(x, b) + 0.6 * v + bend * (v**2 - 1) + e)

model:
  coefficients:
    beta: {truth: b, start: zeros(4)}
    gamma: {start: [0, 0, 0, 0, 0, 0.5]}
    delta: {start: zeros(2)}
  equations:
    index: dot(s, gamma)
    mills: normal_pdf(index) / normal_cdf(index)
    correction: concat(1, mills)
    r: d * (y - dot(x, beta) - dot(correction, delta))
  moments: [s * (d - normal_cdf(index)) * mills / normal_cdf(-index), r * x, r * correction]
  focus: beta
  loss: [1, 1, 1, 1]  # a study's default, written out so that a fit of this file to data has it too

estimators:
  heckit: {method: gmm}
  series:
    method: gmm
    model:
      coefficients: {delta: {start: zeros(4)}}
      equations: {correction: "concat(1, powers(mills, 3))"}
  averaged: {method: average, robust: series, efficient: heckit, rule: general, clip: false}

report:
  baseline: series
  measures: [relative_mse, mean_weight]
  labels: {relative_mse: relative MSE, bend: departure from normality}
  figures:
    main: {title: Heckit and a series correction, estimator: [heckit, averaged], measure: relative_mse, x: bend, y_limits: [0.7, 1.6], reference: 1}

# What the gallery checks.
regression: {bend: [0.25]}
