extends: ../base/newey.yaml
title: Readings of column (B) of Tables 1 and 2
description: Run with --plugin configs/explorations/stacked_weights.py.

grid:
  phi: [0.2]
  n: [100]
  tau: [3, 4, 5]

estimators:
  optimal: {method: many_iv}
  optimal, own residuals: {method: many_iv, residuals: own}
  optimal, homoskedastic, own residuals: {method: many_iv, residuals: own, homoskedastic: true}
  inverse variance, own residuals: {method: many_iv, weights: inverse_variance, residuals: own}
  equal: {method: many_iv, weights: equal}
  pseudo-inverse: {method: stacked}
  pseudo-inverse, own residuals: {method: stacked, own_residuals: true}
  diagonal blocks: {method: stacked, diagonal: true}
  diagonal blocks, own residuals: {method: stacked, diagonal: true, own_residuals: true}
  the intercept, pseudo-inverse: {method: stacked, report_intercept: true}
  the intercept, pseudo-inverse, own residuals: {method: stacked, report_intercept: true, own_residuals: true}

report:
  measures: [sd]
  tables:
    readings: {title: SD of the slope, rows: estimator, columns: [basis, tau], show_mcse: false}
