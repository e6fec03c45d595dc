dgp:
  n: 500
  draws: {w: {dist: normal, size: 2}, y: {dist: bernoulli, p: "logistic(0.5 * w[0] - 0.5 * w[1])"}}
  equations: {x: "concat(1, w)"}
model:
  coefficients: {b: {truth: [0, 0.5, -0.5], start: zeros(3)}}
  equations: {index: "dot(x, b)"}
  objective: log(1 + exp(index)) - y * index
  focus: b[1]
estimators: {logit: {method: m_estimator, errors: hc0}}
report: {measures: [mse, coverage]}
