# One series, with Newey and West's errors.
title: Dependent rows
seed: 7
replications: 12
grid: {n: [130]}
dgp:
  draws: {shocks: {dist: normal, size: 3}, v: {dist: normal}, e: {dist: normal}}
  equations: {z: "ar(shocks, 0.5 * eye(3))", x: sum(z) + v, y: "x + 0.5 * v + ar(e, 0.5)"}
model:
  outcome: y
  regressors: [x]
  instruments: ["z[:2]", "lag(z[0], 1)"]
  suspect: ["z[2]"]
  truth: 1
  keep: position() >= 10
  hac: auto
estimators:
  valid: {method: gmm}
  full: {method: gmm, use_suspect: true}
  el: {method: el}
  short: {method: 2sls, model: {hac: 2}}
  blocks: {method: average, robust: valid, efficient: full, rule: general, covariance: bootstrap, resamples: 20}
report:
  confidence: 0.7
  measures: [bias, interval_length, j_rejection_rate, mean_weight]
  tables: {length: {measure: interval_length}}
