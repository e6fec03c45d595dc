extends: base/scalar_limit.yaml
title: The change in risk Δ(g) (Theorem 2.2)
question: How much can the empirical-MSE rule gain and lose, as the efficient estimate's bias grows?

report:
  headline: delta
  figures:
    delta:
      title: The change in MSE from averaging, in units of the variance of the difference
      estimator: empirical_mse
      measure: mse_difference
      x: g
      x_label: g, the bias in standard errors of the difference
      y_label: Δ(g)
      reference: 0
  slips:
    - Assumption 1's inequality is printed backwards; the efficient estimator's variance is the smaller.
  claims:
    - claim: The minimum of Δ(g) is about −0.53.
      measured: Its minimum over g = 0, 0.1, …, 10.
      estimator: empirical_mse
      measure: mse_difference
      reduce: {over: g, take: min}
      holds: abs(value + 0.53) < 0.005
    - claim: The maximum of Δ(g) is about 0.25.
      measured: Its maximum over g = 0, 0.1, …, 10.
      estimator: empirical_mse
      measure: mse_difference
      reduce: {over: g, take: max}
      holds: abs(value - 0.25) < 0.005
