title: Okui's many instruments (Tables 3 and 4)
question: With many instruments, does an average of simple IV estimators beat 2SLS?
description: >
  Thirty exactly identified estimators are averaged with inverse-variance weights, which recover the tables. With more
  instruments than observations, 2SLS is OLS.
paper: Chen, Jacho-Chávez and Linton (2016)
seed: 2011
replications: 5000
block: 1000

grid:
  r2: [0.01, 0.1]
  model: [a, b, c]
  phi: [0.2, 0.5, 0.8]
  n: [15, 25, 50]

dgp:
  parameters:
    k: 30
    l: arange(k) + 1
    shape: where(model == 'a', 1, where(model == 'b', where(l == 1, 1, 1 / sqrt(k - 1)), (1 - l / (k + 1))**4))
    alpha: shape * sqrt(r2 / (1 - r2) / sum(shape**2))
  draws:
    x: {dist: normal, size: k}
    eps, eta: {dist: normal, cov: [[1, phi], [phi, 1]]}
  equations:
    s: dot(x, alpha) + eta
    y: 1 + s + eps

model:
  outcome: y
  regressors: [1, s]
  instruments: [1, x]
  truth: [1, 1]
  focus: s

estimators:
  averaging: {method: many_iv, weights: inverse_variance, residuals: own, homoskedastic: true}
  as_printed: {method: many_iv, weights: optimal} # (6.1), with a generalised inverse
  ols: {method: ols}
  tsls: {method: 2sls}

report:
  measures: [bias, sd, rmse, median_bias, median_absolute_error]
  labels: {averaging: Averaging, as_printed: Averaging by (6.1), ols: OLS, tsls: 2SLS, phi: φ, r2: R², sd: SD, rmse: RMSE}
  tables:
    table_3: &table
      title: "Table 3: R² = 0.01"
      where: {r2: 0.01}
      measure: [bias, sd, rmse]
      label: null
      values:
        small: {where: {n: {to: 25}}, estimator: [averaging, ols]}
        large: {where: {n: {from: 26}}, estimator: [averaging, tsls]}
      rows: [model, n, estimator]
      columns: [phi, measure]
      digits: 4
      show_mcse: false
    table_4: {<<: *table, title: "Table 4: R² = 0.1", where: {r2: 0.1}}
  figures:
    okui:
      title: Okui's design, model (c) with R² = 0.1
      where: {r2: 0.1, model: c}
      estimator: [averaging, ols, tsls]
      measure: [bias, sd, rmse]
      x: n
      rows: measure
      columns: phi
  published:
    file: published/chen_jacho_chavez_linton_tables3_4.csv
    title: Tables 3 and 4, published and reproduced
    replications: 5000
    ignore: table
    columns: [phi, measure]
  as_printed: the weights (6.1) as printed
  readings:
    the weights (6.1) as printed: {averaging: as_printed}
    inverse-variance weights as chosen after seeing the tables: {}
  # 2SLS is OLS at n = 15 and 25, so `tsls` is the tables' second row throughout. A gap must show in their four decimals.
  claims:
    - claim: With more instruments than observations, 2SLS is OLS.
      measured: The largest gap between their RMSEs at n = 15 and 25.
      where: {n: [15, 25]}
      measure: rmse
      let: {ols: {estimator: ols}, tsls: {estimator: tsls}}
      value: abs(ols - tsls)
      reduce: {over: [r2, model, phi, n], take: max}
      holds: value < 1e-4
    - claim: The results are much the same in the three models.
      measured: The largest ratio of an estimator's highest RMSE over the models to its lowest.
      estimator: [averaging, tsls]
      measure: rmse
      let: {high: {reduce: {over: model, take: max}}, low: {reduce: {over: model, take: min}}}
      value: high / low
      reduce: {over: [r2, phi, n, estimator], take: max}
      holds: value < 1.1
    - claim: With R² = 0.01 and φ = 0.2, the average has roughly the bias of OLS and 2SLS.
      measured: The largest gap between the biases.
      where: &mild {r2: 0.01, phi: 0.2}
      measure: bias
      let: &both {averaging: {estimator: averaging}, other: {estimator: tsls}}
      value: abs(averaging - other)
      reduce: &most {over: [model, phi, n], take: max}
      holds: value < 0.02
    - claim: There it has a considerably larger variance.
      measured: Its smallest variance relative to theirs.
      where: *mild
      measure: sd
      let: *both
      value: (averaging / other)**2
      reduce: &least {over: [model, phi, n], take: min}
      holds: value > 1.1
      known:
        the weights (6.1) as printed: &same By (6.1) the average has nearly the bias of OLS or 2SLS, and only a little more variance.
    - claim: There it has a larger RMSE.
      measured: Its smallest RMSE relative to theirs.
      where: *mild
      measure: rmse
      let: *both
      value: averaging / other
      reduce: *least
      holds: value > 1.0001
    - claim: With R² = 0.01 and φ = 0.5 or 0.8, the average is less biased than OLS and 2SLS.
      measured: The largest excess of its bias.
      where: &strong {r2: 0.01, phi: [0.5, 0.8]}
      measure: bias
      let: *both
      value: averaging - other
      reduce: *most
      holds: value < -0.0001
      known:
        the weights (6.1) as printed: *same
    - claim: There its RMSE is larger than that of OLS.
      measured: Its smallest relative RMSE at n = 15 and 25.
      where: {<<: *strong, n: [15, 25]}
      measure: rmse
      let: *both
      value: averaging / other
      reduce: *least
      holds: value > 1.0001
    - claim: There its RMSE is similar to that of 2SLS.
      measured: The largest distance of their ratio from 1 at n = 50.
      where: {<<: *strong, n: 50}
      measure: rmse
      let: *both
      value: abs(averaging / other - 1)
      reduce: *most
      holds: value < 0.05
    - claim: Every estimator does better with R² = 0.1.
      measured: The largest change in an RMSE from R² = 0.01.
      estimator: [averaging, tsls]
      measure: rmse
      reduce: [{over: r2, take: change}, {over: [model, phi, n, estimator], take: max}]
      holds: value < 0
    - claim: With R² = 0.1 the average is the less biased in every model, at every φ and n.
      measured: The largest excess of its bias.
      where: {r2: 0.1}
      measure: bias
      let: *both
      value: averaging - other
      reduce: *most
      holds: value < -0.0001
      known:
        the weights (6.1) as printed: *same
    - claim: With R² = 0.1 and φ = 0.8 it has the smaller RMSE.
      measured: Its largest RMSE relative to that of OLS or 2SLS.
      where: {r2: 0.1, phi: 0.8}
      measure: rmse
      let: *both
      value: averaging / other
      reduce: *most
      holds: value < 0.9999
      known:
        the weights (6.1) as printed: *same

quick: {replications: 500}
regression: {model: [b]}
