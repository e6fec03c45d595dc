title: The efficiency bound under heteroskedasticity (Example 3)
question: Does the optimal average reach the semiparametric bound as instruments are added?
description: >
  One regressor, with E[s | x] = 1 + x and errors whose SD is exp(−2x), for a uniform x. Estimator j uses the instrument
  x to the power j − 1. The paper gives no design, so this one is ours. 2SLS on the same powers ignores the errors' spread.
paper: Chen, Jacho-Chávez and Linton (2016)
seed: 2016
replications: 5000
block: 1000

grid:
  n: [2000]
  tau: [1, 2, 3, 4, 5]

dgp:
  draws:
    x: {dist: uniform}
    eps, eta: {dist: normal, cov: [[1, 0.5], [0.5, 1]]}
  equations:
    s: 1 + x + eta
    y: s + exp(-2 * x) * eps

model: {outcome: y, regressors: [s], instruments: ["x ** arange(tau)"], truth: 1}

estimators:
  averaging: {method: many_iv, weights: optimal, errors: hc0, interval: normal}
  tsls: {method: 2sls, errors: hc0, interval: normal}

report:
  measures: [variance, coverage]
  labels: {averaging: Optimal average, tsls: 2SLS, tau: τ}
  figures:
    bound:
      title: Variance over the efficiency bound
      note: The bound is 1 / (n·E[(1 + x)² exp(4x)]), and that mean is (25·exp(4) − 5) / 32.
      <<: &over_bound {measure: variance, let: {own: {}}, value: own * n * (25 * exp(4) - 5) / 32}
      x: tau
      y_label: variance over the bound
      reference: 1
  claims:
    - claim: As τ grows, the optimal average attains the semiparametric efficiency bound (Section 5.2).
      measured: Its variance over the bound, at τ = 5.
      where: {tau: 5}
      estimator: averaging
      <<: *over_bound
      holds: abs(value - 1) < 4 * mcse

quick: {replications: 500}
regression: {tau: [3]}
