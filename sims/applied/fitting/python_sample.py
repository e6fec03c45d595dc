"""A user's data, seen through moment functions that are written in Python."""

from collections.abc import Sequence

import numpy as np

from estimators.models.nonlinear_moments import NonlinearMoments, Space
from estimators.models.python_moments import PythonFunction
from estimators.models.rows import Rows
from estimators.numerics.linalg import finite
from sims.errors import InputError
from sims.estimation.models.nonlinear_sample import NonlinearSample


class PythonSample(NonlinearSample):
    """One sample of independent rows, whose moments are those of the `functions`, one function after another.

    It has no expressions, so it offers only what GEL and the average of many estimators ask for.
    """

    def __init__(self, functions: Sequence[PythonFunction], space: Space) -> None:
        values = [function.values(space.starts[0]) for function in functions]
        if not all(finite(each, 2) for each in values):
            raise InputError("the moments are not finite at the start; drop missing values, or start elsewhere")
        self.rows, self.seeds = Rows(len(values[0])), np.zeros(1, dtype=np.uint64)
        self._each = [NonlinearMoments(function, space) for function in functions]

    def moments(self, suspects: tuple[int, ...] = ()) -> NonlinearMoments:
        [moments] = self._each
        return moments

    def columns(self, suspects: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(range(sum(moments.function.count for moments in self._each)))

    def some_moments(self, columns: tuple[int, ...]) -> NonlinearMoments:
        """The moments of the one function that has these places. All functions have equally many."""
        return self._each[columns[0] // len(columns)]

    def jumps(self, columns: tuple[int, ...]) -> bool:
        """Python code cannot be inspected, so it is taken to be able to jump."""
        return True

    def with_wide_differences(self, moments: NonlinearMoments) -> NonlinearMoments:
        """A `PythonFunction` widens its own differences, unless the user gave a step or a Jacobian."""
        return moments

    def has_instruments(self, suspects: tuple[int, ...]) -> bool:
        return False
