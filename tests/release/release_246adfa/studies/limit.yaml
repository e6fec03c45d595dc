replications: 3
grid: {g: [0, 1, 2], direction: [{directions: polar, size: 3}]}
limit:
  parameters: {v: 2}
  robust_cov: v * eye(3)
  efficient_cov: eye(3)
  cross_cov: 0.9 * eye(3)
  gap: g * direction
  bias: 0.1
  loss: [1, 2, 3]
  sequence: halton
  points: 128
estimators:
  stein: {method: average, robust: robust, efficient: efficient, rule: james_stein, clip: false}
  selected: {method: select, among: [robust, efficient], rule: fmsc}
report:
  baseline: robust
  measures: [relative_mse, mean_weight]
  tables: {risk: {measure: relative_mse}}
