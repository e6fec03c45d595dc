# Intervals after the empirical-MSE rule, and others. A study adds its design, with the axis `violation`, and the
# bounded-bias intervals `near` and `far`.
paper: The race
seed: 5

estimators:
  naive: &rule {method: average, robust: robust, efficient: efficient, rule: empirical_mse, clip: false, interval: naive}
  tail_split: {<<: *rule, interval: tail_split}
  conservative: {<<: *rule, interval: conservative}
  two_step: {<<: *rule, interval: two_step, draws: 1000}
  unshifted: {<<: *rule, interval: two_step, draws: 1000, invalid_unshifted: true}
  fixed_length: {<<: *rule, interval: fixed_length}
  adaptive_fixed_length: {method: average, robust: robust, efficient: efficient, rule: adaptive, interval: fixed_length}
  bounded_fixed_length: {method: average, robust: robust, efficient: efficient, rule: bounded_loss, interval: fixed_length}

report:
  baseline: robust
  measures:
    - measure: coverage
      estimators: &shown [robust, naive, tail_split, conservative, two_step, unshifted, fixed_length, adaptive_fixed_length,
                          bounded_fixed_length, near, far]
    - {measure: relative_length, estimators: *shown}
  labels:
    relative_length: length over the robust interval's
    robust: Robust estimate alone
    naive: Naive
    tail_split: Tail split (ours)
    unshifted: Two-step, unshifted
    bounded_fixed_length: Fixed length, bounded loss
    conservative: Conservative (Tian)
    two_step: Two-step (Shi)
    fixed_length: Fixed length
    adaptive_fixed_length: Fixed length, adaptive rule
  tables:
    intervals:
      title: Coverage and length of 95% intervals, over the bias
      values:
        least coverage: {measure: coverage, reduce: {over: violation, take: min}}
        most coverage: {measure: coverage, reduce: {over: violation, take: max}}
        least length: {measure: relative_length, reduce: {over: violation, take: min}}
        most length: {measure: relative_length, reduce: {over: violation, take: max}}
      note: Lengths are relative to the robust estimate's own interval.
      rows: estimator
      columns: quantity
  headline: tradeoff
  figures:
    intervals: {title: 95% intervals after averaging, x: violation, columns: measure, y_limits: tame}
