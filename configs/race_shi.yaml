extends: base/race.yaml
title: "A vector design: Shi's partially linear model"
question: Which rule has the least risk when a linear model may be wrong?
description: Shi's design, with her series estimator as the robust one and the linear regression as the efficient one.

grid:
  n: [1000]
  violation: {from: 0, to: 1.3, step: 0.05}

dgp:
  draws:
    x: {dist: normal, mean: 2, cov: "block(0.25 * eye(4), 0.05 * ones(4, 4), 0.05 * ones(4, 4), 0.25 * eye(4))"}
    u: {dist: normal, sd: 0.5}
  equations:
    x1: x[:4]
    x2: x[4:]
    y: dot(x1, [4, 3, 2, 1]) + sum(x2) + u + violation * (dot([1, 2, 3, 4], exp(x2)) + dot([5, 6, 7, 8], x1 * x2))

model: {outcome: y, regressors: [x1], controls: [1, x2], truth: [4, 3, 2, 1]}

estimators:
  robust:
    method: series
    variables: [x1, x2]
    degree: 4
    groups: [["x1[0]", "x2[0]"], ["x1[1]", "x2[1]"], ["x1[2]", "x2[2]"], ["x1[3]", "x2[3]"]]
    errors: hc0
  efficient: {method: ols, errors: hc0}
  empirical_optimal: {<<: &pair {method: average, robust: robust, efficient: efficient}, rule: empirical_optimal}
  james_stein: {<<: *pair, rule: james_stein}
  hausman_pretest: {<<: *pair, rule: hausman_pretest}
  j_pretest: null
  many: null
  empirical_mse: null
  lambda_pretest: null
  adaptive: null
  soft_threshold: null
  fmac: null
  fmlc: null

report:
  labels: {violation: ρ, hausman_pretest: Hausman pre-test}
  figures:
    race:
      title: MSE of each rule in Shi's design, relative to the robust estimator
      measure: relative_mse
      values:
        Averaging: {estimator: [efficient, empirical_optimal, james_stein, general, bounded_loss]}
        Selection: {estimator: [hausman_pretest, fmsc, aic, bic]}
      x: violation
      columns: quantity
      y_limits: [0, 1.6]
      reference: 1
