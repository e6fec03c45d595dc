extends: cheng_liao_shi_s3.yaml
title: Design S3 with the signed directions and the algorithm as printed
question: Do the statements on S3 depend on taking the directions' absolute values?

dgp:
  parameters:
    c: c0 * omega

estimators:
  conservative: {method: gmm, first_step: identity, centred: true, errors: hc0}
  aggressive: {method: gmm, use_suspect: true, first_step: identity, centred: true, errors: hc0}

report:
  measures:
    - relative_mse
    - {measure: relative_truncated_mse, at: 1000, estimators: &rules [empirical_optimal, james_stein, pretest]}
    - {measure: mean_weight, estimators: [empirical_optimal]}
  tables:
    dominance: null
    upper:
      {title: Upper bounds of the average's relative MSE in S3 as printed, estimator: empirical_optimal, measure: relative_mse, reduce: {over: [c0, omega], take: max}, digits: 4}
