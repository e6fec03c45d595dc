extends: base/newey.yaml
title: Newey's endogenous dummy (Tables 1 and 2)
description: >
  With τ = 2 both estimators are the same exactly identified IV estimator, which has no finite moments: its SD and RMSE,
  and their standard errors, do not settle as replications grow. Read the median measures beside them.

estimators:
  newey: {method: series_iv}
  averaging: {method: many_iv, weights: optimal}

report:
  headline: precision
  measures: [bias, median_bias, sd, rmse, median_absolute_error]
  labels:
    newey: (A) Newey
    averaging: (B) Averaging
    phi: φ
    power: powers
    bounded_power: bounded powers
    tau: τ
    median_bias: median bias
    median_absolute_error: median absolute error
    sd: SD
    rmse: RMSE
  tables:
    table_1: &table
      title: "Table 1: powers of x"
      note: The paper's "Bias" is read as the median. At τ = 2 the SD and RMSE estimate moments that do not exist.
      where: {basis: power}
      measure: [median_bias, sd, rmse]
      rows: [phi, tau]
      columns: [n, estimator, measure]
      show_mcse: false
    table_2:
      title: "Table 2: powers of x / (1 + |x|), beside the efficiency bound"
      note: The bound on the SD is 1 / √(n Var Φ(1 + X)), by Gauss–Hermite quadrature.
      where: {basis: bounded_power}
      values:
        median bias: {measure: median_bias}
        SD: {measure: sd}
        RMSE: {measure: rmse}
        bound:
          measure: sd
          estimator: averaging
          value: >-
            (n * (dot(normal_weights(60), normal_cdf(1 + normal_nodes(60))**2)
            - dot(normal_weights(60), normal_cdf(1 + normal_nodes(60)))**2))**-0.5
      rows: [phi, tau]
      columns: [n, estimator, quantity]
      show_mcse: false
    medians:
      title: Measures that exist for every τ, and the mean bias
      measure: [median_bias, median_absolute_error, bias]
      rows: [basis, phi, n, tau]
  figures:
    precision:
      title: Precision of the slope in Newey's design, with φ = 0.5
      where: {phi: 0.5}
      measure: [median_absolute_error, sd]
      x: tau
      rows: measure
      columns: [basis, n]
  published:
    file: published/chen_jacho_chavez_linton_tables1_2.csv
    title: Tables 1 and 2, published and reproduced
    note: The paper's "Bias" is compared with the median bias.
    replications: 5000
    ignore: table
    label: measure
    values: {bias: {measure: median_bias}, sd: {measure: sd}, rmse: {measure: rmse}}
    columns: [estimator, measure]
    known:
      - cells: {table: 2, estimator: averaging, tau: [3, 4, 5], measure: [sd, rmse]}
        evidence: >
          Table 2's column (B) for τ ≥ 3 has SDs of 0.365 to 0.410 at n = 100 and 0.244 to 0.271 at n = 200, below the
          efficiency bounds of 0.424 and 0.300. They are near the SD of the intercept, which is 0.36 at n = 100.
      - cells: {table: 2, estimator: averaging, tau: 5, measure: bias, phi: [0.5, 0.8]}
        evidence: >
          These biases belong to Table 2's column (B), whose SDs show that it is not an efficient estimate of the slope.
      - cells: {table: 1, estimator: averaging, tau: [3, 4, 5], measure: [sd, rmse]}
        evidence: >
          Table 1's column (B) grows with τ, to an SD of about 0.67 at n = 100, where ours stays near 0.45. The printed
          weights do not exist, because V is singular, and none of eleven readings of them gives that pattern.
      - cells:
          - {phi: 0.8, n: 200, estimator: newey, measure: [sd, rmse]}
          - {phi: 0.8, n: 200, estimator: averaging, tau: 2, measure: [sd, rmse]}
        evidence: >
          At φ = 0.8 and n = 200 the published SDs are 6 to 8% above ours. They are also about 10% above the paper's own
          at φ = 0.2 and 0.5, although the asymptotic variance does not depend on φ; ours barely move with φ.

quick: {replications: 500}
regression: {phi: [0.5]}
