# What this release added for plug-ins. It is also a model for data with these columns.
title: Plug-ins
seed: 12
replications: 10
grid: {n: [80]}
dgp:
  groups: {unit: 2}
  draws: {u: {dist: normal}, e: {dist: normal}}
  equations: {y: "clipped(u, 1) + centred(e)"}
model: {outcome: y, regressors: ["clipped(u, 1)"], truth: 1, cluster: unit}
estimators:
  ols: {method: ols}
  mine: {method: by_cluster}
report:
  confidence: 0.9
  measures: [bias, interval_length]
  tables: {bias: {measure: bias}}
