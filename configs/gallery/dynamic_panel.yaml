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
    eta: {dist: normal, per: person}
    v: {dist: normal}
    w: {dist: normal}
  equations:
    t: position(person)
    period: dummies(t, T)
    x: 0.2 * eta + sxv * lag(v, 1, person) + sqrt(0.96 - sxv**2 * (t > 0)) * w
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
  LW: {method: 2sls}
  LS: {method: 2sls, use_suspect: true}
  W:
    method: 2sls
    model: &static
      regressors: [dx]
      instruments: ["period[1:] * lag(x, 1, person)"]
      suspect: ["period[1:] * x"]
      keep: t >= 1
  S: {method: 2sls, use_suspect: true, model: *static}
  selected: {method: select, among: [LW, LS, W, S], rule: fmsc}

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
    known:
      - cells: [{gamma: 0.2, sxv: 0.2, estimator: [LS, S]}, {gamma: 0, sxv: 0.2, estimator: S}]
        evidence: >
          These RMSEs are mostly bias, and lie 5 to 6% above the published ones. With 10,000 replications the gap is still
          4 to 5%, so it is not noise. All 36 of ours lie above theirs, by 4% on average. We have not found the cause.

regression: {gamma: [0.1]}
