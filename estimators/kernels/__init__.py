"""Tuned kernels, compiled by numba or by `unrolling.py`. Each has a plain twin that the tests compare it with."""
