extends: cheng_liao_shi_s2.yaml
title: Design S2 with the algorithm as printed
question: Does the algorithm as printed give the paper's Table 1?
description: >
  An identity-weighted first step on the valid moments gives the centred Ω that weights both estimators.
  The samples are those of cheng_liao_shi_s2.

grid:
  n: [50, 100]

estimators:
  conservative: {method: gmm, first_step: identity, centred: true, errors: hc0}
  aggressive: {method: gmm, use_suspect: true, first_step: identity, centred: true, errors: hc0}

report:
  measures: [relative_mse]
  tables:
    dominance: null
    bounds:
      title: Lower and upper bounds of the relative MSE
      estimator: [empirical_optimal, james_stein, pretest]
      values:
        lower: {reduce: {over: [c0, omega], take: min}}
        upper: {reduce: {over: [c0, omega], take: max}}
      digits: 4

quick: {replications: 500, grid.n: [50]}
regression: {n: [50]}
