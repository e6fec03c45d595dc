title: "An averaging estimator for two-step M-estimation in semiparametric models: Table 1 and the figures"
question: Does averaging a semiparametric with a parametric estimator lower the risk, and can one still test?
paper: Shi (2024)

parts:
  axis: study
  studies: {main: shi_main.yaml, bootstrap: shi_bootstrap.yaml, literal: shi_every_monomial.yaml}

report:
  headline: figure_1
  labels: {main: "", bootstrap: "", estimate: estimate of β₁}

  tables:
    table_1: &table
      title: "Table 1: rejection rates at the 5% level, and the two-step intervals' relative lengths, for β₁"
      note: >
        Size tests the true value and power tests 0. The length ratio is the true one; the paper's is √n times it.
        The unshifted interval is our inference from that table, and is not valid.
      where: {study: main}
      target: x1[0]
      measure: [size, power, length_ratio]
      estimator: [semiparametric, naive, naive_robust, unshifted, two_step]
      rows: rho
      columns: [estimator, measure]
    dominance:
      title: The condition of Theorem 1, estimated under the identity loss
      note: >
        The theorem needs it at ρ = 0. With four coefficients it holds only if A's four eigenvalues are equal, which they
        are not here. So the average's MSE stays below 1 without the theorem's help. The estimated loss gain would meet it.
      where: {study: main, rho: [0, 0.2, 1]}
      measure: [dominance_margin, dominance_share]
      rows: rho
      columns: measure
    table_1_beta_2: {<<: *table, title: Table 1 for β₂, target: "x1[1]"}
    table_1_beta_3: {<<: *table, title: Table 1 for β₃, target: "x1[2]"}
    table_1_beta_4: {<<: *table, title: Table 1 for β₄, target: "x1[3]"}

  figures:
    figure_1:
      title: "Figure 1: MSE, squared bias and variance, summed over the four coefficients"
      values:
        relative MSE:
          measure: relative_mse
          label: null
          values:
            main: {where: {study: main}, estimator: [semiparametric, parametric, averaged]}
            bootstrap: {where: {study: bootstrap}, estimator: bootstrapped}
        squared bias: {where: {study: main}, measure: squared_bias}
        variance: {where: {study: main}, measure: total_variance}
      x: rho
      x_label: ρ, the size of the nonlinear part
      rows: quantity
      y_limits: {relative MSE: [0, 1.3], squared bias: [-0.2, 6]}
    figure_2:
      title: "Figure 2: the averaged estimate of β₁ and the normal laws that naive inference assumes"
      kind: density
      estimator: averaged
      target: x1[0]
      where: {rho: &shown [0, 0.2, 0.4, 0.6, 0.8, 1]}
      columns: rho
      naive_normal: true
    figure_3:
      title: "Figure 3: the distribution of the weight"
      kind: density
      x: weight
      target: x1[0]
      where: {rho: *shown}
      columns: rho

  published:
    file: published/shi_table1.csv
    title: Table 1, published and reproduced
    note: >
      The paper's formula (3.31) is valid. Our reading of the two-step columns leaves the bias out of the simulated error, which
      is not valid. We inferred it from these numbers, and it comes close to them without being exact.
    replications: 10000
    where: {study: main}
    target: x1[0]
    label: inference
    values:
      semiparametric: {estimator: semiparametric}
      naive: {estimator: naive}
      naive_robust: {estimator: naive_robust}
      two_step: {estimator: unshifted}
    columns: [inference, measure]
    known:
      - cells: {inference: two_step, measure: length_ratio}
        evidence: >
          The published length ratios, 32.9 to 35.3, carry a stray √n: ours are 1.04 to 1.12. Times √1000, ours lie between
          0.1% below and 0.5% above them, which is still beyond Monte Carlo error in 24 of the 27.
      - cells: {inference: two_step, measure: power, rho: 0.05}
        evidence: >
          The two-step power at ρ = 0.05 is 24.6% against our 27.2%, just beyond four standard errors. All 27 of our
          powers lie above the published ones, so the reading that we inferred is not exactly what was run.

  as_printed: the valid interval (3.31) as printed
  readings:
    the valid interval (3.31) as printed: {unshifted: two_step}
    the unshifted interval that we inferred from Table 1: {}
    the valid interval and every monomial to degree 4: {unshifted: two_step, main: literal}

  slips:
    - The text on Figure 3 has the weights concentrate towards one. They tend to zero, as its note and Lemma 1 say.

  claims:
    - claim: "Observation 1: the semiparametric estimator has almost no bias at any ρ."
      measured: Its largest squared bias, as a share of its variance.
      where: &main {study: main}
      estimator: semiparametric
      let: {bias: {measure: squared_bias}, variance: {measure: total_variance}}
      value: bias / variance
      reduce: &largest {over: rho, take: max}
      holds: value < 0.01
    - claim: "Observation 1: the semiparametric estimator's variance stays around 45."
      measured: Its largest distance from 45, as a share of 45. With our basis it drifts from 44.5 to 53.
      where: *main
      estimator: semiparametric
      let: {variance: {measure: total_variance}}
      value: abs(variance / 45 - 1)
      reduce: *largest
      holds: value < 0.2
      known:
        the valid interval and every monomial to degree 4: With 495 terms it is about 3,500.
    - claim: "Observation 1: the parametric estimator's bias grows rapidly."
      measured: Its squared bias at ρ = 0.1, as a multiple of its variance.
      where: {study: main, rho: 0.1}
      estimator: parametric
      let: {bias: {measure: squared_bias}, variance: {measure: total_variance}}
      value: bias / variance
      holds: value > 10
    - claim: "Observation 1: the parametric estimator has a much smaller variance at every ρ."
      measured: Its largest variance, as a share of the semiparametric estimator's.
      where: *main
      measure: total_variance
      let: {small: {estimator: parametric}, large: {estimator: semiparametric}}
      value: small / large
      reduce: *largest
      holds: value < 0.25
    - claim: "Observation 2: the parametric estimator's relative MSE starts from a negligible level."
      measured: Its relative MSE at ρ = 0.
      where: {study: main, rho: 0}
      estimator: parametric
      measure: relative_mse
      holds: value < 0.01
    - claim: "Observation 2: the parametric estimator's relative MSE blows up beyond ρ = 0.6."
      measured: Its smallest relative MSE there.
      where: {study: main, rho: {from: 0.6}}
      estimator: parametric
      measure: relative_mse
      reduce: &smallest {over: rho, take: min}
      holds: value > 2
      known:
        the valid interval and every monomial to degree 4: The series estimator is then so noisy that the parametric one is the better at every ρ.
    - claim: "Observation 3: the average's relative MSE stays below 1 at every ρ."
      measured: The largest relative MSE of the two averages in Figure 1, by influence functions and by the bootstrap.
      measure: relative_mse
      values:
        influence: {where: *main, estimator: averaged}
        bootstrap: {where: {study: bootstrap}, estimator: bootstrapped}
      reduce: {over: [rho, quantity, estimator], take: max}
      holds: value < 1
      known: The bootstrap's average reaches 1.009 ± 0.005. That by influence functions stays below 1.
    - claim: "Observation 4: influence functions and the bootstrap give almost the same weights."
      measured: The largest gap between the two mean weights, on the same samples.
      where: {study: bootstrap}
      measure: mean_weight
      let: {influence: {estimator: averaged}, bootstrap: {estimator: bootstrapped}}
      value: abs(influence - bootstrap)
      reduce: *largest
      holds: value < 0.05
      known: >
        At ρ = 0 the mean weight is 0.50 by influence functions and 0.39 by the bootstrap. The series estimate's SD, about
        3.3, is as large as the coefficients, so Shao's cap with ν = 1 binds often; without the cap the weight is 0.61.
    - claim: "Observation 4: the two averages' relative MSEs differ very little."
      measured: The largest gap between them, on the same samples.
      where: {study: bootstrap}
      measure: relative_mse
      let: {influence: {estimator: averaged}, bootstrap: {estimator: bootstrapped}}
      value: abs(influence - bootstrap)
      reduce: *largest
      holds: value < 0.05
      known: At ρ = 0 they are 0.40 and 0.50, as the weights differ there.
    - claim: As ρ grows, the weights concentrate towards zero (the note to Figure 3).
      measured: The largest change in the mean weight from one of ρ = 0, 0.2, 0.6 and 1 to the next.
      where: {study: main, rho: [0, 0.2, 0.6, 1]}
      estimator: averaged
      measure: mean_weight
      reduce: [{over: rho, take: change}, *largest]
      holds: value < 0
    - claim: "Observation 5: by taking the weight as fixed, the naive normal law fits the average badly at every ρ."
      measured: The average's SD over its mean naive standard error, less 1, where that is least over ρ, for β₁.
      where: *main
      target: x1[0]
      estimator: naive
      let: {sd: {measure: sd}, error: {measure: mean_standard_error}}
      value: sd / error - 1
      reduce: *smallest
      holds: value > 0.1
    - claim: "Observation 6: the naive tests reject too often, for every coefficient."
      measured: Their smallest size at the 5% level. The semiparametric test, with no averaging, has about 10% too.
      where: *main
      estimator: [naive, naive_robust]
      measure: size
      reduce: {over: [rho, target, estimator], take: min}
      holds: value > 0.05 + 4 * mcse
    - claim: "Observation 6: the two naive tests have almost the same size and power."
      measured: The largest gap between their rejection rates for β₁.
      where: *main
      target: x1[0]
      measure: [size, power]
      let: {plain: {estimator: naive}, robust: {estimator: naive_robust}}
      value: abs(plain - robust)
      reduce: {over: [rho, measure], take: max}
      holds: value < 0.01
    - claim: "Observation 6: the two-step test controls its size well."
      measured: Its largest size for β₁, at the 5% level. The paper says so of its own sizes, which reach 6.5%.
      where: *main
      target: x1[0]
      estimator: unshifted
      measure: size
      reduce: *largest
      holds: value < 0.065 + 2 * mcse
    - claim: "Observation 6: the two-step test has decent power."
      measured: Its smallest power for β₁, as a share of the semiparametric test's.
      where: *main
      target: x1[0]
      measure: power
      let: &powers {two_step: {estimator: unshifted}, own: {estimator: semiparametric}}
      value: two_step / own
      reduce: *smallest
      holds: value > 0.5
      known:
        the valid interval (3.31) as printed: >
          The valid interval's power is 16 to 24%, against about 35% for the semiparametric test.
        the valid interval and every monomial to degree 4: Its power is then 6 to 8%, about its size.
    - claim: The two-step interval is much longer than the semiparametric one.
      measured: Their mean length ratio for β₁, averaged over ρ.
      where: *main
      target: x1[0]
      estimator: unshifted
      measure: length_ratio
      reduce: {over: rho, take: mean}
      holds: value > 1.5
      known: >
        The unshifted interval is 4 to 12% longer, and the valid one 20 to 39% on either basis. The paper's ratios of 33 to 35 carry
        a stray √n.
    - claim: The two-step and the semiparametric test have comparable powers.
      measured: The gap between their powers for β₁, averaged over ρ. The paper says so although its own gap reaches 0.1 at small ρ.
      where: *main
      target: x1[0]
      measure: power
      let: *powers
      value: abs(two_step - own)
      reduce: {over: rho, take: mean}
      holds: value < 0.05
      known:
        the valid interval (3.31) as printed: >
          The valid interval's power is 15 points lower on average. Only the unshifted one, which is not valid, has
          comparable power.
        the valid interval and every monomial to degree 4: Its power is then about 7%, against 17%.
