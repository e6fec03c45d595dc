extends: base/race.yaml
title: "Every vector rule on the whole grid of S2"
question: What does a bound on the loss cost, and does it hold in a finite sample?
description: >
  Cheng, Liao and Shi's design, estimators and covariance, over all of their directions and sizes. With that covariance,
  Shi's general weight is the empirical optimal one.
block: 1000

grid:
  n: [100, 250, 1000]
  violation: {from: 0, to: 1, step: 0.02}
  omega: [{directions: binary, size: 6}, {directions: polar, size: 6}]

dgp:
  parameters:
    c: violation * omega
  draws:
    z: {dist: normal, size: 12}
    w: {dist: normal, size: 6}
    errors: {dist: normal, cov: "block(eye(6), 0.25 * ones(6, 1), 0.25 * ones(1, 6), eye(1))"}
  equations:
    eps: errors[:6]
    u: errors[6]
    x: (z[:6] + z[6:]) / 2 + w + eps
    q: sqrt(1 - c**2) * w + c * (eps + u)
    y: 2.5 * sum(x) + u

model: {outcome: y, regressors: [x], instruments: [z], suspect: [q], truth: 2.5 * ones(6)}

estimators:
  robust: {method: 2sls, errors: hc0}
  efficient: {method: gmm, use_suspect: true, first_step: 2sls, centred: true, errors: hc0}
  james_stein: {<<: &pair {method: average, robust: robust, efficient: efficient, covariance: efficient}, rule: james_stein}
  inverse_variance: {<<: *pair, rule: inverse_variance}
  fmsc: {method: select, among: [robust, efficient], rule: fmsc, covariance: efficient}
  bounded_0: {<<: &bounded {<<: *pair, rule: bounded_loss}, max_loss: 0}
  bounded_2: {<<: *bounded, max_loss: 0.02}
  bounded_loss: {<<: *bounded, max_loss: 0.05}
  bounded_10: {<<: *bounded, max_loss: 0.1}
  bounded_25: {<<: *bounded, max_loss: 0.25}
  general: null
  many: null
  empirical_mse: null
  lambda_pretest: null
  adaptive: null
  soft_threshold: null
  fmac: null
  fmlc: null

report:
  measures: [relative_mse]
  labels: {violation: c₀}
  tables:
    race:
      title: Relative MSE at its best and worst over the grid, and the maximum regret
      note: Regret is the relative MSE less that of the better of the robust and the efficient estimator in the same cell.
      measure: relative_mse
      values:
        best: {reduce: {over: [violation, omega], take: min}}
        worst: {reduce: {over: [violation, omega], take: max}}
        regret:
          let: {own: {}, other: {estimator: efficient}}
          value: own - minimum(1, other)
          reduce: {over: [violation, omega], take: max}
      rows: [n, estimator]
  figures:
    race:
      title: The worst MSE over the directions, relative to the robust estimator
      measure: relative_mse
      estimator: [empirical_optimal, james_stein, bounded_0, bounded_loss, bounded_25]
      reduce: {over: omega, take: max}
      x: violation
      columns: n
      y_limits: shared
      reference: 1

quick: {replications: 50, grid.violation: {from: 0, to: 1, step: 0.1}}
regression: {n: [100], violation: [0, 0.2]}
