# The keys, distributions and functions that this release added to a design. Definitions come in any order.
title: The design language
question: Does each term of `mix` keep its meaning?
seed: 5
replications: 20
grid: {N: [12], T: [5]}
dgp:
  n: N * T
  groups: {unit: T, arm: "[20, N * T - 20]"}
  equations:
    y: x + e + 0.1 * mix
    mix: >-
      count + successes + waiting + share + noise + effect + shock + arm + 0.1 * unit + dot(dummies(successes, 3), [1, 2, 4])
      + 0.1 * position() + position(unit) + lag(e, 1) + lag(x, 2, unit) + lag(share, -1, unit)
      + ar(noise, 0.5) + ar(e, [0.4, 0.2], unit) + dot(ar(pair, [[0.5, 0.1], [0, 0.3]]), [1, 2])
  draws:
    x: {dist: normal, fixed: true}
    e: {dist: normal}
    pair: {dist: normal, size: 2}
    count: {dist: poisson, mean: 1 + share}
    successes: {dist: binomial, trials: 3, p: 0.4}
    waiting: {dist: gamma, shape: 2, scale: 0.5}
    share: {dist: beta, a: 2, b: 3}
    noise: {dist: logistic, mean: 0.5, scale: 2}
    effect: {dist: normal, per: unit}
    shock: {dist: uniform, per: sample}
model:
  outcome: y
  regressors: [1, x]
  truth: [0, 1]
  keep: position(unit) >= 2 and position(unit) < T - 1
  cluster: unit
estimators:
  ols: {method: ols}
report:
  measures: [bias, sd, mean_standard_error]
  tables: {bias: {measure: bias}}
