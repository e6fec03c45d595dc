extends: race_s2.yaml
title: "Every vector rule on the whole grid of S3"
question: Does the bound on the loss hold where the dominance condition fails?

grid:
  omega: [{directions: binary, size: 5}, {directions: polar, size: 5}]

dgp:
  parameters:
    c: violation * abs(omega)
  draws:
    base: {dist: normal, size: 5}
    z: {dist: normal, size: 3}
    w: {dist: normal, size: 5}
    errors: {dist: normal, cov: "block(eye(5), 0.25 * ones(5, 1), 0.25 * ones(1, 5), eye(1))"}
  equations:
    eps: errors[:5]
    u: errors[5]
    exogenous: (base + roll(base, -1) + w) / sqrt(3)
    x: concat(exogenous, endogenous)
    endogenous: sum(z) / 2 + sum(w + eps) / sqrt(10)

model: {regressors: [exogenous, endogenous], instruments: [exogenous, z]}
