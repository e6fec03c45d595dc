title: Anderson–Rubin beside the t test
question: Which interval covers when the instruments are weak?
description: >
  With weak instruments the t interval covers far too little. The Anderson–Rubin set covers at any strength, by being
  unbounded when the data say little.
replications: 5000

grid:
  n: [400]
  K: [1, 4]
  strength: [0.25, 1, 2, 4, 8, 16] # the mean of the first stage's F, less 1

dgp:
  draws:
    z: {dist: normal, size: K}
    e, v: {dist: normal, cov: [[1, 0.9], [0.9, 1]]}
  equations:
    x: sqrt(strength / n) * sum(z) + v
    y: x + e * sqrt(0.5 + 0.5 * z[0]**2)

model: {outcome: y, regressors: [1, x], instruments: [1, z], truth: [0, 1], focus: x}

estimators:
  t_test: {method: 2sls, errors: hc0, interval: normal}
  anderson_rubin: {method: 2sls, interval: anderson_rubin}

report:
  measures: [coverage, unbounded_share]
  labels: {t_test: t test, anderson_rubin: Anderson–Rubin, unbounded_share: share unbounded, strength: strength of each instrument}
  figures:
    main: {title: 95% sets with weak instruments, x: strength, rows: measure, columns: K}
  # What the gallery checks.
  claims:
    - claim: The Anderson–Rubin set covers 95% of the time, however weak the instruments.
      measured: Its lowest coverage.
      estimator: anderson_rubin
      measure: coverage
      reduce: {over: [K, strength], take: min}
      holds: value > 0.95 - 3 * mcse

regression: {strength: [1]}
