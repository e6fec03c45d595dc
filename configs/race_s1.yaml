extends: race_s2.yaml
title: "Every vector rule on the whole grid of S1"
question: Does the bound on the loss hold with skewed errors?

dgp:
  draws:
    eta: {dist: exponential, scale: 1}
  equations:
    u: (errors[6] + eta - 1) / 2
