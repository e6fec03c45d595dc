extends: cheng_liao_shi_s2.yaml
title: Design S2 with the algorithm as printed
question: Does the algorithm as printed give the paper's Table 1?
description: >
  An identity-weighted first step on the valid moments gives the centred Ω that weights both estimators.
  The samples are those of cheng_liao_shi_s2.

estimators:
  conservative: {method: gmm, first_step: identity, centred: true, errors: hc0}
  aggressive: {method: gmm, use_suspect: true, first_step: identity, centred: true, errors: hc0}

report:
  measures:
    - relative_mse
    - {measure: relative_truncated_mse, at: 1000, estimators: [empirical_optimal, james_stein, pretest]}
    - {measure: mean_weight, estimators: [empirical_optimal]}
  tables:
    dominance: null
    bounds:
      title: Bounds of the relative MSE in S2, as printed
      measure: relative_mse
      estimator: [empirical_optimal, james_stein, pretest]
      values:
        lower: {reduce: {over: [c0, omega], take: min}}
        upper: {reduce: {over: [c0, omega], take: max}}
      digits: 4
