title: Difference against system GMM
question: When are the moments in levels worth their risk?
description: >
  The moments in levels hold only if each series starts at its own long-run mean. They then cut the MSE sharply, and
  otherwise bias the estimate. The average gains less, but beats difference GMM over this whole grid. Both
  estimators start from Arellano and Bond's first step on the differenced moments, and have Windmeijer's errors.
replications: 2000

grid:
  N: [300]
  T: [5]
  offset: {from: -0.5, to: 0, step: 0.05} # of the first value from the long-run mean, as a share of it

dgp:
  n: N * T
  groups: {person: T}
  parameters:
    persistence: 0.6
  draws:
    eta: {dist: normal, sd: 0.5, per: person}
    v: {dist: normal}
  equations:
    t: position(person)
    period: dummies(t, T)
    first: (1 + offset) * eta / (1 - persistence) + v / sqrt(1 - persistence**2)
    y: ar(where(t == 0, first, eta + v), persistence, person)
    dy: y - lag(y, 1, person)

model:
  coefficients:
    alpha: {truth: persistence}
  equations:
    change: dy - alpha * lag(dy, 1, person)
    level: y - alpha * lag(y, 1, person)
  moments:
    - period[2:] * lag(y, 2, person) * change
    - period[3:] * lag(y, 3, person) * change
    - period[4:] * lag(y, 4, person) * change
  suspect: ["period[2:] * lag(dy, 1, person) * level"]
  keep: t >= 2
  cluster: person

estimators:
  difference: {method: gmm, first_step: differenced, errors: windmeijer}
  system: {method: gmm, first_step: differenced, errors: windmeijer, use_suspect: true}
  pretest: {<<: &pair {method: average, robust: difference, efficient: system}, rule: j_pretest}
  averaged: {<<: *pair, rule: empirical_optimal}

report:
  baseline: difference
  measures: [relative_mse, bias, j_rejection_rate, {measure: coverage, estimators: [difference, system]}]
  labels: {relative_mse: MSE relative to difference GMM, offset: offset of the first value from the long-run mean}
  figures:
    main: {title: Difference against system GMM, estimator: [system, pretest, averaged], measure: relative_mse, x: offset, reference: 1}

# What the gallery checks.
regression: {offset: [-0.2, 0]}
