# The data are Engel's (1857) 235 Belgian households, as in Koenker and Bassett (1982), "Robust tests for
# heteroscedasticity based on regression quantiles", Econometrica 50(1). They are in the public domain. Our copy is that
# of statsmodels, rounded to centimes.
title: Engel's own households
question: Do intervals cover when the regressor is a real, skewed income?
description: >
  Incomes are resampled from Engel's data, and the noise in food spending grows with them. White's intervals cover far too
  little. The bootstrap's and the default ones come within five points, and weighting by the true variance is right at any size.
replications: 2000

grid:
  n: [25, 50, 100, 235]

dgp:
  data: {file: data/engel.csv}
  draws:
    e: {dist: normal}
  equations:
    spent: 70 + 0.57 * income + 0.09 * income * e

model: {outcome: spent, regressors: [income], controls: [1], truth: 0.57}

estimators:
  white: {method: ols, errors: hc0, interval: normal}
  bootstrap: {method: ols, interval: bootstrap}
  default: {method: ols}
  weighted: {method: ols, weights: 1 / income**2}

report:
  measures: [coverage, interval_length]
  labels: {white: White's errors, bootstrap: percentile bootstrap, default: the default errors, weighted: weighted least squares}
  figures:
    main: {title: Coverage on Engel's incomes, measure: coverage, x: n, reference: 0.95}

# What the gallery checks.
regression: {n: [25]}
