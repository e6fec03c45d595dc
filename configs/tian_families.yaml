extends: base/tian.yaml
title: EL and ET beside CUE, and the focused criteria beside each other
question: Do the results for CUE carry over to EL and ET, and to other focused criteria?
replications: 1000

grid:
  p: [5]
  n: [100, 250]
  gamma: [0.4]
  rho: {from: 0, to: 0.4, step: 0.1}

estimators:
  # EL and ET start from the global CUE, so they need no further starts.
  el_valid: &el {method: el, bounds: [theta - 10, theta + 10], starts: 0, errors: hc0}
  el_full: {<<: *el, use_suspect: true}
  el_fmsc: {method: select, among: [el_valid, el_full], rule: fmsc, omega: own}
  et_valid: &et {method: et, bounds: [theta - 10, theta + 10], starts: 0, errors: hc0}
  et_full: {<<: *et, use_suspect: true}
  et_fmsc: {method: select, among: [et_valid, et_full], rule: fmsc, omega: own}
  positive_part: {method: select, among: [valid, full], rule: fmsc, omega: own, positive_part: true}
  fmac: {method: select, among: [valid, full], rule: fmac, omega: own}
  fmlc: {method: select, among: [valid, full], rule: fmlc, omega: own, c: 0.1}

report:
  measures: [relative_rmse, median_absolute_error, median_bias, mean_weight, edge_share]
  labels:
    fmsc: FMSC with CUE
    el_valid: Valid EL
    et_valid: Valid ET
    el_fmsc: FMSC with EL
    et_fmsc: FMSC with ET
    positive_part: Positive-part FMSC
    fmac: FMAC
    fmlc: FMLC (c = 0.1)
    mean_weight: share choosing the full set
  tables:
    families:
      title: RMSE relative to the valid CUE
      measure: relative_rmse
      estimator: [el_valid, et_valid, fmsc, el_fmsc, et_fmsc]
  figures:
    families:
      title: CUE, EL and ET after FMSC selection
      estimator: [fmsc, el_fmsc, et_fmsc]
      measure: [relative_rmse, median_absolute_error]
      x: rho
      rows: measure
      columns: n
    criteria:
      title: The focused criteria, with CUE
      estimator: [fmsc, positive_part, fmac, fmlc]
      measure: [relative_rmse, mean_weight]
      x: rho
      rows: measure
      columns: n

quick: {replications: 50}
regression: {n: [100], rho: [0.2]}
