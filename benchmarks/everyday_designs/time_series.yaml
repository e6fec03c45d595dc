dgp:
  n: 400
  draws: {v: {dist: normal}, e: {dist: normal}}
  equations: {x: "ar(v, 0.7)", y: "x + ar(e, 0.5)"}
model: {outcome: y, regressors: [1, x], truth: [0, 1], focus: x, hac: 6}
estimators: {newey_west: {method: ols, errors: hc0}}
report: {measures: [mse, coverage]}
