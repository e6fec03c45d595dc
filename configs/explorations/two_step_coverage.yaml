title: Both two-step intervals in the limit of Shi's design
description: >
  The parametric estimate's variance is negligible there beside the semiparametric one's, which is the unit here. The
  bias d lies along the first coefficient, or equally along all four.
seed: 2024
replications: 8

grid:
  direction: [[1, 0, 0, 0], [0.5, 0.5, 0.5, 0.5]]
  length: [0, 1, 2, 3, 4, 5, 6, 8, 12]

limit: {robust_cov: eye(4), efficient_cov: 1e-4 * eye(4), gap: length * direction, points: 1024}

estimators:
  naive: &pair {method: average, robust: robust, efficient: efficient, rule: general, clip: false, interval: naive, draws: 1000}
  as_published: {<<: *pair, interval: two_step, invalid_unshifted: true, points: 100}
  valid: {<<: *pair, interval: two_step}

report:
  baseline: robust
  measures: [coverage, relative_length]
  tables:
    worst:
      title: Coverage of 95% intervals, and their length relative to the robust one, over d and the coefficients
      estimator: [robust, naive, as_published, valid]
      values:
        least: {reduce: {over: [direction, length, target], take: min}}
        most: {reduce: {over: [direction, length, target], take: max}}
      rows: estimator
      columns: [measure, quantity]
    first: {title: Coverage for the first coefficient, measure: coverage, target: "theta[0]", estimator: [naive, as_published, valid]}
