# yaml-language-server: $schema=study.schema.json
# `sims schema > study.schema.json` gives an editor that file. `sims list` names every method, rule and measure.
title: Is a suspect instrument worth using?
seed: 1
replications: 1000

# Axes are crossed. n is the sample size; the others can be used in expressions and estimator options.
grid:
  n: [100, 400]
  rho: {from: 0, to: 0.5, step: 0.1}

dgp:
  parameters:
    beta: 1
  # Independent blocks. `e, v:` names the components of one block.
  draws:
    z: {dist: normal, size: 5}
    w: {dist: normal}
    e, v: {dist: normal, cov: [[1, 0.6], [0.6, 1]]}
  # Each line describes one observation.
  equations:
    q: sqrt(1 - rho**2) * w + rho * e # a valid instrument only when rho = 0
    x: 0.2 * sum(z) + 0.6 * w + v
    y: beta * x + e

model:
  outcome: y
  regressors: [1, x] # 1 is the constant
  instruments: [1, z] # the whole valid set, exogenous regressors included
  suspect: [q]
  truth: [0, beta]
  focus: x # without it, the loss covers every coefficient

estimators:
  valid: {method: gmm}
  full: {method: gmm, use_suspect: true}
  averaged: {method: average, robust: valid, efficient: full, rule: empirical_optimal}
  pretest: {method: average, robust: valid, efficient: full, rule: j_pretest, level: 0.05}

# With no `tables` or `figures` here, each measure gets one of each.
report:
  baseline: valid
  measures: [bias, rmse, relative_mse, mean_weight]
