extends: base/cheng_liao_shi_limit.yaml
title: The limit experiment of S1
question: What is the average's asymptotic risk in design S1?

limit:
  parameters:
    variance: 1 / 2
    endogeneity: 5 / 8
