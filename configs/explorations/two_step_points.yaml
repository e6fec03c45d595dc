extends: ../base/shi.yaml
title: How many points d does the two-step interval need?
replications: 200
block: 25

grid:
  rho: [0, 0.3, 1.3]
  points: [4, 8, 16, 24, 64, 256, 2048]

estimators:
  two_step: {method: average, robust: semiparametric, efficient: parametric, rule: general, interval: two_step, points: points, clip: false, draws: 1000}

report:
  baseline: semiparametric
  measures: [{measure: relative_length, estimators: [two_step]}]
  tables:
    lengths: {title: Length relative to the semiparametric interval, target: "x1[0]", rows: points, columns: rho, digits: 4, show_mcse: false}
