title: Uniform dominance in a nonlinear model
question: Does uniform dominance carry over to a nonlinear model?
description: >
  An exponential mean with six endogenous regressors, each with a suspect instrument. Cheng, Liao and Shi's average stays
  below the MSE of valid GMM on this grid, and the pre-test does not.
replications: 1000

grid:
  n: [1000]
  c: [0, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3]

dgp:
  draws:
    z: {dist: normal, size: 6}
    w: {dist: normal, size: 6}
    v: {dist: normal, size: 6}
    e: {dist: normal}
  equations:
    q: sqrt(1 - c**2) * w + c * e
    x: 0.3 * (z + w + v)
    y: exp(0.5 * sum(x) + 0.05 * sum(v) + 0.3 * e - 0.0525)

model:
  coefficients:
    level: {start: 0}
    beta: {truth: 0.5, start: zeros(6)}
  equations:
    r: y * exp(-level - dot(x, beta)) - 1
  moments: [r, r * z]
  suspect: [r * q]
  focus: beta

estimators:
  valid: {method: gmm, first_step: identity, centred: true}
  full: {method: gmm, use_suspect: true, first_step: identity, centred: true}
  averaged: {<<: &pair {method: average, robust: valid, efficient: full}, rule: empirical_optimal}
  pretest: {<<: *pair, rule: j_pretest}

report:
  baseline: valid
  measures: [relative_mse, {measure: dominance_margin, estimators: [averaged]}]
  labels: {relative_mse: MSE relative to valid GMM, c: invalidity of the suspect instruments}
  figures:
    main: {title: Averaging nonlinear GMM estimators, estimator: [full, pretest, averaged], measure: relative_mse, x: c, y_limits: [0.4, 1.6], reference: 1}
  # What the gallery checks.
  claims:
    - claim: With valid instruments, the estimates meet the condition tr(A) ≥ 4ρmax(A) of Theorem 5.2.
      measured: The mean estimate of n·(tr(A) − 4ρmax(A)).
      where: {c: 0}
      measure: dominance_margin
      holds: value > 0
      known: >
        An estimate of the largest eigenvalue is biased upwards, so the estimated margin is negative at n = 1,000. At
        n = 50,000 it is 1.03 ± 0.01, so the design itself meets the condition.
    - claim: The average's MSE never exceeds that of valid GMM.
      measured: Its largest relative MSE.
      estimator: averaged
      measure: relative_mse
      reduce: {over: c, take: max}
      holds: value < 1 + 2 * mcse
    - claim: The average's MSE is lower where the suspect instruments are valid.
      measured: Its relative MSE at c = 0.
      where: {c: 0}
      estimator: averaged
      measure: relative_mse
      holds: value < 1 - 4 * mcse

regression: {c: [0.06]}
