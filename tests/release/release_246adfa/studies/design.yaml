# Every released key, distribution and function of a design.
title: The design language
description: Each term of `mix` moves the estimates if its meaning changes.
paper: The release
seed: 3
replications: 30
block: 20
grid:
  n: [60]
  rho: {from: 0, to: 0.4, step: 0.4}
  kind, k: [[a, 2], [b, 3]]
  omega: [{directions: binary, size: 2}]
dgp:
  parameters:
    m: "block(eye(2), zeros(2, 1), transpose(zeros(2, 1)), ones(1, 1)) + 0.1 * outer(ones(3), ones(3))"
    c: dot(normal_weights(5), normal_nodes(5)**2) + sum(inv(m) @ arange(3)) + max(cholesky(m)) + min(diag([1, 2]))
  draws:
    z: {dist: normal, size: k, mean: 0.1, sd: 2}
    e, v, w: {dist: normal, cov: m}
    t: {dist: t, df: 6, mean: 1, scale: 0.5}
    u: {dist: uniform, low: -1, high: 2}
    a: {dist: exponential, scale: 2}
    b: {dist: chi2, df: 3}
    l: {dist: lognormal, sd: 0.3}
    d: {dist: bernoulli, p: logistic(u)}
  equations:
    mix: >-
      exp(u) + log(a) + sqrt(b) + abs(t) + sign(u) + floor(a) + sin(l) + cos(t) + tanh(u) + normal_cdf(t) + normal_pdf(u)
      + normal_quantile(logistic(u)) + minimum(a, b) + maximum(t, u) + where(kind == 'a', d, -d) + mean(roll(z, 1) * arange(k))
      + group_mean(t, d) + (a // 2) % 3 + (u if d and not t > 1 or a < 1 else pi) + sum(powers(u, 2)) + u^2
    x: sum(z) + w + v
    y: x + e + 0.1 * mix + 0.01 * c
    q: w + rho * dot(omega, [e, v])
model:
  outcome: y
  regressors: [1, x]
  controls: [l]
  instruments: [1, z, "bspline(u, 4, 2)", "polynomial(t, 3)"]
  suspect: {first: [q], second: ["concat(a, b)"]}
  truth: [1, 1]
  focus: [const, x]
  loss: [1, 2]
estimators:
  valid: {method: 2sls}
  full: {method: gmm, use_suspect: [first]}
  averaged: {method: average, robust: valid, efficient: full, rule: empirical_optimal}
report:
  baseline: valid
  measures: [bias, relative_mse]
  tables: {risk: {measure: relative_mse}}
quick: {replications: 10}
regression: {rho: [0]}
