replications: 2
grid: {g: [0, 1]}
limit: {robust_cov: 2, efficient_cov: 1, gap: g, sequence: sobol, points: 64}
estimators:
  mse: {method: average, robust: robust, efficient: efficient, rule: empirical_mse}
report: {measures: [mse, quadrature_gap], tables: {risk: {measure: mse}}}
