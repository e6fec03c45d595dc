"""A weight whose risk exceeds the robust estimator's by at most a share that the user sets."""

import numpy as np

from estimators.averaging.pair import Pair
from estimators.numerics.linalg import Array

#: Each round gives a valid pull. After two, more of them change the risk by under 1% of the robust one.
_ROUNDS = 2


def _pull(gain: Array, top: Array, shift: Array, cap: Array) -> Array:
    """A large c ≤ a − ρ with c(c − 2a + 4ρ) + 2λ√q(c − a + ρ) ≤ 0 wherever the weight is below its cap.

    The left side falls with q, so it need only hold at the kink where the weight leaves the cap. A larger c moves that
    kink outwards, which makes room for a larger c again.
    """
    room, pull = np.maximum(gain - top, 0), np.zeros(())
    for _ in range(_ROUNDS):
        kink = (shift + np.sqrt(shift**2 + 4 * pull * cap)) / (2 * cap)
        middle = gain - 2 * top - shift * kink
        pull = np.minimum(middle + np.sqrt(middle**2 + 2 * shift * kink * room), room)
    return pull


def bounded_loss(pair: Pair, max_loss: float = 0.05) -> Array:
    """min(cap, c / q + λ / √q), whose asymptotic risk is at most 1 + `max_loss` times the robust estimate's.

    The pull c / q is James and Stein's (1961), and the shift λ / √q is Efron and Morris's (1971) limited translation.
    With a = tr Υ(V₁ − C), and ρ its largest eigenvalue, the bound follows from Stein's lemma: see docs/methods.md.
    """
    gain, top = pair.covariance_gain, pair.top_covariance_gain
    budget, shortfall = max_loss * pair.robust_risk, np.maximum(top - gain, 0)
    with np.errstate(all="ignore"):
        # Where some directions lose, the cap keeps what they cost within half of the budget.
        cap = np.fmin(np.minimum(gain / np.abs(pair.noise), 1), budget / (4 * shortfall))
        shift = np.sqrt(budget - 2 * cap * shortfall)
        distance = pair.distance + 1e-300
        weight = np.minimum(cap, _pull(gain, top, shift, cap) / distance + shift / np.sqrt(distance))
    return np.where((gain <= 0) | (cap == 0), 0 * distance, weight)
