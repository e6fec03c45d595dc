"""Criteria of the candidates' own fit. Each gives scores (candidates, ...), of which the lowest wins, or weights."""

import numpy as np

from estimators.averaging.candidates import Candidates
from estimators.numerics.linalg import Array, dot, missing_with


def aic(candidates: Candidates) -> Array:
    """Akaike's (1974) criterion. With J it is Tian's, Section 4.2: J less 2 for each overidentifying moment."""
    deviance, terms, _ = candidates.members.information
    return np.asarray(deviance + 2 * terms)


def bic(candidates: Candidates) -> Array:
    """Schwarz's (1978) criterion. With J it is Tian's, Section 4.2: J less log n for each overidentifying moment."""
    deviance, terms, n = candidates.members.information
    return np.asarray(deviance + np.log(n) * terms)


def hq(candidates: Candidates) -> Array:
    """Hannan and Quinn's (1979) criterion."""
    deviance, terms, n = candidates.members.information
    return np.asarray(deviance + 2 * np.log(np.log(n)) * terms)


def _smoothed(scores: Array) -> Array:
    """Buckland, Burnham and Augustin (1997): weights (..., candidates) in proportion to exp(−score / 2)."""
    weights = np.exp((scores.min(axis=0) - scores) / 2)
    return np.asarray(np.moveaxis(weights / weights.sum(axis=0), 0, -1))


def smoothed_aic(candidates: Candidates) -> Array:
    """Buckland, Burnham and Augustin's (1997) weights from Akaike's criterion."""
    return _smoothed(aic(candidates))


def smoothed_bic(candidates: Candidates) -> Array:
    """Buckland, Burnham and Augustin's (1997) weights from Schwarz's criterion."""
    return _smoothed(bic(candidates))


def donald_newey(candidates: Candidates) -> Array:
    """Donald and Newey (2001), for 2SLS with K excluded instruments: σ̂²ᵤₑK² + σ̂²ₑ(RSSₖ + σ̂²ᵤK).

    The residuals u and e are those of the candidate whose first stage has the lowest Mallows criterion, in which the
    variance is that of the largest first stage.
    """
    squares, count, residual_df, residuals = candidates.members.first_stages
    largest = count.ravel().argmax()
    mallows = squares + 2 * count * squares[largest] / residual_df[largest]
    u, e = residuals(mallows.argmin(axis=0))
    uu, ue, ee = (dot(left, right) / u.shape[-1] for left, right in ((u, u), (u, e), (e, e)))
    return missing_with(ue**2 * count**2 + ee * (squares + uu * count), mallows)
