extends: ../cheng_liao_shi_s3.yaml
title: Design S3 with signed polar directions

dgp:
  parameters:
    c: c0 * omega

report:
  measures: [relative_mse]
  tables:
    dominance: null
    upper: {title: Upper bounds, estimator: empirical_optimal, reduce: {over: [c0, omega], take: max}, digits: 4}
