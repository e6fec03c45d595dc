# L: the model has the lagged outcome. W and S: x is taken to be weakly or strictly exogenous.
title: Chang and DiTraglia's dynamic panel, in first differences
question: Which lags and instruments should a dynamic panel use?
description: >
  A panel in first differences, with lags as instruments. Selection runs across two models that use different rows, and
  avoids the worst of the estimators that wrongly take x to be strictly exogenous.
replications: 2000

grid:
  N: [250]
  T: [4]
  gamma: [0, 0.1, 0.2]
  sxv: [0, 0.1, 0.2]

dgp:
  n: N * T
  groups: {person: T}
  draws:
    h: {dist: normal, per: person}
    v: {dist: normal}
    w: {dist: normal}
  equations:
    t: position(person)
    period: dummies(t, T)
    scale: sqrt(1 - sxv**2 * (t > 0))
    x: sxv * lag(v, 1, person) + scale * w
    # Built from x's innovations, the effect has the covariance 0.2 with each x, and x stays uncorrelated over time.
    eta: T * group_mean(0.2 * w / scale, person) + sqrt(1 - 0.04 * (1 + (T - 1) / (1 - sxv**2))) * h
    y: ar(0.5 * x + eta + v, gamma, person)
    dx: x - lag(x, 1, person)
    dy: y - lag(y, 1, person)
    past_dy: lag(dy, 1, person)

model:
  outcome: dy
  regressors: [dx, past_dy]
  instruments: ["period[2:] * lag(x, 1, person)", "period[2:] * lag(y, 2, person)"]
  suspect: ["period[2:] * x"]
  keep: t >= 2
  cluster: person
  truth: [0.5, gamma]
  focus: dx

estimators:
  LW: {method: 2sls, errors: hc0, interval: normal}
  LS: {method: 2sls, use_suspect: true, errors: hc0, interval: normal}
  W:
    method: 2sls
    errors: hc0
    interval: normal
    model: &static
      regressors: [dx]
      instruments: ["period[1:] * lag(x, 1, person)"]
      suspect: ["period[1:] * x"]
      keep: t >= 1
  S: {method: 2sls, use_suspect: true, model: *static, errors: hc0, interval: normal}
  selected: {method: select, among: [LW, LS, W, S], rule: fmsc, interval: naive}

report:
  baseline: LW
  measures: [rmse, coverage]
  labels: {gamma: γ, sxv: covariance of x with the past error, rmse: RMSE}
  figures:
    main: {title: Which dynamic panel estimator to use, measure: rmse, x: sxv, columns: gamma}
  # What the gallery checks.
  published:
    file: published/dynamic_panel.csv
    title: Chang and DiTraglia's replication files for their generalized focused information criterion
    replications: 2000
    columns: estimator

regression: {gamma: [0.1]}
