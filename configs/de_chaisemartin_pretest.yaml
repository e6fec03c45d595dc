extends: base/scalar_limit.yaml
title: The pre-test family (Proposition 3.1)
question: Is anything gained by testing before combining?

grid:
  lambda: [0.1, 0.25, 0.5, 1, 2, 3.84, 6.63, 10]

estimators:
  pretest: {method: average, robust: robust, efficient: efficient, rule: empirical_mse, lambda: lambda, clip: false}

report:
  baseline: empirical_mse
  tables:
    regret:
      title: The most that a pre-test with λ loses and gains against λ = 0
      estimator: pretest
      measure: mse_difference
      values:
        largest loss: &loss {reduce: {over: g, take: max}}
        largest gain: &gain {let: {change: {}}, value: -change, reduce: {over: g, take: max}}
      digits: 4
  figures:
    pretest:
      title: The MSE of the pre-test family less that of λ = 0
      where: {lambda: [0.25, 1, 2, 3.84, 6.63]}
      estimator: pretest
      measure: mse_difference
      x: g
      x_label: g, the standardised bias
      y_label: difference in MSE
      reference: 0
  claims:
    - claim: When the efficient estimator is unbiased, the risk falls as λ grows (Proposition 3.1, point 2).
      measured: The largest change in risk at g = 0 from one λ to the next.
      where: {g: 0}
      estimator: pretest
      measure: mse_difference
      reduce: [{over: lambda, take: change}, {over: lambda, take: max}]
      holds: value < 0
    - claim: Every λ > 0 can lose more against λ = 0 than it can gain (Proposition 3.1, point 3).
      measured: The smallest ratio of the largest loss to the largest gain, over the grid of λ.
      estimator: pretest
      measure: mse_difference
      let: {loss: *loss, gain: *gain}
      value: loss / gain
      reduce: {over: lambda, take: min}
      holds: value > 1
