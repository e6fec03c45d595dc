title: How many instruments to use
question: Does choosing the number of instruments help 2SLS?
description: >
  Twenty weak and correlated instruments, added in order. Donald and Newey's criterion mostly takes the first few, which
  lowers the median bias of 2SLS and widens its spread.
replications: 2000

grid: {n: [100], K: [20]}

dgp:
  parameters:
    slope: sqrt(0.01 / (K * 0.99))
  draws:
    z: {dist: normal, cov: "0.5 * eye(K) + 0.5 * ones(K, K)"}
    e, u: {dist: normal, cov: [[1, 0.1], [0.1, 1]]}
  equations:
    x: slope * sum(z) + u
    y: 0.1 * x + e

model: {outcome: y, regressors: [1, x], instruments: [1, z], truth: [0, 0.1], focus: x}

estimators:
  tsls: {method: 2sls, errors: hc0, interval: normal}
  dn: {method: select, base: tsls, among: nested, optional: [z], rule: donald_newey, interval: naive}

report:
  measures: [median_bias, decile_range, coverage, member_weights]
  figures:
    main: {title: The instruments that Donald and Newey's criterion keeps, kind: shares, measure: member_weights}
  # What the gallery checks.
  published:
    file: published/choosing_instruments.csv
    title: The first panel of Table 1 in Lee and Shin's (2021) replication files
    replications: 1000
    columns: estimator
