title: The median or the mean
question: Should least absolute deviations be averaged with least squares?
description: >
  Least squares is the more precise under normal errors, but its slope is not the median's once the errors are skewed where
  x is positive. Both estimated weights keep about half of its gain, and lose at most 13%. A fixed weight loses without limit.
replications: 4000

grid:
  n: [200]
  skew: {from: 0, to: 0.6, step: 0.075}

dgp:
  draws:
    x: {dist: normal}
    e: {dist: normal}
  equations:
    # The error has the sign of e, so its median stays at 0.
    y: 1 + x + e * exp(skew * e * (x > 0))

model: {outcome: y, regressors: [1, x], truth: [1, 1], focus: x}

estimators:
  median: {method: quantile}
  mean: {method: ols}
  half: {<<: &pair {method: average, robust: median, efficient: mean}, rule: fixed, weight: 0.5}
  averaged: {<<: *pair, rule: empirical_mse}
  bounded: {<<: *pair, rule: bounded_loss}

report:
  baseline: median
  measures: [relative_mse, coverage]
  labels: {relative_mse: MSE relative to the median regression, mean: least squares, half: equal weights, averaged: empirical MSE, bounded: bounded loss}
  figures:
    main: {title: Median and mean regression, estimator: [mean, half, averaged, bounded], measure: relative_mse, x: skew, y_limits: [0.5, 2], reference: 1}

# What the gallery checks.
regression: {skew: [0, 0.3]}
