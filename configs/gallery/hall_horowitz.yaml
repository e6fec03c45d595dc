title: Hall and Horowitz's nonlinear moments
question: Which of GMM, EL and ET has the least bias as moments are added?
description: >
  One coefficient in nonlinear moments with skewed and heavy-tailed instruments. As moments are added, the bias of
  exponential tilting grows faster than that of empirical likelihood.
replications: 10000

grid:
  n: [100]
  K: [2, 4]

dgp:
  draws:
    x1: {dist: normal, sd: 0.4}
    x2: {dist: normal, sd: 0.4}
    c: {dist: chi2, df: 1}
    t: {dist: t, df: 5}
  equations:
    z: concat(1, x2, (c - 1) / sqrt(2), t / sqrt(5 / 3))[:K]

model:
  coefficients:
    theta: {truth: 3, bounds: [1, 6]}
  equations:
    r: exp(-0.72 - theta * (x1 + x2) + 3 * x2) - 1
  moments: [r * z]

estimators:
  gmm: {method: gmm, first_step: identity, centred: true}
  el: {method: el}
  et: {method: et}

report:
  measures: [bias, variance, median_bias, missed_minimum_share, edge_share]
  labels:
    {gmm: GMM, el: EL, et: ET, median_bias: median bias, K: moments, edge_share: share on a bound,
     missed_minimum_share: share with a lower minimum elsewhere}
  tables:
    estimators: {title: "Bias and variance, and how often 16 more starts find a lower objective", rows: [K, estimator], digits: 4}
  figures:
    main: {title: Hall and Horowitz's design, measure: [bias, variance], x: K, rows: measure}
  # What the gallery checks.
  published:
    file: published/hall_horowitz.csv
    title: Table 2 of Ragusa's "Minimum divergence, generalized empirical likelihoods, and higher order expansions" (2010)
    note: The source's parameter space is not known.
    replications: 10000
    columns: [estimator, measure]

regression: {K: [2]}
