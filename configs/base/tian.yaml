# Tian's instrument-selection design (Section 4.2). The paper states neither its grid nor its basis.
paper: Tian (2021)
seed: 2021
replications: 5000

grid:
  p: [5, 10, 15]
  n: [50, 100, 250, 500]
  gamma: [0.2, 0.3, 0.4]
  rho: {from: 0, to: 0.5, step: 0.05}

dgp:
  parameters:
    theta: 0.5
    var_v: 1 - 0.04 * exp(2) + 0.04 * exp(1) - gamma**2
  draws:
    z: {dist: normal}
    eps, v, w: # (11)
      dist: normal
      cov: [[1, 0.5 - gamma * rho, rho], [0.5 - gamma * rho, var_v, 0], [rho, 0, 1]]
  equations:
    splines: bspline(z, p)
    x: 0.2 * exp(z) + gamma * w + v # (9)
    y: theta * x + eps # (8)

model:
  outcome: y
  regressors: [x]
  instruments: [splines]
  suspect: [w]
  truth: theta
  focus: x

# CUE has no moments, so its RMSE depends on the parameter space: here the truth ± 10.
estimators:
  valid: {method: cue, bounds: [theta - 10, theta + 10], errors: hc0, interval: normal}
  full: {method: cue, bounds: [theta - 10, theta + 10], use_suspect: true, errors: hc0, interval: normal}
  # Ω̂ by equation (7), which recovers the paper's statements; tian.yaml compares the other readings.
  fmsc: {method: select, among: [valid, full], rule: fmsc, omega: own, interval: naive}

report:
  baseline: valid
  labels:
    rho: ρ
    gamma: γ
    valid: Valid CUE
    full: Full CUE
    fmsc: FMSC
    aic: AIC
    bic: BIC
    relative_rmse: relative RMSE
    median_absolute_error: median absolute error
    median_bias: median bias
