title: Okui's many instruments (Tables 3 and 4)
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
  ols: {method: ols}
  tsls: {method: 2sls}

report:
  measures: [bias, sd, rmse, median_bias, median_absolute_error]
  labels: {averaging: Averaging, ols: OLS, tsls: 2SLS, phi: φ, r2: R², sd: SD, rmse: RMSE}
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

quick: {replications: 500}
regression: {model: [b]}
