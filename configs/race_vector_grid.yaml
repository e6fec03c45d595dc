extends: race_vector.yaml
title: "The vector race on the whole grid of S2"
question: Does the order of the rules survive every direction of misspecification?
description: >
  The same rules at n = 500, over all 127 directions and 51 sizes of Cheng, Liao and Shi's grid. The many-estimator
  average is left out, because it needs each cell's own samples, and so are the estimated losses. race_s2
  has the bounded losses.
replications: 1000

grid:
  n: [500]
  violation: {from: 0, to: 1, step: 0.02}
  omega: [{directions: binary, size: 6}, {directions: polar, size: 6}]

dgp:
  parameters:
    c: violation * omega

estimators:
  many: null
  inverse_variance: null
  bounded_0: null
  bounded_2: null
  bounded_loss: null
  bounded_10: null
  bounded_25: null
  optimal_gain: null
  optimal_variance: null
  general_gain: null
  general_variance: null

report:
  measures: [relative_mse]
  tables:
    dominance: null
    race:
      title: Relative MSE at its best and worst over the grid
      measure: relative_mse
      values:
        best case: {reduce: {over: [violation, omega], take: min}}
        worst case: {reduce: {over: [violation, omega], take: max}}
      rows: estimator
  figures:
    race:
      title: The worst MSE of each rule over the directions, relative to the robust estimator
      measure: relative_mse
      values:
        Averaging: {estimator: [empirical_optimal, james_stein, general]}
        Selection: {estimator: [j_pretest, fmsc, aic, bic]}
      reduce: {over: omega, take: max}
      x: violation
      columns: quantity
      y_limits: [0.2, 3.2]
      reference: 1

quick: {replications: 50, grid.violation: {from: 0, to: 1, step: 0.1}}
regression: {violation: [0, 0.2]}
