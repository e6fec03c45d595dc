"""A small compiler from Python to vectorised code for matrices of known size. `unrolling.py` is the way in."""
