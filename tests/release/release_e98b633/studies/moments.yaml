# A nonlinear moment model. It is also a model for data with these columns.
title: An exponential mean
seed: 10
replications: 8
grid: {n: [200]}
dgp:
  draws: {z: {dist: normal, size: 2}, w: {dist: normal}, v: {dist: normal}, e: {dist: normal}}
  equations: {q: w + 0.1 * e, x: 0.4 * sum(z) + 0.5 * w + 0.5 * v, y: exp(0.5 + 0.7 * x + 0.2 * v + 0.2 * e - 0.04)}
model:
  coefficients:
    level: {start: 0, bounds: [-2, 2]}
    slope: {truth: 0.7, start: 0.5, bounds: [-1, 2]}
  equations: {r: y * exp(-level - slope * x) - 1}
  moments: [r, r * z]
  suspect: {doubtful: [r * q]}
  focus: slope
estimators:
  valid: {method: gmm, starts: 2}
  full: {method: gmm, use_suspect: [doubtful]}
  iterated: {method: gmm, iterate: true}
  cue: {method: cue, starts: 1}
  el: {method: el, starts: 1}
  et: {method: et, starts: 1}
  many: {method: many_iv, shared: 1}
  averaged: {method: average, robust: valid, efficient: full, rule: empirical_optimal, covariance: efficient}
  selected: {method: select, among: [valid, full], rule: fmsc, covariance: efficient}
report:
  baseline: valid
  measures: [bias, interval_length, mean_weight, {measure: missed_minimum_share, estimators: [valid]}]
  tables: {bias: {measure: bias}}
