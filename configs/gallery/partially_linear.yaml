# After Shi (2024), Section 4.2, with one regressor and two controls in place of four and four. Her products of
# regressors and controls are left out, since a kernel in the controls cannot hold them. The regressor bends with the
# controls instead, or least squares would have no bias.
title: Robinson's estimator in a small version of Shi's design
question: Does averaging work with a kernel first step, as it does with a series?
description: >
  Least squares is the more precise until the controls' effect bends. Averaging it with Robinson's estimator gains 29% at best
  and loses 12% at worst. The effect is smooth here, so a cubic series is the better first step.
replications: 1000

grid:
  n: [300]
  rho: {from: 0, to: 0.15, step: 0.025}

dgp:
  draws:
    w: {dist: normal, mean: 2, sd: 0.5, size: 2}
    v: {dist: normal, sd: 0.4}
    u: {dist: normal, sd: 0.5}
  equations:
    x: 0.2 * sum(w) + 0.7 * sum((w - 2)**2) + v
    y: 4 * x + sum(w) + u + rho * dot([1, 2], exp(w))

model: {outcome: y, regressors: [x], controls: [1, w], truth: 4}

estimators:
  kernel: {method: robinson}
  series: {method: series}
  linear: {method: ols}
  with_kernel: {method: average, robust: kernel, efficient: linear, rule: general}
  with_series: {method: average, robust: series, efficient: linear, rule: general}

report:
  baseline: kernel
  measures: [relative_mse, coverage]
  labels: {rho: ρ, relative_mse: MSE relative to Robinson's, linear: least squares, with_kernel: averaged with the kernel, with_series: averaged with the series}
  figures:
    main: {title: Kernel and series first steps, estimator: [series, linear, with_kernel, with_series], measure: relative_mse, x: rho, y_limits: [0.35, 2], reference: 1}

# What the gallery checks.
regression: {rho: [0.05]}
