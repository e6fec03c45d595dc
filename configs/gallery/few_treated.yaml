title: Robust errors with three treated of thirty
question: Can robust errors be trusted with three treated units?
description: >
  A fixed design. With so few treated rows every robust test rejects far too often, HC3 least, and the classical test is
  right only under equal variances.
replications: 25000

grid:
  n: [30]
  sigma: [0.5, 0.85, 1]

dgp:
  draws:
    e: {dist: normal}
  equations:
    treated: position() < 3
    y: where(treated, 1, sigma) * e

model: {outcome: y, regressors: [1, treated], truth: [0, 0], focus: treated}

estimators:
  conventional: {method: ols, errors: classical, interval: normal}
  hc0: {method: ols, errors: hc0, interval: normal}
  hc1: {method: ols, errors: hc1, interval: normal}
  hc2: {method: ols, errors: hc2, interval: normal}
  hc3: {method: ols, errors: hc3, interval: normal}

report:
  measures: [rejection_rate]
  labels: {sigma: SD of the untreated, rejection_rate: size of the 5% test}
  figures:
    main: {title: Three treated of thirty, x: sigma, reference: 0.05}
  # What the gallery checks.
  published:
    file: published/few_treated.csv
    title: vikjam's replication of Angrist and Pischke's Table 8.1.1
    replications: 25000
    columns: estimator
