title: LIML and Fuller with many weak instruments
question: Which estimator copes with many weak instruments?
description: >
  As weak instruments multiply, 2SLS drifts towards OLS. LIML has less median bias, but its usual t test rejects
  too often.
seed: 2008
replications: 10000

grid:
  n: [800] # their table is for the limit
  rho: [0.5]
  K: [2, 8, 32]
  mu2: [2, 8, 32]

dgp:
  draws:
    z: {dist: normal, size: K}
    u, v: {dist: normal, cov: [[1, rho], [rho, 1]]}
  equations:
    x: sqrt(mu2 / n) * z[0] + v
    y: u

model: {outcome: y, regressors: [x], instruments: [z], truth: 0}

estimators:
  liml: {method: liml, errors: classical, interval: normal}
  fuller: {method: liml, fuller: 1, errors: classical, interval: normal}
  jive: {method: jive, errors: classical, interval: normal}
  tsls: {method: 2sls, errors: classical, interval: normal}

report:
  measures: [median_bias, iqr, rejection_rate]
  labels: {liml: LIML, fuller: Fuller, jive: JIVE, tsls: 2SLS, mu2: μ², median_bias: median bias, iqr: interquartile range, rejection_rate: size of the 5% test}
  tables:
    estimators: {title: "Median bias, spread and size", rows: [K, mu2], columns: [measure, estimator], show_mcse: false}
  figures:
    main: {title: Many weak instruments, x: K, rows: measure, columns: mu2}
  # What the gallery checks.
  published:
    file: published/many_weak_instruments.csv
    title: Table 4 of Hansen, Hausman and Newey (2008), published and reproduced
    note: The paper does not state its replications; 10,000 are assumed. Its numbers were read from a scan's text.
    replications: 10000
    columns: [estimator, measure]

regression: {K: [8], mu2: [8]}
