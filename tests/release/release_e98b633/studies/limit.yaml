title: Regret
replications: 2
grid: {g: [0, 1.5, 4]}
limit: {robust_cov: 2, efficient_cov: 1, gap: g, points: 64}
estimators:
  adaptive: {<<: &pair {method: average, robust: robust, efficient: efficient}, rule: adaptive}
  soft: {<<: *pair, rule: soft_threshold}
report:
  measures: [mse, regret]
  tables: {regret: {measure: regret, reduce: {over: g, take: max}}}
