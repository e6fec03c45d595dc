extends: ../base/shi.yaml
title: Which basis and error type fit Shi's semiparametric estimator?
description: The paper reports a total variance near 45, and for the first coefficient size near 9.7% and power near 34.7%.
replications: 4000

grid:
  rho: [0.5]
  errors: [hc0, hc1, hc3, classical]

estimators:
  semiparametric: null
  parametric: null
  averaged: null
  degree 2 + own 4 (61): {<<: &series {method: series, variables: [x1, x2], errors: errors}, degree: 2, own_powers: 4}
  degree 3 (165): {<<: *series, degree: 3}
  degree 3 + own 4 (173): {<<: *series, degree: 3, own_powers: 4}
  degree 3 two-way + own 4 (117): {<<: *series, degree: 3, interactions: 2, own_powers: 4}
  degree 4 two-way (201): {<<: *series, degree: 4, interactions: 2}
  degree 4 within each pair (57):
    {<<: *series, degree: 4, groups: [["x1[0]", "x2[0]"], ["x1[1]", "x2[1]"], ["x1[2]", "x2[2]"], ["x1[3]", "x2[3]"]]}
  degree 4 within X1 and within X2 (139): {<<: *series, degree: 4, groups: [[x1], [x2]]}
  own 4 (33): {<<: *series, degree: 4, interactions: 1}

report:
  measures: [total_variance, {measure: rejection_rate, name: size}, {measure: rejection_rate, name: power, value: 0}]
  tables:
    bases:
      title: Total variance, and the size and power of the test of the first coefficient
      values:
        variance: {measure: total_variance, target: all, where: {errors: hc0}}
        size: {measure: size, target: "x1[0]"}
        power: {measure: power, target: "x1[0]"}
      rows: estimator
      columns: [quantity, errors]
      show_mcse: false
