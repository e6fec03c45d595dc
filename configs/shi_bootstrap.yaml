extends: base/shi.yaml
title: The partially linear model, with weights from the truncated bootstrap
question: Do weights from the bootstrap do as well as those from influence functions?
replications: 1000
block: 25

grid:
  rho: {from: 0, to: 1.3, step: 0.1}

estimators:
  bootstrapped: &bootstrap {method: average, robust: semiparametric, efficient: parametric, rule: general, covariance: bootstrap, resamples: 200, truncation: 1, clip: false, interval: naive}
  # The paper's ν = 1 cuts many resamples short here. With ν this large, none is.
  untruncated: {<<: *bootstrap, truncation: 1e6}

report:
  baseline: semiparametric
  keep_draws: [bootstrapped]
  measures:
    - {measure: relative_mse, estimators: [averaged, bootstrapped, untruncated]}
    - mean_weight
  tables:
    weights: {title: Influence functions and the bootstrap on the same samples, measure: [mean_weight, relative_mse]}

quick: {replications: 25, grid.rho: {from: 0, to: 1.2, step: 0.2}}
regression: {rho: [0.2]}
