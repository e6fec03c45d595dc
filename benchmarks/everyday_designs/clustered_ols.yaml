dgp:
  n: 900
  groups: {firm: 30}
  draws: {a: {dist: normal, per: firm}, b: {dist: normal}, c: {dist: normal, per: firm}, e: {dist: normal}}
  equations: {x: a + b, y: x + c + e}
model: {outcome: y, regressors: [1, x], truth: [0, 1], focus: x, cluster: firm}
estimators:
  classical: {method: ols, errors: classical, model: {cluster: null}}
  clustered: {method: ols, errors: hc0}
report: {measures: [coverage]}
