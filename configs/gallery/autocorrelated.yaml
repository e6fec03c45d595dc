title: Newey and West's errors with AR(1) data
question: How much coverage do Newey and West's errors recover?
description: >
  With AR(1) data, Newey and West's errors recover much of the coverage that White's lose, but four lags are far too few
  at ρ = 0.9.
replications: 5000

grid:
  T: [128]
  rho: [0, 0.5, 0.9]

dgp:
  n: T + 100
  draws:
    a: {dist: normal}
    b: {dist: normal}
  equations:
    x: ar(a, rho)
    y: ar(b, rho)

model: {outcome: y, regressors: [1, x], truth: [0, 0], focus: x, keep: position() >= 100}

estimators:
  white: {method: ols, errors: hc0, interval: normal}
  newey_west: {method: ols, model: {hac: 4}, errors: hc0, interval: normal}

report:
  measures: [sd, mean_standard_error, coverage]
  labels: {rho: ρ, white: White, newey_west: Newey–West}
  figures:
    main: {title: Coverage of 95% intervals with AR(1) data, measure: coverage, x: rho, reference: 0.95}

# What the gallery checks.
regression: {rho: [0.5]}
