extends: base/cheng_liao_shi_limit.yaml
title: The limit experiment of S3
question: What is the average's asymptotic risk in design S3?

grid:
  omega: [{directions: binary, size: 5}, {directions: polar, size: 5}]

limit:
  parameters:
    c: c0 * abs(omega)
    z: eye(13)
    exogenous: (z[:5] + roll(z[:5], -1) + z[8:]) / sqrt(3)
    x: concat(exogenous, [concat(zeros(5), ones(3) / 2, ones(5) / sqrt(10))])
    valid: concat(exogenous, z[5:8])
    suspect: z[8:]
