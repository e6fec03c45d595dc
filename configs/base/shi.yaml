# Shi's partially linear design (Section 4.2).
paper: Shi (2024)
seed: 2024
replications: 10000

grid:
  n: [1000]
  rho: {from: 0, to: 1.3, step: 0.05}

dgp:
  parameters:
    beta: [4, 3, 2, 1]
  draws:
    x: {dist: normal, mean: 2, cov: "block(0.25 * eye(4), 0.05 * ones(4, 4), 0.05 * ones(4, 4), 0.25 * eye(4))"} # (4.4)
    u: {dist: normal, sd: 0.5}
  equations:
    x1: x[:4]
    x2: x[4:]
    nonlinear: dot([1, 2, 3, 4], exp(x2)) + dot([5, 6, 7, 8], x1 * x2)
    y: dot(x1, beta) + sum(x2) + u + rho * nonlinear # (4.2)

model:
  outcome: y
  regressors: [x1]
  controls: [1, x2]
  truth: beta

estimators:
  # The paper does not state its basis. Degree 4 within each pair (X1j, X2j), 57 terms, recovers its table;
  # explorations/series_bases.yaml compares others.
  semiparametric:
    method: series
    variables: [x1, x2]
    degree: 4
    groups: [["x1[0]", "x2[0]"], ["x1[1]", "x2[1]"], ["x1[2]", "x2[2]"], ["x1[3]", "x2[3]"]]
    errors: hc0
    interval: normal
  parametric: {method: ols, errors: hc0, interval: normal}
  averaged: {method: average, robust: semiparametric, efficient: parametric, rule: general}

report:
  labels:
    rho: ρ
    semiparametric: Semiparametric
    parametric: Parametric
    averaged: Averaged (influence functions)
    bootstrapped: Averaged (bootstrap)
    naive: Naive
    naive_robust: Naive (robust SE)
    two_step: Two-step
    unshifted: Two-step (unshifted)
    length_ratio: length ratio
    dominance_margin: n(tr(A) − 4ρmax(A))
    dominance_share: share of samples that meet it
    relative_mse: relative MSE
    mean_weight: mean weight
    untruncated: Averaged (bootstrap, no cap)
