paper: The race
title: What every rule can gain and lose
question: How does a bound on the loss compare with the five papers' rules?
description: >
  Each rule's best and worst MSE over a design's whole grid, relative to the robust estimator's. Lower left is better.

parts:
  axis: design
  studies:
    S1: race_s1.yaml
    S2: race_s2.yaml
    S3: race_s3.yaml
    Shi's design: race_shi.yaml
    OLS with 2SLS: race_iv.yaml
    Splines: race_spline.yaml

report:
  headline: frontier
  labels:
    bounded_0: "0"
    bounded_2: "0.02"
    bounded_loss: "0.05"
    bounded_10: "0.1"
    bounded_25: "0.25"
    best: best relative MSE
    worst: worst relative MSE
  tables:
    bound:
      title: The worst relative MSE of bounded_loss, by its max_loss
      note: The bound of 1 + max_loss is asymptotic. The worst of many noisy cells tends to overstate the true worst.
      measure: relative_mse
      estimator: &bounded [bounded_0, bounded_2, bounded_loss, bounded_10, bounded_25]
      reduce: {over: [violation, omega], take: max}
      rows: [design, n]
      columns: estimator
  figures:
    frontier:
      title: The best and the worst MSE of each rule, relative to the robust estimator
      note: The curve's points are a max_loss of 0, 0.02, 0.05, 0.1 and 0.25.
      kind: scatter
      measure: relative_mse
      estimator: [empirical_optimal, james_stein, j_pretest, general, many, inverse_variance, empirical_mse, lambda_pretest,
                  fmsc, fmac, fmlc, aic, bic, adaptive, bounded_0, bounded_2, bounded_loss, bounded_10, bounded_25]
      values:
        best: {reduce: {over: [violation, omega], take: min}}
        worst: {reduce: {over: [violation, omega], take: max}}
      x: best
      curves: {"Bounded loss (ours), from 0 to 0.25": *bounded}
      columns: [design, n]
      y_limits: [0.85, 2.1]
      reference: 1
