extends: cheng_liao_shi_s2.yaml
title: "Design S1: six endogenous regressors and skewed errors"
question: Does the average dominate when the errors are skewed?

dgp:
  draws:
    eta: {dist: exponential, scale: 1}
  equations:
    u: (errors[6] + eta - 1) / 2 # (6.7)

estimators:
  pretest_05: {method: average, robust: conservative, efficient: aggressive, rule: j_pretest, level: 0.05}
