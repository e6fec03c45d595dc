# Theorem 5.1's limit experiment for a design with homoskedastic errors, at δ = 0 and d = √n·δ(c).
# Regressors and instruments are given by their loadings on the design's independent standard normals.
paper: Cheng, Liao and Shi (2019)
seed: 2019
replications: 8

grid:
  n: [500]
  c0: {from: 0, to: 1, step: 0.02}
  omega: [{directions: binary, size: 6}, {directions: polar, size: 6}]

limit:
  parameters:
    variance: 1
    endogeneity: 5 / 4 # (6.10)
    c: c0 * omega
    z: eye(18)
    x: (z[:6] + z[6:12]) / 2 + z[12:]
    valid: z[:12]
    suspect: z[12:]
    every: concat(valid, suspect)
    lever1: x @ transpose(valid) @ inv(valid @ transpose(valid)) / variance
    lever2: x @ transpose(every) @ inv(every @ transpose(every)) / variance
    sigma1: inv(lever1 @ valid @ transpose(x)) # (4.4)
    sigma2: inv(lever2 @ every @ transpose(x))
    d: concat(0 * valid[:, 0], sqrt(n) * endogeneity * c)
  robust_cov: sigma1
  efficient_cov: sigma2
  gap: sigma2 @ lever2 @ d # Lemma 4.1
  points: 1024

estimators:
  empirical_optimal: {method: average, robust: robust, efficient: efficient, rule: empirical_optimal}

report:
  baseline: robust
  measures:
    - {measure: relative_mse, estimators: &rule [empirical_optimal]}
    - {measure: mse_difference, estimators: *rule}
    - trace_gain
    - dominance_margin
  tables:
    risk_difference:
      title: The least and greatest asymptotic risk difference g(h) over the grid
      measure: mse_difference
      values:
        least: {reduce: {over: [c0, omega], take: min}}
        greatest: {reduce: {over: [c0, omega], take: max}}
      digits: 4

quick: {replications: 2, grid.c0: {from: 0, to: 1, step: 0.1}}
