# What Cheng, Liao and Shi's three designs share (Section 6).
paper: Cheng, Liao and Shi (2019)
seed: 2019
replications: 10000
block: 1000

grid:
  n: [50, 100, 250, 500, 1000]
  c0: {from: 0, to: 1, step: 0.02}
  omega: [{directions: binary, size: 6}, {directions: polar, size: 6}]

model:
  outcome: y
  regressors: [x]
  instruments: [z]
  suspect: [q]
  truth: theta

# The conservative estimator is 2SLS, and centred Ω at it serves everything else. This recovers Table 1;
# cheng_liao_shi_printed.yaml has the algorithm as printed.
estimators:
  conservative: {method: 2sls, errors: hc0}
  aggressive: {method: gmm, use_suspect: true, first_step: 2sls, centred: true, errors: hc0}
  empirical_optimal: {method: average, robust: conservative, efficient: aggressive, rule: empirical_optimal, covariance: efficient}
  james_stein: {method: average, robust: conservative, efficient: aggressive, rule: james_stein, covariance: efficient, assume_efficient: true}
  pretest: {method: average, robust: conservative, efficient: aggressive, rule: j_pretest, level: 0.01}

report:
  baseline: conservative
  measures:
    - relative_mse
    - {measure: relative_truncated_mse, at: 1000, estimators: &rules [empirical_optimal, james_stein, pretest]}
    - {measure: squared_bias, estimators: &shown [conservative, empirical_optimal, james_stein, pretest]}
    - {measure: total_variance, estimators: *shown}
    - {measure: mean_weight, estimators: *rules}
    - {measure: trace_gain, estimators: [empirical_optimal]}
    - {measure: dominance_margin, estimators: [empirical_optimal]}
  labels:
    empirical_optimal: Empirical optimal
    james_stein: Restricted James–Stein
    pretest: Pre-test (0.01)
    pretest_05: Pre-test (0.05)
    conservative: Conservative
    c0: c₀
    omega: the directions
    relative_mse: relative MSE
    mean_weight: mean weight
    trace_gain: tr(A)
    dominance_margin: tr(A) − 4ρmax(A)
  tables:
    dominance:
      title: Mean estimates of the terms of the dominance condition when every instrument is valid
      measure: [trace_gain, dominance_margin]
      where: {c0: 0}
      reduce: {over: omega, take: mean}

quick: {replications: 500, grid.n: [100, 500]}
regression: {n: [50, 500]}
