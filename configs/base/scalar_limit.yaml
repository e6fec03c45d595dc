# A scalar pair whose difference is N(g, 1), so that differences in MSE are on the paper's scale.
paper: de Chaisemartin and D'Haultfœuille (2020)
seed: 2020
replications: 10
block: 5

grid:
  g: {from: 0, to: 10, step: 0.1}

limit:
  robust_cov: 2
  efficient_cov: 1
  gap: g
  sequence: halton
  points: 65536

estimators:
  empirical_mse: {method: average, robust: robust, efficient: efficient, rule: empirical_mse, clip: false}

report:
  baseline: robust
  measures: [mse_difference, quadrature_gap]
  labels: {empirical_mse: Empirical MSE, lambda: λ, mu: μ}

quick: {replications: 2, limit.points: 16384}
