extends: base/tian.yaml
title: "Focused moment selection for CUE: Figures 1 to 7"
question: Does a focused criterion choose well between a valid and a full set of moments?
description: >
  CUE has no moments, so its RMSE is driven by the few estimates on the edge of Θ = θ₀ ± 10. The table of edge shares
  and the figure of median errors show what the RMSE hides.

estimators:
  fmsc_at_valid: {method: select, among: [valid, full], rule: fmsc, omega: valid}
  fmsc_zero: {method: select, among: [valid, full], rule: fmsc, omega: own, valid_bias: zero}
  aic: {method: select, among: [valid, full], rule: aic}
  bic: {method: select, among: [valid, full], rule: bic}
  gmm_valid: &gmm {method: gmm, first_step: 2sls, first_step_moments: own, centred: false, errors: hc0}
  gmm_full: {<<: *gmm, use_suspect: true}
  gmm_fmsc: {method: select, among: [gmm_valid, gmm_full], rule: fmsc, omega: own}
  gmm_fmsc_at_valid: {method: select, among: [gmm_valid, gmm_full], rule: fmsc, omega: valid}

report:
  headline: figure_2
  measures:
    - relative_rmse
    - {measure: bias, estimators: [fmsc, gmm_fmsc, fmsc_at_valid, gmm_fmsc_at_valid]}
    - {measure: median_bias, estimators: &selected [fmsc, gmm_fmsc]}
    - {measure: median_absolute_error, estimators: [valid, full, fmsc, aic, bic]}
    - {measure: edge_share, estimators: [valid, full, fmsc]}
    - mean_weight
  labels: {fmsc_at_valid: "FMSC, Ω at the valid estimate", fmsc_zero: "FMSC, valid bias set to 0", gmm_fmsc: FMSC with GMM}

  tables:
    readings:
      title: RMSE of three readings of FMSC, relative to the valid CUE, over p, γ and ρ
      estimator: [fmsc, fmsc_at_valid, fmsc_zero]
      measure: relative_rmse
      values:
        mean at ρ = 0: {where: {rho: 0}, reduce: {over: [p, gamma], take: mean}}
        worst cell: {reduce: {over: [p, gamma, rho], take: max}}
      rows: estimator
      columns: [quantity, n]
      digits: 2
      show_mcse: false
    edges:
      title: The largest share of estimates on the edge of Θ, over γ and ρ
      measure: edge_share
      reduce: {over: [gamma, rho], take: max}
      digits: 4
    cut_offs:
      title: The ρ at which the full estimator's RMSE passes the valid one's
      note: 0.5 means that it does not within the grid.
      estimator: full
      measure: relative_rmse
      reduce: &cut_off {over: rho, take: crossing, level: 1}
      columns: n

  figures:
    figure_1: &estimators
      title: "Figure 1: RMSE relative to the valid CUE, with p = 5"
      where: {p: 5}
      estimator: [valid, full, fmsc]
      measure: relative_rmse
      x: rho
      x_label: ρ, how invalid w is
      rows: gamma
      columns: n
      y_limits: [0.2, 1.8]
    figure_2: {<<: *estimators, title: "Figure 2: RMSE relative to the valid CUE, with p = 10", where: {p: 10}}
    figure_3: {<<: *estimators, title: "Figure 3: RMSE relative to the valid CUE, with p = 15", where: {p: 15}}
    figure_4: &criteria
      <<: *estimators
      title: "Figure 4: RMSE after selection, relative to the valid CUE, with p = 5"
      estimator: [fmsc, aic, bic]
      y_limits: [0.4, 1.4]
      reference: 1
    figure_5: {<<: *criteria, title: "Figure 5: RMSE after selection, relative to the valid CUE, with p = 10", where: {p: 10}}
    figure_6: {<<: *criteria, title: "Figure 6: RMSE after selection, relative to the valid CUE, with p = 15", where: {p: 15}}
    figure_7:
      title: "Figure 7: bias after FMSC selection with CUE and with efficient GMM, for γ = 0.4"
      note: The paper's figure is of a relative bias, which it does not define. Ours is of the bias itself.
      where: {gamma: 0.4}
      estimator: *selected
      measure: [bias, median_bias]
      x: rho
      rows: p
      columns: n
      y_label: bias
      reference: 0
    medians:
      title: Median absolute error, with p = 10
      where: {p: 10}
      estimator: [valid, full, fmsc, bic]
      measure: median_absolute_error
      x: rho
      x_label: ρ, how invalid w is
      rows: gamma
      columns: n
      y_limits: [0, 0.6]

  as_printed: Ω at the valid estimate as in the theorems
  readings:
    Ω at the valid estimate as in the theorems: {fmsc: fmsc_at_valid, gmm_fmsc: gmm_fmsc_at_valid}
    equation (7) as chosen after seeing the results: {}

  claims:
    - claim: For every γ and n, the full estimator has the lower RMSE when ρ is small enough.
      measured: Its largest relative RMSE at ρ = 0.
      where: {rho: 0}
      estimator: full
      measure: relative_rmse
      reduce: {over: [p, n, gamma], take: max}
      holds: value < 1
    - claim: The cut-off in ρ falls as n grows.
      measured: The largest change from one n to the next, in the cut-off averaged over p and γ.
      estimator: full
      measure: relative_rmse
      reduce: [*cut_off, {over: [p, gamma], take: mean}, {over: n, take: change}, {over: n, take: max}]
      holds: value < 0
    - claim: The cut-off in ρ rises with γ.
      measured: The smallest change from one γ to the next, in the cut-off averaged over p and n.
      estimator: full
      measure: relative_rmse
      reduce: [*cut_off, {over: [p, n], take: mean}, {over: gamma, take: change}, {over: gamma, take: min}]
      holds: value > 0
    - claim: The results are similar with few and with many moments.
      measured: The share of the values of n, γ and ρ at which p = 5 and p = 15 agree on which of the two estimators is the better.
      estimator: full
      measure: relative_rmse
      let: {few: {where: {p: 5}}, many: {where: {p: 15}}}
      value: (few < 1) == (many < 1)
      reduce: {over: [n, gamma, rho], take: mean}
      holds: value > 0.75
    - claim: FMSC's RMSE behaves more like that of whichever of the two estimators has the lower one.
      measured: The share of cells in which it is nearer to the lower, among those where that is at most 0.8 of the other.
      measure: relative_rmse
      let:
        clear: {let: &envelope {selected: {estimator: fmsc}, full: {estimator: full}}, value: "full <= 0.8 or full >= 1.25", reduce: &everywhere {over: [p, n, gamma, rho], take: mean}}
        nearer: {let: *envelope, value: "(full <= 0.8 or full >= 1.25) and selected < (1 + full) / 2", reduce: *everywhere}
      value: nearer / clear
      holds: value > 0.75
    - claim: Where the full estimator is the better, FMSC comes closer to the lower envelope as the gap between the two grows.
      measured: Its mean distance from the envelope where the better RMSE is at most 0.8 of the other, less that in the other cells. The paper excepts small n.
      where: {n: {from: 250}}
      measure: relative_rmse
      let:
        wide: {let: *envelope, value: "full <= 0.8", reduce: *everywhere}
        wide_distance: {let: *envelope, value: "(full <= 0.8) * (selected - minimum(1, full))", reduce: *everywhere}
        narrow: {let: *envelope, value: "0.8 < full < 1", reduce: *everywhere}
        narrow_distance: {let: *envelope, value: "(0.8 < full < 1) * (selected - minimum(1, full))", reduce: *everywhere}
      value: wide_distance / wide - narrow_distance / narrow
      holds: value < 0
      known: FMSC keeps the valid estimator in many samples, so its distance from the envelope grows with the gap.
    - claim: Where the valid estimator is the better, FMSC comes closer to the lower envelope as the gap between the two grows.
      measured: The same over those cells.
      where: {n: {from: 250}}
      measure: relative_rmse
      let:
        wide: {let: *envelope, value: "full >= 1.25", reduce: *everywhere}
        wide_distance: {let: *envelope, value: "(full >= 1.25) * (selected - minimum(1, full))", reduce: *everywhere}
        narrow: {let: *envelope, value: "1 <= full < 1.25", reduce: *everywhere}
        narrow_distance: {let: *envelope, value: "(1 <= full < 1.25) * (selected - minimum(1, full))", reduce: *everywhere}
      value: wide_distance / wide - narrow_distance / narrow
      holds: value < 0
      known:
        Ω at the valid estimate as in the theorems: >
          Now and then FMSC selects a full CUE on the edge of Θ, and it does so where the gap is widest.
    - claim: FMSC's RMSE curve cannot attain the lower envelope.
      measured: Its curve's largest ratio to the envelope over ρ, at the p, γ and n ≥ 250 where that is least. The paper excepts small n.
      where: {n: {from: 250}}
      measure: relative_rmse
      let: *envelope
      value: selected / minimum(1, full)
      reduce: [{over: rho, take: max}, {over: [p, n, gamma], take: min}]
      holds: value > 1 + 4 * mcse
    - claim: FMSC can gain much over the valid estimator when that is weak and ρ is small.
      measured: Its relative RMSE at ρ = 0, averaged over p and γ, at the n where that is lowest.
      where: {rho: 0}
      estimator: fmsc
      measure: relative_rmse
      reduce: [{over: [p, gamma], take: mean}, {over: n, take: min}]
      holds: value < 0.8
    - claim: At small n, FMSC sometimes beats both the valid and the full estimator.
      measured: Its smallest ratio to the envelope for n ≤ 100.
      where: {n: {to: 100}}
      measure: relative_rmse
      let: *envelope
      value: selected / minimum(1, full)
      reduce: {over: [p, n, gamma, rho], take: min}
      holds: value < 1 - 4 * mcse
    - claim: At small n, AIC and BIC are erratic.
      measured: The lower of their worst relative RMSEs at n = 50, less FMSC's worst.
      where: {n: 50}
      measure: relative_rmse
      let:
        bic: {estimator: bic, reduce: &worst {over: [p, gamma, rho], take: max}}
        aic: {estimator: aic, reduce: *worst}
        fmsc: {estimator: fmsc, reduce: *worst}
      value: minimum(aic, bic) - fmsc
      holds: value > 0
    - claim: At small n, FMSC can beat both AIC and BIC at every ρ.
      measured: Its largest excess over the better of them, at the p, γ and n ≤ 100 where that is least.
      where: {n: {to: 100}}
      measure: relative_rmse
      let: &three {bic: {estimator: bic}, aic: {estimator: aic}, fmsc: {estimator: fmsc}}
      value: fmsc - minimum(aic, bic)
      reduce: [{over: rho, take: max}, {over: [p, n, gamma], take: min}]
      holds: value < 0
    - claim: In larger samples FMSC and AIC beat BIC at moderate ρ.
      measured: BIC's excess over the worse of them, averaged over ρ from 0.15 to 0.3, and over p, γ and n ≥ 250.
      where: {n: {from: 250}, rho: {from: 0.15, to: 0.3}}
      measure: relative_rmse
      let: *three
      value: bic - maximum(aic, fmsc)
      reduce: *everywhere
      holds: value > 0
    - claim: In larger samples BIC beats FMSC and AIC at the smallest ρ.
      measured: The largest excess of its relative RMSE over the better of them, at ρ = 0 and n ≥ 250.
      where: {rho: 0, n: {from: 250}}
      measure: relative_rmse
      let: *three
      value: bic - minimum(aic, fmsc)
      reduce: {over: [p, n, gamma], take: max}
      holds: value < 0
    - claim: In larger samples BIC has the worst peak RMSE.
      measured: The smallest excess of its peak over ρ above the higher of FMSC's and AIC's, for n ≥ 250.
      where: {n: {from: 250}}
      measure: relative_rmse
      let:
        bic: {estimator: bic, reduce: &peak {over: rho, take: max}}
        aic: {estimator: aic, reduce: *peak}
        fmsc: {estimator: fmsc, reduce: *peak}
      value: bic - maximum(aic, fmsc)
      reduce: {over: [p, n, gamma], take: min}
      holds: value > 0
      known:
        Ω at the valid estimate as in the theorems: >
          FMSC has the worst peak, a relative RMSE of 4.1, because it now and then selects a full CUE on the edge of Θ.
    - claim: After selection, efficient GMM is typically much more biased than CUE.
      measured: The share of cells in which its absolute bias is over 1.5 times CUE's.
      measure: bias
      let: &biases {gmm: {estimator: gmm_fmsc}, cue: {estimator: fmsc}}
      value: abs(gmm) > 1.5 * abs(cue)
      reduce: *everywhere
      holds: value > 0.5
    - claim: GMM's excess bias grows with p.
      measured: The smallest change from one p to the next, in that excess averaged over n, γ and ρ.
      measure: bias
      let: *biases
      value: abs(gmm) - abs(cue)
      reduce: [{over: [n, gamma, rho], take: mean}, {over: p, take: change}, {over: p, take: min}]
      holds: value > 0
    - claim: GMM's larger bias carries into a larger MSE after selection.
      measured: The share of cells in which its RMSE is above CUE's.
      measure: relative_rmse
      let: *biases
      value: gmm > cue
      reduce: *everywhere
      holds: value > 0.5
      known: >
        GMM after selection has the lower RMSE in 396 of 396 cells with equation (7), and in 393 with Ω at the valid
        estimate. CUE has no moments, and its spread outweighs GMM's bias.

quick: {replications: 100, grid.rho: {from: 0, to: 0.5, step: 0.1}}
regression: {gamma: [0.4], rho: [0, 0.15]}
