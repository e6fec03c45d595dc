title: A trial's own effect, with drop-outs
question: Do robust intervals cover the mean effect of a trial's own subjects?
description: >
  Exactly half are treated, a fifth drop out at random, and the truth is each sample's own mean effect. With equal effects
  the t interval with HC2 errors covers about 95% of the time. The more the effects differ, the more it covers, as Neyman
  showed.
replications: 20000

grid:
  n: [40]
  spread: [0, 1, 2]

dgp:
  draws:
    base: {dist: normal}
    effect: {dist: normal, mean: 1, sd: spread}
    lot: {dist: uniform}
    stays: {dist: bernoulli, p: 0.8}
  equations:
    treated: rank(lot) < n / 2
    y: base + treated * effect

model:
  outcome: y
  regressors: [treated]
  controls: [1]
  truth: sample_mean(effect)
  keep: stays

estimators:
  student: {method: ols, errors: hc2, interval: t}
  normal: {method: ols, errors: hc2, interval: normal}

report:
  measures: [bias, rmse, coverage]
  labels: {spread: SD of the effects, student: t interval, normal: normal interval}
  figures:
    main: {title: "A trial's own effect, with drop-outs", measure: coverage, x: spread, reference: 0.95}
  # What the gallery checks.
  claims:
    - claim: The t interval covers at least 95% of the time, however the effects differ.
      measured: Its lowest coverage.
      estimator: student
      measure: coverage
      reduce: {over: [spread], take: min}
      holds: value > 0.95 - 3 * mcse
    - claim: Where the effects differ most, it covers more than it needs to.
      measured: Its coverage when their SD is 2.
      estimator: student
      measure: coverage
      where: {spread: 2}
      holds: value > 0.95 + 3 * mcse
