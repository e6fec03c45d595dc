# Every released method, rule, covariance, interval and measure, with all their options.
seed: 4
replications: 12
grid: {n: [120], rho: [0, 0.3]}
dgp:
  draws:
    z: {dist: normal, size: 3}
    c: {dist: normal, size: 2}
    w: {dist: normal}
    e, v: {dist: normal, cov: [[1, 0.5], [0.5, 1]]}
  equations:
    q: w + rho * e
    x: 0.5 * sum(z) + w + v
    y: x + sum(c) + e * sqrt(0.5 + z[0]**2)
model: {outcome: y, regressors: [x], controls: [1, c], instruments: [z], suspect: [q], truth: 1}
estimators:
  ols: {method: ols}
  weighted: {method: ols, errors: hc3, weights: 1 / (0.5 + z**2 @ ones(3))}
  series: {method: series, variables: [c], degree: [1, 2], interactions: 2, own_powers: 3, knots: 1, groups: [[c]], errors: hc2}
  valid: {method: 2sls}
  full: {method: 2sls, use_suspect: true}
  classical: {method: 2sls, errors: classical}
  newey: {method: series_iv, errors: hc1}
  gmm: {method: gmm}
  gmm_full: {method: gmm, use_suspect: true, first_step: 2sls, first_step_moments: own, centred: false}
  cue: {method: cue, bounds: [-5, 5]}
  el: {method: el, use_suspect: true}
  et: {method: et, bounds: [[-5, 5], [-5, 5], [-5, 5], [-5, 5]]}
  many: {method: many_iv}
  screened: {method: many_iv, weights: inverse_variance, residuals: own, homoskedastic: true, screen: 0.5, keep: 2}
  equal: {method: many_iv, weights: equal}
  ridge: {method: ridge, penalty: 2}
  mine: {method: least_squares}
  optimal: {<<: &pair {method: average, robust: gmm, efficient: gmm_full}, rule: empirical_optimal, interval: two_step, draws: 200, points: 8}
  two_stage: {method: average, robust: valid, efficient: full, rule: empirical_optimal}
  j: {<<: *pair, rule: j_pretest, level: 0.1, interval: conservative}
  hausman: {<<: *pair, rule: hausman_pretest, level: 0.2, covariance: efficient}
  general: {<<: *pair, rule: general, assume_efficient: true, require_gain: true, clip: true, covariance: influence, interval: naive_robust}
  mse: {<<: *pair, rule: empirical_mse, lambda: 1, clip: true, covariance: robust_residuals, interval: naive}
  variance: {<<: *pair, rule: minimum_variance, covariance: bootstrap, resamples: 20, truncation: 2}
  inverse: {method: average, robust: valid, efficient: mine, rule: inverse_variance}
  share: {<<: *pair, rule: share, power: 2}
  fmsc: {<<: &both {method: select, among: [cue, el]}, rule: fmsc, positive_part: true, omega: own, valid_bias: zero, interval: conservative}
  fmac: {<<: *both, rule: fmac}
  fmlc: {<<: *both, rule: fmlc, c: 0.2}
  lp: {<<: *both, rule: lp, p: 3}
  aic: {<<: *both, rule: aic}
  bic: {method: select, among: subsets, base: gmm, rule: bic}
report:
  baseline: valid
  confidence: 0.9
  keep_draws: [optimal]
  measures:
    - bias
    - coverage
    - interval_length
    - mean_weight
    - {measure: mse, per_coefficient: true}
    - {measure: rejection_rate, name: power, value: 0.8, estimators: &some [optimal, fmsc]}
    - {measure: truncated_mse, at: 1, estimators: *some}
    - {measure: relative_truncated_mse, at: 1, estimators: *some}
    - {measure: absolute_error, power: 2, estimators: *some}
    - {measure: median_bias, estimators: *some}
    - {measure: median_absolute_error, estimators: *some}
    - {measure: variance, estimators: *some}
    - {measure: sd, estimators: *some}
    - {measure: rmse, estimators: *some}
    - {measure: squared_bias, estimators: *some}
    - {measure: total_variance, estimators: *some}
    - {measure: relative_mse, estimators: *some}
    - {measure: relative_rmse, estimators: *some}
    - {measure: mse_difference, estimators: *some}
    - {measure: relative_length, estimators: *some}
    - {measure: trace_gain, estimators: *some}
    - {measure: dominance_margin, estimators: *some}
    - {measure: dominance_share, estimators: *some}
    - {measure: edge_share, estimators: *some}
