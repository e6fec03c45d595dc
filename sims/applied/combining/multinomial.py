"""A multinomial logit on some of the outcomes, beside the one on all of them."""

from typing import Any

import numpy as np

from estimators.numerics.linalg import Array
from sims.applied.combining.packages import outcomes

NOTE = "The robust covariance is taken at the efficient estimate, as Hausman and McFadden (1984) advise, so it is never the smaller."


def restricted_covariance(restricted: Any, full: Any) -> Array | None:
    """The `restricted` fit's covariance at the `full` fit's estimates; None unless both are statsmodels' multinomial logits.

    Hausman and McFadden (1984, section 2): each row's information about the kept outcomes is weighted by their
    probability. The two fits' own matrices differ by chance too, and their difference is mostly not positive semidefinite.
    """
    kept, every = outcomes(restricted), outcomes(full)
    if not kept or not set(kept) < set(every) or restricted.model.exog_names != full.model.exog_names:
        return None
    places, x = [every.index(outcome) for outcome in kept], full.model.exog
    if np.isin(full.model.endog, places).sum() != len(restricted.model.exog):
        return None
    chances = np.asarray(full.predict())[:, places]
    others = chances[:, 1:]
    weights = others[:, :, None] * (np.eye(len(kept) - 1) - others[:, None, :] / chances.sum(axis=1)[:, None, None])
    information = np.einsum("nij,na,nb->iajb", weights, x, x, optimize=True)
    return np.asarray(np.linalg.pinv(information.reshape((len(kept) - 1) * x.shape[1], -1), hermitian=True))
