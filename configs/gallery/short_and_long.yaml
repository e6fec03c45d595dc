title: Which controls to keep, in a logit
question: Should controls be selected, or averaged over?
description: >
  Three nested logits by maximum likelihood. Averaging over them gains as much as selecting one, with a lower worst
  case.
replications: 2000

grid:
  n: [400]
  effect: {from: 0, to: 0.5, step: 0.1}

dgp:
  draws:
    w: {dist: normal, size: 4}
    v: {dist: normal}
    y: {dist: bernoulli, p: logistic(0.5 * x + effect * sum(w))}
  equations:
    x: 0.5 * sum(w) + v

model:
  coefficients:
    level: {start: 0}
    slope: {truth: 0.5, start: 0}
    others: {start: zeros(4)}
  equations:
    index: level + slope * x + dot(others, w)
  objective: log(1 + exp(index)) - y * index
  focus: slope

estimators:
  long: {method: m_estimator}
  middle:
    method: m_estimator
    model: {coefficients: {others: {start: zeros(2)}}, equations: {index: "level + slope * x + dot(others, w[:2])"}}
  short:
    method: m_estimator
    model: {coefficients: {others: null}, equations: {index: level + slope * x}}
  averaged: {method: average, among: [long, middle, short], rule: general}
  selected: {method: select, among: [long, middle, short], rule: fmsc}

report:
  baseline: long
  measures: [bias, relative_mse]
  labels: {relative_mse: relative MSE, effect: effect of each control}
  figures:
    main: {title: Short and long logits, estimator: [middle, short, averaged, selected], measure: relative_mse, x: effect, y_limits: [0.4, 2], reference: 1}

# What the gallery checks.
regression: {effect: [0.1]}
