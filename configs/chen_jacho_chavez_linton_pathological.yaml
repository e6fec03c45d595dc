title: A symmetric regressor (Example 1P)
question: What happens to the average when half of its estimators are not consistent?
description: >
  Estimator j has the instrument x to the power j − 1. With a symmetric x, every second instrument is unrelated to it. The
  paper gives no design, so this one is ours. The equal average has no moments, so errors are measured by their median.
paper: Chen, Jacho-Chávez and Linton (2016)
seed: 2016
replications: 2000

grid:
  n: [100, 400, 1600]

dgp:
  draws:
    x: {dist: uniform, low: -2, high: 2}
    e: {dist: normal}
  equations:
    y: x + e

model: {outcome: y, regressors: [x], instruments: ["x ** arange(4)"], truth: 1}

estimators:
  equal: {method: many_iv, weights: equal}
  optimal: {method: many_iv, weights: optimal}
  gmm: {method: gmm, first_step: identity, steps: 1}

report:
  measures: [median_absolute_error]
  labels: {equal: Equal average, optimal: Optimal average, gmm: GMM with equal weights, median_absolute_error: median absolute error}
  figures:
    pathological: {title: "Example 1P, in which every second estimator is not consistent", x: n, log_y: true}
  claims:
    - claim: In Example 1P the equal average is not consistent (Section 4).
      measured: Its median absolute error at n = 1,600 over that at n = 100. The rate √n would give 0.25.
      estimator: equal
      <<: &shrinking {let: {large: {where: {n: 1600}}, small: {where: {n: 100}}}, value: large / small}
      holds: value > 0.5
    - claim: There GMM with a diagonal weighting manages better, and so do the optimal weights.
      measured: The larger of their two such ratios.
      estimator: [gmm, optimal]
      <<: *shrinking
      reduce: {over: estimator, take: max}
      holds: value < 0.5

quick: {replications: 200}
regression: {n: [100]}
