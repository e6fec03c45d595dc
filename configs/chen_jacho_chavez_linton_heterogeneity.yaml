title: Heterogeneous parameters, (2.7)
question: When each moment has a parameter of its own, what do averaging and GMM estimate?
description: >
  Each of τ moments holds at its own θⱼ = θ₀ + vⱼ, drawn anew in each sample. The paper gives no design, so this one is
  ours. With the nonlinear moments GMM tends to log E exp(θⱼ), which is θ₀ + 0.125.
paper: Chen, Jacho-Chávez and Linton (2016)
seed: 2016
replications: 1000

grid:
  moments: [linear, nonlinear]
  n: [200]
  tau: [2, 8, 32]

dgp:
  draws:
    v: {dist: normal, sd: 0.5, size: tau, per: sample}
    e: {dist: normal, sd: 0.5, size: tau}
  equations:
    x: where(moments == 'linear', 1 + v, exp(1 + v)) + e

model:
  coefficients:
    theta: {truth: 1, start: 1}
  moments: ["x - where(moments == 'linear', theta, exp(theta))"]

estimators:
  averaging: {method: many_iv, weights: equal}
  gmm: {method: gmm, first_step: identity, centred: true}

report:
  measures: [bias, {measure: rmse, per_coefficient: true}]
  labels: {averaging: Equal average, gmm: GMM, tau: τ, rmse: RMSE}
  figures:
    heterogeneity: {title: Estimating the mean of heterogeneous parameters, x: tau, rows: measure, columns: moments}
  claims:
    - claim: With heterogeneous parameters the average of the estimators is consistent for their mean (Section 2).
      measured: Its largest RMSE over 0.5 / √τ, the SD of the mean of the τ parameters, which falls to zero.
      estimator: averaging
      measure: rmse
      let: {own: {}}
      value: own * sqrt(tau) / 0.5
      reduce: {over: [moments, tau], take: max}
      holds: value < 1 + 4 * mcse
    - claim: Combining nonlinear moments first is not consistent, while combining linear ones is.
      measured: At τ = 32, GMM's bias with nonlinear moments less its absolute bias with linear ones.
      where: {tau: 32}
      estimator: gmm
      measure: bias
      let: {curved: {where: {moments: nonlinear}}, straight: {where: {moments: linear}}}
      value: curved - abs(straight)
      holds: value > 0.1

quick: {replications: 100}
regression: {tau: [8]}
