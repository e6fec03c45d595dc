"""What an estimator is given: linear or nonlinear moments, on rows with their weights, effects and dependence."""
