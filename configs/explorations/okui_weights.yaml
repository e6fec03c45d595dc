extends: ../chen_jacho_chavez_linton_okui.yaml
title: Which weights fit Tables 3 and 4?

grid: {r2: [0.1], model: [a], phi: [0.5]}

estimators:
  optimal: {method: many_iv, homoskedastic: true}
  optimal, own residuals: {method: many_iv, homoskedastic: true, residuals: own}
  inverse variance, robust: {method: many_iv, weights: inverse_variance, residuals: own}

report:
  published: null
  readings: null
  claims: null
  figures: null
  tables:
    table_3: null
    table_4: null
    weights: {measure: [bias, sd], rows: estimator, columns: [measure, n], show_mcse: false}
