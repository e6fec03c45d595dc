title: "On uniform asymptotic risk of averaging GMM estimators: Table 1 and the figures"
question: Does averaging two GMM estimators lower the risk however invalid the extra instruments are?
paper: Cheng, Liao and Shi (2019)

parts:
  axis: design
  studies:
    S1: cheng_liao_shi_s1.yaml
    S2: cheng_liao_shi_s2.yaml
    S3: cheng_liao_shi_s3.yaml
    S1 as printed: cheng_liao_shi_printed_s1.yaml
    S2 as printed: cheng_liao_shi_printed.yaml
    S3 as printed: cheng_liao_shi_s3_signed.yaml
    S1 limit: cheng_liao_shi_limit_s1.yaml
    S2 limit: cheng_liao_shi_limit_s2.yaml
    S3 limit: cheng_liao_shi_limit_s3.yaml

report:
  headline: figure_1

  tables:
    table_1: &table
      title: "Table 1: lower and upper bounds of the relative MSE"
      where: &designs {design: [S1, S2, S3]}
      estimator: &rules [empirical_optimal, james_stein, pretest]
      measure: relative_mse
      label: bound
      values: &bounds
        lower: {reduce: {over: [c0, omega], take: min}}
        upper: {reduce: {over: [c0, omega], take: max}}
      rows: [n, estimator]
      columns: [design, bound]
      digits: 4
    table_1_truncated:
      <<: *table
      title: Table 1 with the loss truncated at ζ = 1000
      measure: relative_truncated_mse

  figures:
    figure_1:
      title: "Figure 1: the largest relative MSE over 127 directions, in S1 with n = 500"
      where: {design: S1, n: 500}
      estimator: [empirical_optimal, pretest, pretest_05]
      measure: relative_mse
      reduce: &largest {over: omega, take: max}
      x: c0
      x_label: c₀, how invalid the instruments are
      y_label: MSE relative to the conservative estimator
      reference: 1
    figure_2: &risks
      title: "Figure 2: relative MSE over the directions, in S1"
      note: The weight is that of the direction with the largest relative MSE.
      where: {design: S1, n: [100, 500]}
      estimator: *rules
      values:
        largest relative MSE: {measure: relative_mse, reduce: *largest}
        smallest relative MSE: {measure: relative_mse, reduce: {over: omega, take: min}}
        mean weight in the worst direction:
          {estimator: empirical_optimal, measure: mean_weight, reduce: {over: omega, take: max, of: relative_mse}}
      x: c0
      x_label: c₀, how invalid the instruments are
      rows: quantity
      columns: n
      reference: 1
    figure_3: {<<: *risks, title: "Figure 3: relative MSE over the directions, in S2", where: {design: S2, n: [100, 500]}}
    figure_4: {<<: *risks, title: "Figure 4: relative MSE over the directions, in S3", where: {design: S3, n: [100, 500]}}
    figure_c1: {<<: *risks, title: "Figure C.1: relative MSE over the directions, in S1", where: {design: S1, n: [50, 250, 1000]}}
    figure_c2: {<<: *risks, title: "Figure C.2: relative MSE over the directions, in S2", where: {design: S2, n: [50, 250, 1000]}}
    figure_c3: {<<: *risks, title: "Figure C.3: relative MSE over the directions, in S3", where: {design: S3, n: [50, 250, 1000]}}
    figure_c4: &parts
      title: "Figure C.4: the largest squared bias and variance over the directions, in S1"
      note: Both are summed over the six coefficients.
      where: {design: S1, n: [100, 500]}
      estimator: [empirical_optimal, james_stein, pretest, conservative]
      values:
        largest squared bias: {measure: squared_bias, reduce: *largest}
        largest variance: {measure: total_variance, reduce: *largest}
      x: c0
      x_label: c₀, how invalid the instruments are
      rows: quantity
      columns: n
    figure_c5:
      <<: *parts
      title: "Figure C.5: the largest squared bias and variance over the directions, in S2"
      where: {design: S2, n: [100, 500]}
    figure_c6:
      <<: *parts
      title: "Figure C.6: the largest squared bias and variance over the directions, in S3"
      where: {design: S3, n: [100, 500]}
    limit:
      title: The empirical-optimal average at n = 500, beside the limit 1 + g(h) / tr(Σ₁) of Theorem 5.1
      note: The limit holds Ω and G at their values under valid instruments, so it parts from the sample as c₀ grows.
      where: {n: 500}
      estimator: empirical_optimal
      measure: relative_mse
      label: panel
      values:
        S1: &beside
          where: {design: [S1, S1 limit]}
          values:
            largest over the directions: {reduce: *largest}
            smallest over the directions: {reduce: {over: omega, take: min}}
        S2: {<<: *beside, where: {design: [S2, S2 limit]}}
        S3: {<<: *beside, where: {design: [S3, S3 limit]}}
      x: c0
      x_label: c₀, how invalid the instruments are
      rows: quantity
      columns: panel
      reference: 1

  published:
    file: published/cheng_liao_shi_table1.csv
    title: Table 1, published and reproduced
    replications: 10000
    where: *designs
    estimator: *rules
    measure: relative_mse
    label: bound
    values: *bounds
    columns: [design, bound]
    known:
      - cells: {design: S3, n: 50, estimator: empirical_optimal, bound: lower}
        evidence: >
          In S3 at n = 50 the published lower bound of the empirical-optimal average, 0.9302, stands apart from the
          paper's own 0.968 to 0.973 at every other n. It looks like a misprint for 0.9702: ours would then lie
          0.0032 above it, as it does at n = 100, 500 and 1,000.
      - cells: {design: S3, n: 100, estimator: pretest, bound: lower}
        evidence: >
          In S3 at n = 100 the pre-test's lower bound is 0.9990 against our 0.9999. Our minimum falls where the test
          almost always rejects, so its standard error is only 0.0001. Hundreds of other cells lie within 0.003 of 1
          with standard errors up to 0.001, so a minimum over independently drawn cells would fall about that far.

  as_printed: the identity first step and S3's signs as printed
  readings:
    the identity first step and S3's signs as printed: {S1: S1 as printed, S2: S2 as printed, S3: S3 as printed}
    2SLS and S3's absolute values as chosen after seeing Table 1: {}

  claims:
    - claim: In S1, tr(A) is 4 (footnote 27).
      measured: The population value, from the design's moments.
      where: {design: S1 limit, n: 500}
      measure: trace_gain
      reduce: &worst {over: [c0, omega], take: max}
      holds: abs(value - 4) < 5e-5
    - claim: In S2, tr(A) − 4ρmax(A) is 8/3 (footnote 27).
      measured: The population value, from the design's moments.
      where: {design: S2 limit, n: 500}
      measure: dominance_margin
      reduce: *worst
      holds: abs(value - 8 / 3) < 5e-5
    - claim: In S3, tr(A) − 4ρmax(A) is −1.4748 (footnote 28).
      measured: The population value, from the design's moments.
      where: {design: S3 limit, n: 500}
      measure: dominance_margin
      reduce: *worst
      holds: abs(value + 1.4748) < 5e-5
    - claim: In S1 and S2 the asymptotic risk difference g(h) is negative throughout (Theorem 5.2).
      measured: Its largest value over the grid.
      where: {design: [S1 limit, S2 limit], n: 500}
      estimator: empirical_optimal
      measure: mse_difference
      reduce: {over: [design, c0, omega], take: max}
      holds: value < 0
    - claim: In S1 at n = 500 the empirical-optimal average beats the conservative estimator in every cell (Figure 1).
      measured: Its largest relative MSE.
      where: {design: S1, n: 500}
      estimator: empirical_optimal
      measure: relative_mse
      reduce: *worst
      holds: value < 1
    - claim: In S1 at n = 500 the pre-test estimator's MSE is sometimes over 50% above the conservative one's (Figure 1).
      measured: Its largest relative MSE.
      where: {design: S1, n: 500}
      estimator: pretest
      measure: relative_mse
      reduce: *worst
      holds: value > 1.5
    - claim: In S3 the average fails to dominate, but by about 1% only, at n = 500 (Figure 4).
      measured: Its largest relative MSE.
      where: {design: S3, n: 500}
      estimator: empirical_optimal
      measure: relative_mse
      reduce: *worst
      holds: 1 < value < 1.015
      known:
        the identity first step and S3's signs as printed: Its largest relative MSE is then about 1.02.
    - claim: In S1 and S2 the average's smallest relative MSE is below 1 at every c₀ (Figures 2 and 3).
      measured: The largest such minimum over the directions, at n = 100 and 500.
      where: {design: &dominated [S1, S2], n: [100, 500]}
      estimator: empirical_optimal
      measure: relative_mse
      reduce: [{over: omega, take: min}, {over: [design, n, c0], take: max}]
      holds: value < 1
    - claim: In S1 and S2 its largest relative MSE is below 1 when c₀ is small.
      measured: That maximum for c₀ up to 0.1, at n = 100 and 500.
      where: {design: *dominated, n: [100, 500], c0: {to: 0.1}}
      estimator: empirical_optimal
      measure: relative_mse
      reduce: {over: [design, n, c0, omega], take: max}
      holds: value < 1
    - claim: In S1 and S2 its largest relative MSE approaches 1 as c₀ does.
      measured: That maximum at c₀ = 1 and n = 500, in the design where it is lower.
      where: {design: *dominated, n: 500, c0: 1}
      estimator: empirical_optimal
      measure: relative_mse
      reduce: [*largest, {over: design, take: min}]
      holds: abs(value - 1) < 0.05
    - claim: In S1 and S2 the average's lower bound stays far below 1 (Table 1).
      measured: The highest lower bound over the designs and n.
      where: {design: *dominated}
      estimator: empirical_optimal
      measure: relative_mse
      reduce: [&best {over: [c0, omega], take: min}, {over: [design, n], take: max}]
      holds: value < 0.7
    - claim: In S1 and S2 its upper bound approaches 1 as n grows (Table 1).
      measured: The larger distance of the bound from 1 at n = 1,000.
      where: {design: *dominated, n: 1000}
      estimator: empirical_optimal
      measure: relative_mse
      let: {bound: {reduce: *worst}}
      value: abs(bound - 1)
      reduce: {over: design, take: max}
      holds: value < 0.02
    - claim: In S1 at n = 500 the pre-test's largest relative MSE is above 1.5 for c₀ from 0.2 to 0.4 (Figure 2).
      measured: The lowest of those maxima over that range.
      where: {design: S1, n: 500, c0: {from: 0.2, to: 0.4}}
      estimator: pretest
      measure: relative_mse
      reduce: [*largest, {over: c0, take: min}]
      holds: value > 1.5
    - claim: The pre-test's upper bound does not shrink, but stays near 1.61 in S1 and 1.69 in S2.
      measured: The largest distance from those values, at n = 500 and 1,000.
      where: {n: [500, 1000]}
      estimator: pretest
      measure: relative_mse
      let: {s1: {where: {design: S1}, reduce: *worst}, s2: {where: {design: S2}, reduce: *worst}}
      value: maximum(abs(s1 - 1.61), abs(s2 - 1.69))
      reduce: {over: n, take: max}
      holds: value < 0.08
    - claim: In S1 and S2 the restricted James–Stein average reduces the MSE less than the empirical-optimal one.
      measured: The smallest excess of its lower bound, over the designs and n.
      where: {design: *dominated}
      measure: relative_mse
      let: {stein: {estimator: james_stein, reduce: *best}, optimal: {estimator: empirical_optimal, reduce: *best}}
      value: stein - optimal
      reduce: {over: [design, n], take: min}
      holds: value > 0
    - claim: In every design the weight is close to zero at c₀ = 1 and n = 500.
      measured: Its mean in the direction with the largest MSE, in the design where that is highest.
      where: {design: [S1, S2, S3], n: 500, c0: 1}
      estimator: empirical_optimal
      measure: mean_weight
      reduce: [{over: omega, take: max, of: relative_mse}, {over: design, take: max}]
      holds: value < 0.1
    - claim: In S1 and S2 the weight in the worst direction has kinks over c₀ (Figures 2 and 3).
      measured: The largest change in that curve's step from one c₀ to the next, from 0.3 to 0.9, at n = 100 and 500.
      where: {design: *dominated, n: [100, 500], c0: {from: 0.3, to: 0.9}}
      estimator: empirical_optimal
      let:
        bend:
          measure: mean_weight
          reduce: [{over: omega, take: max, of: relative_mse}, {over: c0, take: change}, {over: c0, take: change}]
      value: abs(bend)
      reduce: {over: [design, n, c0], take: max}
      holds: value > 0.01
      known: >
        Our curves are smooth, but for a drop at c₀ = 1. Our cells share their draws, so one direction stays the worst,
        where independent draws would let it change.
    - claim: The pre-test's largest relative MSE has several peaks over c₀ (Figures 2 to 4).
      measured: The number of peaks above 1.1 at n = 500, in the design with the fewest.
      where: {design: [S1, S2, S3], n: 500}
      estimator: pretest
      measure: relative_mse
      let:
        level: {reduce: *largest}
        turn: {let: {step: {reduce: [*largest, &along {over: c0, take: change}]}}, value: sign(step), reduce: *along}
      value: 49 * (turn == -2 and level > 1.1) # 49 values of c₀ can be a peak
      reduce: [{over: c0, take: mean}, {over: design, take: min}]
      holds: value > 1.5
    - claim: Truncating the loss gives very similar results (footnotes 25 and 29).
      measured: The largest change in a relative MSE, at n = 100 and 500.
      where: {design: [S1, S2, S3], n: [100, 500]}
      estimator: *rules
      let: {plain: {measure: relative_mse}, truncated: {measure: relative_truncated_mse}}
      value: abs(plain - truncated)
      reduce: {over: [design, n, c0, omega, estimator], take: max}
      holds: value < 0.02
    - claim: In S3, tr(A) is 0.4916 (footnote 28).
      measured: The population value, from the design's moments.
      where: {design: S3 limit, n: 500}
      measure: trace_gain
      reduce: *worst
      holds: abs(value - 0.4916) < 5e-5
    - claim: In S3 the pre-test and the average gain little even when every instrument is valid.
      measured: Their smallest relative MSE at c₀ = 0.
      where: {design: S3, c0: 0}
      estimator: [empirical_optimal, pretest]
      measure: relative_mse
      reduce: {over: [n, omega, estimator], take: min}
      holds: value > 0.9
    - claim: In S3 at n = 500 the pre-test's MSE reaches 1.4 times the conservative one's.
      measured: Its largest relative MSE.
      where: {design: S3, n: 500}
      estimator: pretest
      measure: relative_mse
      reduce: *worst
      holds: 1.35 <= value < 1.45
    - claim: In S3 the James–Stein average has the conservative estimator's MSE.
      measured: The largest distance of its relative MSE from 1.
      where: {design: S3}
      estimator: james_stein
      measure: relative_mse
      let: {ratio: {}}
      value: abs(ratio - 1)
      reduce: {over: [n, c0, omega], take: max}
      holds: value < 0.002
