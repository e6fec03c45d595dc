# The paper names three applications and simulates none, so these designs are this project's own.
paper: de Chaisemartin and D'Haultfœuille (2020)
seed: 2020
replications: 2000

estimators:
  empirical_mse: {method: average, robust: robust, efficient: efficient, rule: empirical_mse, clip: false}
  pretest: {method: average, robust: robust, efficient: efficient, rule: empirical_mse, lambda: 3.84, clip: false}

report:
  baseline: robust
  measures: [relative_mse, bias, sd, mean_weight]
  labels: {empirical_mse: Empirical MSE, pretest: Pre-test (λ = 3.84), relative_mse: relative MSE}
  tables:
    risk: {title: MSE relative to the robust estimator, measure: relative_mse, estimator: [efficient, empirical_mse, pretest]}
  figures:
    risk:
      title: MSE relative to the robust estimator
      measure: relative_mse
      estimator: [efficient, empirical_mse, pretest]
      x: violation
      columns: n
      y_limits: [0, 2.5]
      reference: 1

quick: {replications: 250}
regression: {n: [250]}
