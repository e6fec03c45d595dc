extends: base/shi.yaml
title: The partially linear model, with weights from influence functions
question: How do the average and its intervals fare as the parametric model turns wrong?

estimators:
  naive: &pair {method: average, robust: semiparametric, efficient: parametric, rule: general, clip: false, interval: naive}
  naive_robust: {<<: *pair, interval: naive_robust}
  two_step: {<<: *pair, interval: two_step, draws: 1000}
  # Not a valid interval. We inferred it from the paper's two-step columns, which it nearly recovers.
  unshifted: {<<: *pair, interval: two_step, invalid_unshifted: true, draws: 1000, points: 100}

report:
  baseline: semiparametric
  keep_draws: [averaged]
  measures:
    - {measure: relative_mse, estimators: &point [semiparametric, parametric, averaged]}
    - {measure: squared_bias, estimators: *point}
    - {measure: total_variance, estimators: *point}
    - {measure: mean_weight, estimators: [averaged]}
    - {measure: dominance_margin, estimators: [averaged]}
    - {measure: dominance_share, estimators: [averaged]}
    - {measure: rejection_rate, name: size, estimators: &tests [semiparametric, naive, naive_robust, unshifted, two_step]}
    - {measure: rejection_rate, name: power, value: 0, estimators: *tests}
    - {measure: relative_length, name: length_ratio, estimators: [unshifted, two_step]}
    - {measure: sd, estimators: &spreads [semiparametric, naive]}
    - {measure: mean_standard_error, estimators: *spreads}
  tables:
    risk: {title: Relative MSE and mean weight, measure: [relative_mse, mean_weight], estimator: [parametric, averaged]}

quick: {replications: 250, grid.rho: {from: 0, to: 1.2, step: 0.2}}
regression: {rho: [0, 0.2, 1]}
