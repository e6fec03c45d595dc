extends: base/scalar_example.yaml
title: A stratified experiment
question: Does combining fixed effects with the stratified estimator help?
description: >
  Fixed effects weight strata by the variance of treatment, so they miss the average effect when effects differ with
  it. Weighting by the strata's own treated shares does not. A sample with a stratum all in one arm counts as failed.

grid:
  n: [250, 1000]
  violation: {from: 0, to: 3, step: 0.25}

dgp:
  draws:
    place: {dist: uniform, high: 4}
    coin: {dist: uniform}
    e: {dist: normal}
  equations:
    stratum: floor(place)
    strata: stratum == arange(4)
    d: coin < dot(strata, [0.15, 0.15, 0.5, 0.5])
    share: group_mean(d, stratum)
    y: stratum + d * (1 + violation * dot(strata, [-0.5, -0.5, 0.5, 0.5])) + e

model: {outcome: y, regressors: [d], controls: [strata], truth: 1, focus: d}

estimators:
  robust: {method: ols, weights: d / share + (1 - d) / (1 - share), errors: hc0}
  efficient: {method: ols, errors: hc0}

report:
  labels: {robust: Propensity-weighted, efficient: Fixed effects, violation: gap between the strata's effects}
