extends: shi_main.yaml
title: The same with every monomial to degree 4
question: Do the paper's statements hold if its "polynomials up to the fourth order" are taken literally?
description: >
  The basis has 495 terms for 1,000 rows. The paper's own table rules this reading out; it shows which statements depend
  on the basis that we chose. It is slow, so it has few replications and fewer values of ρ.
replications: 500

grid:
  rho: [0, 0.1, 0.2, 0.6, 1, 1.3]

estimators:
  semiparametric: {method: series, variables: [x1, x2], degree: 4, errors: hc0, interval: normal}

report:
  keep_draws: []
  tables:
    risk: {title: Relative MSE and mean weight with every monomial, measure: [relative_mse, mean_weight], estimator: [parametric, averaged]}

quick: {replications: 20, grid.rho: [0, 0.6]}
regression: {rho: [0.1]}
