"""How the estimators run on a user's own numbers."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from estimators.failures import Unavailable
from estimators.speed import plain_twins
from sims.errors import InputError


@contextmanager
def on_users_data() -> Iterator[None]:
    """Compute on a user's data, where what cannot be had is bad input.

    NumPy's warnings are off, and so are the kernels, which one sample does not repay.
    """
    try:
        with np.errstate(all="ignore"), plain_twins():
            yield
    except Unavailable as error:
        raise InputError(str(error)) from None
