extends: base/tian.yaml
title: Naive and conservative intervals after FMSC selection (Section 3.2)
question: Do intervals still cover after selection?
description: >
  The conservative interval is as good as the valid estimator's own normal approximation, which is poor in small samples
  of this design: even the valid CUE's interval covers too little.
replications: 2000

grid:
  p: [5]
  n: [100, 500, 2500]
  gamma: [0.4]

estimators:
  conservative: {method: select, among: [valid, full], rule: fmsc, omega: own, interval: conservative}

report:
  measures: [coverage, relative_length, edge_share]
  labels: {fmsc: Naive after FMSC, conservative: Conservative after FMSC, relative_length: length relative to the valid interval}
  tables:
    coverage: {title: Coverage of 95% intervals, measure: coverage, estimator: &shown [valid, fmsc, conservative]}
  figures:
    intervals:
      title: 95% intervals after selection
      measure: [coverage, relative_length]
      estimator: *shown
      x: rho
      rows: measure
      columns: n

quick: {replications: 100}
regression: {n: [100]}
