# Every released key of a report. Some samples have a constant dummy, so failures are stored too.
title: Exhibits
replications: 40
grid: {n: [12, 30], rho: [0, 0.3, 0.6]}
dgp:
  draws: {d: {dist: bernoulli, p: 0.15}, z: {dist: normal}, v: {dist: normal}, e: {dist: normal}}
  equations: {x: 2 * z + v, y: x + e + rho * v}
model: {outcome: y, regressors: [1, x, d], instruments: [1, z, d], truth: [0, 1, 0], focus: 2 * x + 0 * const}
estimators:
  iv: {method: 2sls}
  ols: {method: ols}
  averaged: {method: average, robust: iv, efficient: ols, rule: general}
report:
  baseline: iv
  measures: [bias, relative_mse]
  keep_draws: [averaged]
  labels: {rho: ρ}
  headline: lines
  tables:
    plain: {title: Bias, note: A note., measure: bias, target: 2 * x + 0 * const, rows: [n, rho], columns: estimator, digits: 4, show_mcse: false}
    reduced:
      estimator: ols
      label: what
      values:
        worst: {measure: bias, reduce: {over: rho, take: max, of: relative_mse}}
        least: {measure: bias, reduce: {over: rho, take: min}}
        crossing: {measure: relative_mse, reduce: {over: rho, take: crossing, level: 1.1}}
        step: {measure: bias, reduce: [{over: rho, take: change}, {over: rho, take: mean}]}
    derived: {where: {rho: {from: 0.3, to: 0.6}}, measure: bias, let: {a: {estimator: ols}, b: {estimator: iv}}, value: (a - b) * n}
  figures:
    lines: {kind: lines, measure: relative_mse, x: rho, columns: n, y_label: risk, y_limits: [0.1, 3], log_y: true, reference: 1}
    loop: {kind: nested_loop, measure: bias}
    density: {kind: density, x: estimate, where: &one {n: 30, rho: 0}, naive_normal: true}
    zip: {kind: zip, where: *one}
  published:
    file: theirs.csv
    title: Theirs
    note: Made up for this test.
    replications: 100
    measure: bias
    rename: {size: n}
    ignore: table
    columns: estimator
    known: [{cells: {estimator: iv}, evidence: A planted misprint.}]
  claims:
    - {claim: OLS is biased., measured: Its bias., where: {n: 30, rho: 0.6}, estimator: ols, measure: bias, holds: value > 2 * mcse}
    - {claim: OLS is not., where: {n: 30, rho: 0.6}, estimator: ols, measure: bias, holds: abs(value) < mcse, known: It is.}
