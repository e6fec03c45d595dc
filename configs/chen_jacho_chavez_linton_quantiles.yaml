title: A location from quantiles (Example 4)
question: Does an average of quantile estimators have the variance that Section 5 gives?
description: >
  The location of a normal sample is estimated from its quantiles at j / τ, for j = 1, …, τ − 1; the paper's j = τ has
  no normal quantile. The data are scaled so that the equal average has the variance 1 by the paper's closed form. Optimal
  weights rest on estimated densities here. At this n they do worse than equal ones, and their intervals cover too little.
paper: Chen, Jacho-Chávez and Linton (2016)
seed: 2016
replications: 2000

grid:
  n: [400]
  tau: [2, 4, 8]

dgp:
  parameters:
    p: (arange(tau - 1) + 1) / tau
    density: normal_pdf(normal_quantile(p))
    row_p: outer(p, ones(tau - 1))
    V: (minimum(row_p, transpose(row_p)) - outer(p, p)) / outer(density, density) # Section 5.2
    scale: sqrt(n / mean(V))
  draws:
    x: {dist: normal, mean: 1, sd: scale}

model:
  coefficients:
    theta: {truth: 1, start: 0}
  moments: ["(x - theta <= scale * normal_quantile(p)) - p"]

estimators:
  equal: {method: many_iv, weights: equal, errors: hc0, interval: normal}
  optimal: {method: many_iv, errors: hc0, interval: normal}
  mean: {method: gmm, model: {moments: [x - theta]}, errors: hc0, interval: normal}

report:
  baseline: mean
  measures: [variance, mean_standard_error, coverage, {measure: relative_mse, per_coefficient: true}]
  labels: {equal: Equal weights, optimal: Estimated optimal weights, mean: Sample mean, tau: τ, mean_standard_error: mean standard error, relative_mse: MSE over the mean's}
  tables:
    quantiles: {title: "Averages of quantile estimators; the closed form gives equal weights the variance 1", rows: [tau, estimator], columns: measure}
  claims:
    - claim: The quantile estimators have the covariance V of Section 5.2.
      measured: The equal average's variance over the closed form's, less 1, where that is largest in size.
      estimator: equal
      measure: variance
      let: {own: {}}
      value: abs(own - 1)
      reduce: {over: tau, take: max}
      holds: value < 4 * mcse
    - claim: With more quantiles, the equal average nears the efficiency of the sample mean.
      measured: The largest change in its relative MSE from one τ to the next.
      estimator: equal
      measure: relative_mse
      reduce: [{over: tau, take: change}, {over: tau, take: max}]
      holds: value < 0

quick: {replications: 100}
regression: {tau: [4]}
