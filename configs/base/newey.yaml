# Newey's endogenous dummy, as in Section 7 of Chen, Jacho-Chávez and Linton.
paper: Chen, Jacho-Chávez and Linton (2016)
seed: 2016
replications: 5000
block: 1000

grid:
  basis: [power, bounded_power]
  phi: [0.2, 0.5, 0.8]
  n: [100, 200]
  tau: [2, 3, 4, 5]

dgp:
  draws:
    x: {dist: normal}
    eps, eta: {dist: normal, cov: [[1, phi], [phi, 1]]} # (7.1)
  equations:
    s: 1 + x + eta > 0
    y: 1 + s + eps
    a: powers(where(basis == 'power', x, x / (1 + abs(x))), tau - 1)

model:
  outcome: y
  regressors: [1, s]
  instruments: [1, a]
  truth: [1, 1]
  focus: s
