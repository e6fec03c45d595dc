extends: base/scalar_limit.yaml
title: Estimators with different rates, and Λ(g, μ) (Theorem 3.2)
question: Does the rule still help when the robust estimator is slower, and biased too?
description: >
  On the slower estimator's scale the faster one has no variance. Ten scrambled repeats of 10⁶ points make the paper's
  10⁷ Halton draws. The paper looks at g ≥ 0 only, where the biases have one sign; the table also shows all g.

grid:
  g: {from: -2, to: 10, step: 0.1}
  mu: [0, 0.1, 0.2, 0.3, 0.4, 0.41, 0.42, 0.45, 0.5, 0.6, 0.8, 1]

block: 1

limit:
  robust_cov: 1
  efficient_cov: 0
  bias: mu
  points: 1e6

report:
  tables:
    extremes:
      title: The largest loss and gain from averaging
      estimator: empirical_mse
      measure: mse_difference
      values:
        largest loss: &loss {reduce: {over: g, take: max}}
        largest gain for g ≥ 0: &gain {where: {g: {from: 0}}, let: {change: {}}, value: -change, reduce: {over: g, take: max}}
        largest gain for any g: {<<: *gain, where: {}}
      digits: 4
      show_mcse: false
  figures:
    lambda:
      title: The change in MSE when the slower estimator has a bias of μ standard deviations
      where: {mu: [0, 0.2, 0.41, 0.6]}
      estimator: empirical_mse
      measure: mse_difference
      x: g
      x_label: g, the standardised bias
      y_label: Λ(g, μ)
      reference: 0
  claims:
    - claim: For g ≥ 0 the largest gain exceeds the largest loss while μ is at most 0.41.
      measured: The μ at which the largest loss overtakes the largest gain.
      estimator: empirical_mse
      measure: mse_difference
      let: {loss: *loss, gain: *gain}
      value: loss / gain
      reduce: {over: mu, take: crossing, level: 1}
      holds: 0.41 <= value < 0.42
