"""Random streams keyed by seed, name, sample size and block: never by worker, job count or grid position."""

import hashlib

import numpy as np


def stream(seed: int, name: str, n: int, block: int) -> np.random.Generator:
    """The random generator of one named draw, at one sample size, in one block of replications."""
    key = hashlib.sha256(f"{seed}\0{name}\0{n}\0{block}".encode()).digest()
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(int.from_bytes(key, "big"))))
