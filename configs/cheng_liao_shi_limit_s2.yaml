extends: base/cheng_liao_shi_limit.yaml
title: The limit experiment of S2
