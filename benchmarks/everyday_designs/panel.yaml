dgp:
  n: 1000
  groups: {firm: 10}
  draws: {a: {dist: normal, per: firm}, v: {dist: normal}, e: {dist: normal}}
  equations: {year: position(firm), x: a + 0.1 * year + v, y: x + a + 0.2 * year + e}
model: {outcome: y, regressors: [x], truth: [1], absorb: [firm, year], cluster: firm}
estimators: {within: {method: ols, errors: hc1}}
report: {measures: [mse, coverage]}
