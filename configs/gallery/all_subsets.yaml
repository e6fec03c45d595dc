title: Averaging over every subset of three controls
question: Should I select my controls, or average over the choices?
description: >
  Eight regressions that keep some of three controls. Every rule gains when the controls hardly matter, and loses when they
  do. BIC gains most and loses most, and the plug-in average loses least.
replications: 2000

grid:
  n: [100]
  size: {from: 0, to: 0.5, step: 0.05}

dgp:
  draws:
    w: {dist: normal, cov: "0.5 * eye(4) + 0.5 * ones(4, 4)"}
    e: {dist: normal}
  equations:
    x: w[0]
    z: w[1:]
    y: x + size * dot(z, [1, 2/3, 1/3]) + e

model: {outcome: y, regressors: [1, x], controls: [z], truth: [0, 1], focus: x}

estimators:
  long: {method: ols, errors: hc0}
  aic: {<<: &choice {method: select, base: long, among: subsets, optional: [z]}, rule: aic}
  bic: {<<: *choice, rule: bic}
  smoothed: {<<: *choice, method: average, rule: smoothed_aic}
  mallows: {<<: *choice, method: average, rule: mallows}
  plug_in: {<<: *choice, method: average, rule: general}

report:
  baseline: long
  measures: [relative_mse, member_weights]
  labels: {size: size of the controls' coefficients, relative_mse: MSE over that of the long regression}
  figures:
    main: {title: Selecting or averaging over three controls, measure: relative_mse, x: size}
    shares: {title: The weight of each set of controls, kind: shares, measure: member_weights, x: size}

# What the gallery checks.
regression: {size: [0.2]}
