# A model for data alone. `keep` leaves out each unit's first row, which has no lag.
model: {outcome: y, regressors: [1, w, "lag(w, 1, unit)"], keep: position(unit) >= 1, cluster: unit}
estimators:
  ols: {method: ols}
  random: {method: random_effects}
