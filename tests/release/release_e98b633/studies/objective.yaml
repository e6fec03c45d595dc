# A logit with a vector of coefficients. It is also a model for data with these columns.
title: A logit
seed: 11
replications: 12
grid: {n: [150]}
dgp:
  draws: {x: {dist: normal, size: 2}, e: {dist: logistic}}
  equations: {y: "dot(x, [1, 0.5]) + e > 0"}
model:
  coefficients: {b: {truth: [1, 0.5], start: zeros(2), bounds: [-5, 5]}}
  equations: {index: "dot(x, b)"}
  objective: log(1 + exp(index)) - y * index
  focus: b[1] / b[0]
estimators:
  logit: {method: m_estimator, starts: 2}
report:
  measures: [bias, sd, mean_standard_error]
  tables: {bias: {measure: bias}}
