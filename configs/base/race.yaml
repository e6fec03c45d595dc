# The five papers' rules, the adaptive ones and ours. A race adds `robust`, `efficient`, `many` and its own rules.
paper: The race
seed: 5
replications: 2000

estimators:
  empirical_optimal: {<<: &pair {method: average, robust: robust, efficient: efficient}, rule: empirical_optimal, covariance: efficient}
  j_pretest: {<<: *pair, rule: j_pretest, level: 0.05}
  general: {<<: *pair, rule: general, covariance: influence}
  fmsc: {<<: &both {method: select, among: [robust, efficient]}, rule: fmsc}
  aic: {<<: *both, rule: aic}
  bic: {<<: *both, rule: bic}
  many: {method: many_iv, use_suspect: true, weights: inverse_variance, residuals: own, errors: hc0}
  empirical_mse: {<<: *pair, rule: empirical_mse, covariance: influence, clip: false}
  lambda_pretest: {<<: *pair, rule: empirical_mse, covariance: influence, lambda: 3.84, clip: false}
  fmac: {<<: *both, rule: fmac}
  fmlc: {<<: *both, rule: fmlc, c: 0.1}
  adaptive: {<<: *pair, rule: adaptive, covariance: influence}
  soft_threshold: {<<: *pair, rule: soft_threshold, covariance: influence}
  inverse_variance: {<<: *pair, rule: inverse_variance, covariance: influence}
  bounded_0: {<<: &bounded {<<: *pair, rule: bounded_loss, covariance: influence}, max_loss: 0}
  bounded_2: {<<: *bounded, max_loss: 0.02}
  bounded_loss: {<<: *bounded, max_loss: 0.05}
  bounded_10: {<<: *bounded, max_loss: 0.1}
  bounded_25: {<<: *bounded, max_loss: 0.25}

report:
  baseline: robust
  measures: [relative_mse, mean_weight]
  labels:
    relative_mse: relative MSE
    robust: Robust
    efficient: Efficient
    empirical_optimal: Empirical optimal (Cheng–Liao–Shi)
    james_stein: James–Stein (Cheng–Liao–Shi)
    j_pretest: J pre-test (Cheng–Liao–Shi)
    general: General weight (Shi)
    many: Many estimators (Chen et al.)
    empirical_mse: Empirical MSE (de Chaisemartin–D'Haultfœuille)
    lambda_pretest: λ = 3.84 (de Chaisemartin–D'Haultfœuille)
    adaptive: Adaptive (Armstrong–Kline–Sun)
    soft_threshold: Soft threshold (Armstrong–Kline–Sun)
    inverse_variance: Inverse variance (Chen et al.)
    bounded_0: Bounded loss, 0
    bounded_2: Bounded loss, 0.02
    bounded_loss: Bounded loss, 0.05
    bounded_10: Bounded loss, 0.1
    bounded_25: Bounded loss, 0.25
    bounded_bias: Bounded bias
    fmsc: FMSC (Tian)
    fmac: FMAC (Tian)
    fmlc: FMLC (Tian)
    aic: AIC (Tian)
    bic: BIC (Tian)
  tables:
    race:
      title: Relative MSE at its best and worst over the grid, and the maximum regret
      note: Regret is the relative MSE less that of the better of the robust and the efficient estimator in the same cell.
      measure: relative_mse
      values:
        best case: {reduce: {over: violation, take: min}}
        worst case: {reduce: {over: violation, take: max}}
        maximum regret:
          let: {own: {}, other: {estimator: efficient}}
          value: own - minimum(1, other)
          reduce: {over: violation, take: max}
      rows: estimator
  figures:
    race:
      title: MSE of each rule, relative to the robust estimator
      measure: relative_mse
      values:
        Averaging: {estimator: [efficient, empirical_optimal, general, bounded_loss, many]}
        Pre-tests: {estimator: [j_pretest, lambda_pretest, aic, bic]}
        Focused and adaptive: {estimator: [fmsc, fmac, fmlc, adaptive, soft_threshold]}
      x: violation
      columns: quantity
      y_limits: [0.1, 3.1]
      reference: 1

quick: {replications: 100}
regression: {violation: [0, 0.2]}
