extends: base/newey.yaml
title: Newey's endogenous dummy (Tables 1 and 2)
question: Does averaging many exactly identified IV estimators match Newey's series estimator?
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
      x_label: τ, the number of instruments
      rows: measure
      columns: [basis, n]
  published:
    file: published/chen_jacho_chavez_linton_tables1_2.csv
    title: Tables 1 and 2, published and reproduced
    note: >
      The paper's "Bias" is compared with the median bias. A bias of zero would match 86 of these 96 biases, so their
      matches are weak evidence. The paper states 5,000 replications. We infer about 1,000, and allow for that much noise.
    replications: 5000
    inferred_replications: 1000
    ignore: table
    label: measure
    values: {bias: {measure: median_bias}, sd: {measure: sd}, rmse: {measure: rmse}}
    columns: [estimator, measure]
    undefined:
      - cells:
          - {tau: 2, measure: [sd, rmse]}
          - {tau: 3, estimator: newey, measure: [sd, rmse]}
        evidence: >
          At τ = 2 both estimators are exactly identified IV, and at τ = 3 Newey's has one spare instrument. Neither has a
          variance then, so an SD or an RMSE estimates nothing, although the simulated ones are mostly close to the paper's.
    known:
      - cells: {table: 2, estimator: averaging, tau: [3, 4, 5], measure: [sd, rmse]}
        evidence: >
          Table 2's column (B) for τ ≥ 3 has SDs of 0.365 to 0.410 at n = 100 and 0.244 to 0.271 at n = 200, below the
          efficiency bounds of 0.424 and 0.300.
      - cells: {table: 1, estimator: averaging, tau: [3, 4, 5], measure: [sd, rmse]}
        evidence: >
          Table 1's column (B) grows with τ, to an SD of about 0.67 at n = 100, where ours stays near 0.45. The printed
          weights do not exist, because V is singular, and none of eleven readings of them gives that pattern.
  as_printed: the mean bias and 5000 replications as printed
  readings:
    the mean bias and 5000 replications as printed: {median_bias: bias}
    the median bias and 1000 replications as we inferred from the tables: {}
  slips:
    - The text has the average beat Newey's estimator for τ = 2 in Table 2. There the two are one estimator, as that table shows.
  claims:
    - claim: For low τ the average's RMSE is roughly that of Newey's estimator.
      measured: The largest distance of their ratio from 1, for τ = 2 and 3.
      where: {tau: [2, 3]}
      measure: rmse
      let: &both {averaging: {estimator: averaging}, newey: {estimator: newey}}
      value: abs(averaging / newey - 1)
      reduce: {over: [basis, phi, n, tau], take: max}
      holds: value < 0.15
    - claim: Both estimators' biases are small.
      measured: The largest absolute mean or median bias, as a share of the SD.
      let: {mean_bias: {measure: bias}, median_bias: {measure: median_bias}, sd: {measure: sd}}
      value: maximum(abs(mean_bias), abs(median_bias)) / sd
      reduce: {over: [basis, phi, n, tau, estimator], take: max}
      holds: value < 1 / 3
    - claim: Newey's estimator grows more precise with τ.
      measured: The largest change in its SD from τ = 2 to τ = 5.
      where: &ends {tau: [2, 5]}
      estimator: newey
      measure: sd
      reduce: [&change {over: tau, take: change}, {over: [basis, phi, n], take: max}]
      holds: value < 0
    - claim: The average grows less precise with τ.
      measured: The smallest change in its SD from τ = 2 to τ = 5, in Table 1.
      where: {<<: *ends, basis: power}
      estimator: averaging
      measure: sd
      reduce: [*change, {over: [phi, n], take: min}]
      holds: value > 0
      known: >
        Our average's SD falls from τ = 2 to 3, and then moves by under 2%. The rise belongs to Table 1's column (B), which no
        reading recovers.
    - claim: In Table 2 the average beats Newey's estimator for τ = 3 at n = 200.
      measured: Its largest RMSE relative to Newey's, over φ.
      where: {basis: bounded_power, tau: 3, n: 200}
      measure: rmse
      let: *both
      value: averaging / newey
      reduce: {over: phi, take: max}
      holds: value < 1
      known: >
        The two RMSEs are within 1% of each other. The paper's gap belongs to Table 2's column (B), whose SDs lie below
        the efficiency bound.

quick: {replications: 500}
regression: {phi: [0.5]}
