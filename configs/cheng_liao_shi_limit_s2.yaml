extends: base/cheng_liao_shi_limit.yaml
title: The limit experiment of S2
question: What is the average's asymptotic risk in design S2?
