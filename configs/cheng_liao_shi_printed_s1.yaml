extends: cheng_liao_shi_printed.yaml
title: Design S1 with the algorithm as printed
description: The samples are those of cheng_liao_shi_s1.

dgp:
  draws:
    eta: {dist: exponential, scale: 1}
  equations:
    u: (errors[6] + eta - 1) / 2 # (6.7)

report:
  tables:
    bounds:
      title: Bounds of the relative MSE in S1, as printed
      measure: relative_mse
      estimator: [empirical_optimal, james_stein, pretest]
      values:
        lower: {reduce: {over: [c0, omega], take: min}}
        upper: {reduce: {over: [c0, omega], take: max}}
      digits: 4
