extends: base/race.yaml
title: "A vector design: S2"
question: Which rule has the least risk over six coefficients?
description: >
  Cheng, Liao and Shi's S2 at n = 250, with three of the six suspect instruments turning invalid. The empirical-MSE
  and adaptive rules, FMAC and FMLC are defined for one coefficient and cannot run here; the general weight is the first one's vector form.

grid:
  n: [250]
  violation: {from: 0, to: 0.6, step: 0.05}

dgp:
  parameters:
    c: violation * [1, 1, 1, 0, 0, 0]
  draws:
    z: {dist: normal, size: 12}
    w: {dist: normal, size: 6}
    errors: {dist: normal, cov: "block(eye(6), 0.25 * ones(6, 1), 0.25 * ones(1, 6), eye(1))"}
  equations:
    x: (z[:6] + z[6:]) / 2 + w + errors[:6]
    q: sqrt(1 - c**2) * w + c * (errors[:6] + errors[6])
    y: 2.5 * sum(x) + errors[6]

model: {outcome: y, regressors: [x], instruments: [z], suspect: [q], truth: 2.5 * ones(6)}

estimators:
  robust: {method: gmm, first_step: 2sls, centred: true, errors: hc0}
  efficient: {method: gmm, first_step: 2sls, use_suspect: true, centred: true, errors: hc0}
  james_stein: {method: average, robust: robust, efficient: efficient, rule: james_stein, assume_efficient: true}
  optimal_gain: {<<: &pair {method: average, robust: robust, efficient: efficient}, rule: empirical_optimal, loss: gain}
  optimal_variance: {<<: *pair, rule: empirical_optimal, loss: variance}
  general_gain: {<<: *pair, rule: general, covariance: influence, loss: gain}
  general_variance: {<<: *pair, rule: general, covariance: influence, loss: variance}
  empirical_mse: null
  lambda_pretest: null
  adaptive: null
  soft_threshold: null
  fmac: null
  fmlc: null

report:
  headline: race
  measures:
    - relative_mse
    - mean_weight
    - {measure: dominance_share, estimators: [empirical_optimal, optimal_gain, optimal_variance, general, general_gain, general_variance]}
  labels:
    violation: c₀
    optimal_gain: Empirical optimal, loss gain
    optimal_variance: Empirical optimal, loss variance
    general_gain: General weight, loss gain
    general_variance: General weight, loss variance
    dominance_share: share that meets the condition
  tables:
    dominance:
      title: The share of samples that meet the dominance condition in the rule's own loss, with valid instruments
      note: >
        A theorem promises dominance in the loss that the weight aims at, and in no other. The other tables measure the
        plain MSE. In this design all three losses are proportional in the population, where each condition holds.
        The estimated condition for the plain MSE fails only because an estimated largest eigenvalue is biased upwards.
      where: {violation: 0}
      measure: dominance_share
      rows: estimator
  figures:
    race:
      title: MSE of each rule in S2, relative to the robust estimator
      measure: relative_mse
      values:
        Averaging: {estimator: [efficient, empirical_optimal, james_stein, bounded_loss, many]}
        Selection: {estimator: [j_pretest, fmsc, aic, bic]}
      x: violation
      columns: quantity
      y_limits: [0.2, 2.4]
      reference: 1
