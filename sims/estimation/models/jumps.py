"""Whether moments jump as the coefficients move. A kink does no harm, and only a sample can tell the two apart."""

import numpy as np

from dgp.derivatives import STEPS
from dgp.graph import Node, depending_on, walk
from estimators.numerics.linalg import Array
from sims.estimation.models.program import GraphFunction

_ROWS_TRIED, _HALVINGS = 3, 60


def _switches(function: GraphFunction) -> list[Node]:
    """The parts whose value changes in steps with θ."""
    roots = [term.node for term in function.program.terms]
    varying = depending_on(function.program.coefficients, roots)
    return [node for node in walk(roots) if node in varying and node.function in STEPS]


def _jumps_at(function: GraphFunction, switch: Node, low: Array, high: Array) -> bool | None:
    """Closes in on where the switch changes in a few rows. None if it changes in none between the two points."""
    first = np.zeros(1, dtype=int)

    def state(theta: Array) -> Array:
        return np.broadcast_to(function.at(first, theta[None]).value(switch)[0, 0], (switch.size, function.n))

    changed = np.flatnonzero((np.abs(state(low) - state(high)) > 0).any(axis=0))
    for row in changed[:: max(1, len(changed) // _ROWS_TRIED)][:_ROWS_TRIED]:
        near, far, before = low, high, state(low)[:, row]
        for _ in range(_HALVINGS):
            middle = (near + far) / 2
            near, far = (middle, far) if (state(middle)[:, row] == before).all() else (near, middle)
        margin = 1e-11 * (high - low)
        one, other = (function.at(first, theta[None]).scores[0] for theta in (near - margin, far + margin))
        if (np.abs(one[row] - other[row]) > 1e-6 * np.abs(one).max(axis=0)).any():
            return True
    return False if len(changed) else None


def has_jumps(function: GraphFunction, start: Array) -> bool:
    """Whether the moments of the first sample jump, along a line through `start` (k,)."""
    direction = np.sqrt(np.arange(2, len(start) + 2))
    for switch in _switches(function):
        tries = (
            _jumps_at(function, switch, start - reach * direction, start + reach * direction)
            for reach in 10.0 ** np.arange(-4, 9)
        )
        if next((found for found in tries if found is not None), False):
            return True
    return False
