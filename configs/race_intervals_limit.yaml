extends: base/race_intervals.yaml
title: Intervals after averaging, in the limit
question: How short can an interval be that covers whatever the bias?
description: The efficient estimate has half the variance, and its bias is in standard errors of the difference.
replications: 4

grid:
  violation: {from: 0, to: 6, step: 0.5}

limit: {robust_cov: 2, efficient_cov: 1, gap: violation, points: 2048}

report:
  labels: {violation: bias}

quick: {replications: 2, limit.points: 128}
regression: {violation: [0, 2]}
