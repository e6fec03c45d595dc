title: Fixed against random effects
question: Fixed effects, random effects, or something between?
description: >
  Random effects are more precise until the effects are correlated with x. Hausman's pre-test gains the most at zero and
  loses the most in between; the average does less of both.
replications: 4000

grid:
  N: [100]
  T: [4]
  correlation: {from: 0, to: 0.6, step: 0.05}

dgp:
  n: N * T
  groups: {person: T}
  draws:
    level: {dist: normal, per: person}
    other: {dist: normal, per: person}
    w: {dist: normal, sd: 0.5}
    e: {dist: normal}
  equations:
    x: level + w
    y: x + correlation * level + sqrt(1 - correlation**2) * other + e

model: {outcome: y, regressors: [1, x], truth: [0, 1], focus: x, cluster: person}

estimators:
  fixed: {method: ols, model: {regressors: [x], absorb: [person]}}
  random: {method: random_effects}
  pretest: {<<: &pair {method: average, robust: fixed, efficient: random}, rule: hausman_pretest}
  averaged: {<<: *pair, rule: empirical_mse}
  adaptive: {<<: *pair, rule: adaptive}

report:
  baseline: fixed
  measures: [relative_mse, mean_weight]
  labels: {relative_mse: MSE relative to fixed effects, correlation: correlation of the effect with x's level, pretest: Hausman's pre-test}
  figures:
    main: {title: Fixed against random effects, estimator: [random, pretest, averaged, adaptive], measure: relative_mse, x: correlation, y_limits: [0.3, 2.2], reference: 1}

# What the gallery checks.
regression: {correlation: [0, 0.2]}
