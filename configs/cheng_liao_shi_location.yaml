title: The Gaussian location model (Appendix A)
question: With exactly normal estimates, how many dimensions does averaging need to dominate?
description: X ~ N(θ, I) is the robust estimate, and its mean with Y ~ N(θ + d, I) the efficient one.
paper: Cheng, Liao and Shi (2019)
seed: 2019
replications: 10
block: 5

grid:
  k: [3, 4, 6, 10]
  distance: {from: 0, to: 10, step: 0.25}

limit:
  robust_cov: eye(k)
  efficient_cov: eye(k) / 2
  gap: concat(distance / 2, zeros(k - 1))
  points: 32768

estimators:
  empirical_optimal: {method: average, robust: robust, efficient: efficient, rule: empirical_optimal} # (A.5)
  green_strawderman: {method: average, robust: robust, efficient: efficient, rule: james_stein, clip: false, assume_efficient: true} # (A.2), τ = k − 2

report:
  baseline: robust
  measures: [relative_mse, mse_difference]
  labels: {empirical_optimal: Empirical optimal, green_strawderman: Green and Strawderman, distance: length of d}
  figures:
    location:
      title: Risk relative to X in the Gaussian location model
      estimator: [empirical_optimal, green_strawderman]
      measure: relative_mse
      x: distance
      columns: k
      y_label: relative MSE
      reference: 1
  claims:
    - claim: With k ≥ 4 the average has a smaller risk than X for every d (Lemma A.1).
      measured: The largest difference in risk, for k = 4, 6 and 10.
      where: {k: {from: 4}}
      estimator: empirical_optimal
      measure: mse_difference
      reduce: {over: [k, distance], take: max}
      holds: value < 0

quick: {replications: 2}
