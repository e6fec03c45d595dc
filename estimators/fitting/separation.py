"""Separation: the fit of some rows improves for ever as coefficients grow, so no estimate exists.

Rounding ends such a search at last, when those rows' scores underflow, and it then looks like a minimum.
"""

import numpy as np

from estimators.failures import Note
from estimators.fitting.fit import Fit
from estimators.models.nonlinear_moments import NonlinearMoments
from estimators.numerics.linalg import Array, eigh, gram, whiten
from estimators.numerics.search import SEPARATED


def _separates(moments: NonlinearMoments, item: Array, end: Array, converged: bool) -> bool:
    start = np.clip(moments.space.starts[0], moments.space.low, moments.space.high).reshape(-1, len(end))[0]
    first, last = moments.function.at(item, start[None]), moments.function.at(item, end[None])
    scores = last.scores[0]
    # The combination of the moments whose scores have shrunk most since the start, and by how much.
    root = whiten(gram(first.scores), np.eye(scores.shape[-1]))[0]
    shares, directions = eigh(gram(scores @ root.T))
    combination = root.T @ directions[:, 0]
    left = np.sqrt(np.abs(shares[0]))
    if not converged:
        # The search has failed anyway, often by overflow before the scores vanished, and only its cause is at stake.
        return bool(left < 0.05 and np.linalg.norm(end) > 2 * np.linalg.norm(start))
    # A dummy for one row makes scores vanish too, but its moment keeps a slope.
    before, after = (np.linalg.norm(combination @ point.jacobian()[0]) for point in (first, last))
    # Scores shrink as much after a wild start. But a true minimum balances scores of both signs, which are not rounding.
    combined, sizes = scores @ combination, np.abs(scores).sum(axis=0)
    rounding = 1e-4 * sizes @ np.abs(combination) + 1e-12 * sizes.max() * np.abs(combination).max()
    unbalanced = abs(combined.sum()) >= 0.9 * np.abs(combined).sum()
    return bool(left < 1e-5 and after < 1e-5 * before and (unbalanced or np.abs(combined).sum() <= rounding))


def separates(moments: NonlinearMoments, items: Array, ends: Array, converged: Array) -> Array:
    """Whether the searches on these samples, which ended at `ends` (items, k), followed a separation."""
    return np.array([_separates(moments, items[i : i + 1], ends[i], converged[i]) for i in range(len(items))])


def separation_notes(fit: Fit) -> list[Note]:
    """The notes of a first step that rule out every later step too."""
    return [note for note in fit.notes if note.message == SEPARATED]
