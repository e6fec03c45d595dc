paper: The race
title: Every scalar rule against the oracle
question: How far is each rule from the best that knowledge of the bias would allow?
description: >
  The limit experiment of an efficient estimator, whose bias is b standard errors of the difference. The oracle knows
  that the bias is at most b, and a rule's regret is its largest ratio to the oracle's risk. Here the smooth rules of Cheng,
  Liao and Shi, of Shi, and of de Chaisemartin and D'Haultfœuille are one rule, the J pre-test is Hausman's, and AIC is FMSC.
  FMLC is not symmetric, and is shown for a positive bias.
seed: 5
replications: 8
block: 4

grid:
  efficiency: [0.8, 0.5, 0.2]
  b: {from: 0, to: 8, step: 0.1}

limit: {robust_cov: 1, efficient_cov: efficiency, gap: b * sqrt(1 - efficiency), points: 8192}

estimators:
  adaptive: {<<: &pair {method: average, robust: robust, efficient: efficient}, rule: adaptive}
  soft_threshold: {<<: *pair, rule: soft_threshold}
  bounded_loss: {<<: *pair, rule: bounded_loss}
  empirical_mse: {<<: *pair, rule: empirical_mse}
  inverse_variance: {<<: *pair, rule: inverse_variance}
  lambda_pretest: {<<: *pair, rule: empirical_mse, lambda: 3.84}
  pretest: {<<: *pair, rule: hausman_pretest}
  fmsc: {<<: &both {method: select, among: [robust, efficient]}, rule: fmsc}
  fmac: {<<: *both, rule: fmac}
  fmlc: {<<: *both, rule: fmlc, c: 1}

report:
  baseline: robust
  measures: [regret, relative_mse]
  headline: regret
  labels:
    efficiency: V₂/V₁
    regret: risk over the oracle's
    relative_mse: relative MSE
    robust: Robust
    efficient: Efficient
    adaptive: Adaptive (Armstrong–Kline–Sun)
    soft_threshold: Soft threshold (Armstrong–Kline–Sun)
    bounded_loss: Bounded loss, 0.05
    empirical_mse: Empirical MSE, optimal and general weight
    inverse_variance: Inverse variance (Chen et al.)
    lambda_pretest: λ = 3.84 (de Chaisemartin–D'Haultfœuille)
    pretest: 5% pre-test
    fmsc: FMSC (Tian)
    fmac: FMAC (Tian)
    fmlc: FMLC (Tian)
  tables:
    regret:
      title: The largest ratio of each rule's risk to the oracle's, for b up to 8
      note: That of the efficient estimate and of the inverse-variance weight grows without limit.
      measure: regret
      reduce: {over: b, take: max}
      rows: estimator
      columns: efficiency
      show_mcse: false
  figures:
    regret:
      title: The risk of each rule over the oracle's, which is the line at 1
      measure: regret
      values:
        Averaging: {estimator: [adaptive, soft_threshold, bounded_loss, empirical_mse, inverse_variance, robust]}
        Pre-tests and selection: {estimator: [adaptive, pretest, lambda_pretest, fmsc, fmac, fmlc]}
      x: b
      rows: efficiency
      columns: quantity
      y_limits: {"0.8": [0.95, 1.4], "0.5": [0.9, 2.2], "0.2": [0.8, 5.2]}
      reference: 1

quick: {replications: 2, limit.points: 1024}
regression: {efficiency: [0.5]}
