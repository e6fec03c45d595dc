"""The base estimators: least squares, IV, GMM, GEL, series, random effects and averages of many."""
