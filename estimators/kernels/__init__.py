"""Tuned numba kernels. Each has a plain twin in `estimators` that the tests compare it with."""
