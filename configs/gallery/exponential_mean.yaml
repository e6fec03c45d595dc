# A study, and also a model for data with these columns: sims fit DATA --model THIS_FILE
title: An exponential mean with one suspect instrument
question: Is a suspect instrument worth using in a nonlinear model?
description: >
  Nonlinear GMM with one suspect moment. Averaging keeps about half of the gain when the moment is valid, and loses far less
  than the pre-test at worst. From ρ = 0.45 on, where the test nearly always rejects, it loses a little more.
replications: 2000

grid:
  n: [500]
  rho: {from: 0, to: 0.5, step: 0.05}

dgp:
  draws:
    z1: {dist: normal}
    z2: {dist: normal}
    w: {dist: normal}
    v: {dist: normal}
    e: {dist: normal}
  equations:
    z3: sqrt(1 - rho**2) * w + rho * e
    x: 0.4 * z1 + 0.3 * z2 + 0.5 * w + 0.5 * v
    y: exp(0.5 + 0.7 * x + 0.3 * v + 0.3 * e - 0.09)

model:
  coefficients:
    level: {truth: 0.5, start: 0}
    slope: {truth: 0.7, start: 0}
  equations:
    r: y * exp(-level - slope * x) - 1
  moments: [r, r * z1, r * z2]
  suspect: [r * z3]
  focus: slope

estimators:
  valid: {method: gmm}
  full: {method: gmm, use_suspect: true}
  full_cue: {method: cue, use_suspect: true}
  averaged: {method: average, robust: valid, efficient: full, rule: empirical_optimal, interval: two_step, draws: 1000}
  pretest: {method: average, robust: valid, efficient: full, rule: j_pretest, interval: naive}
  selected: {method: select, among: [valid, full], rule: fmsc, interval: naive}

report:
  baseline: valid
  measures: [relative_mse, mean_weight, coverage]
  labels: {rho: ρ, relative_mse: relative MSE}
  figures:
    main: {title: An exponential mean with one suspect instrument, estimator: [full, averaged, pretest, selected], measure: relative_mse, x: rho, y_limits: [0.4, 2], reference: 1}
  tables:
    coverage: {title: Coverage of 95% intervals, measure: coverage}

# What the gallery checks.
regression: {rho: [0.1]}
