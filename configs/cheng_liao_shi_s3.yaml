extends: base/cheng_liao_shi.yaml
title: "Design S3: one endogenous regressor, where the dominance condition fails"
question: How much can the average lose when its dominance condition fails?

grid:
  omega: [{directions: binary, size: 5}, {directions: polar, size: 5}]

dgp:
  parameters:
    theta: 2.5 * ones(6)
    c: c0 * abs(omega) # our reading: signed directions miss Table 1
  draws:
    base: {dist: normal, size: 5} # Z1 to Z5
    z: {dist: normal, size: 3} # Z6 to Z8
    w: {dist: normal, size: 5} # Z9 to Z13
    errors: {dist: normal, cov: "block(eye(5), 0.25 * ones(5, 1), 0.25 * ones(1, 5), eye(1))"} # (6.13)
  equations:
    eps: errors[:5]
    u: errors[5]
    exogenous: (base + roll(base, -1) + w) / sqrt(3) # (6.14)
    endogenous: sum(z) / 2 + sum(w + eps) / sqrt(10) # (6.15)
    q: sqrt(1 - c**2) * w + c * (eps + u) # (6.16)
    y: dot(concat(exogenous, endogenous), theta) + u

model:
  regressors: [exogenous, endogenous]
  instruments: [exogenous, z]
