extends: base/cheng_liao_shi.yaml
title: "Design S2: six endogenous regressors and normal errors"
question: Does the average dominate when the errors are normal?

dgp:
  parameters:
    theta: 2.5 * ones(6)
    c: c0 * omega
  draws:
    z: {dist: normal, size: 12}
    w: {dist: normal, size: 6} # Z13 to Z18
    errors: {dist: normal, cov: "block(eye(6), 0.25 * ones(6, 1), 0.25 * ones(1, 6), eye(1))"} # (6.6)
  equations:
    eps: errors[:6]
    u: errors[6] # (6.8)
    x: (z[:6] + z[6:]) / 2 + w + eps # (6.5)
    q: sqrt(1 - c**2) * w + c * (eps + u) # (6.9)
    y: dot(x, theta) + u # (6.4)
