extends: design.yaml
grid: {rho: [0.2], omega: [[1, 0], [1, 1]]}
estimators: {averaged: null}
regression: null
