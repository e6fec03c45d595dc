"""The short cuts of Newton's search must not change where it ends."""

import numpy as np

from estimators.numerics import search
from estimators.numerics.search import KnownMinimum, Local, minimise

BOX = np.full(1, -50.0), np.full(1, 50.0)


class TwoValleys:
    """(θ² − 4)² + θ/2, whose lower valley is near −2. Its Hessian is far too small, so steps need many halvings."""

    def __init__(self, chunk, hessian):
        self.chunk, self.hessian = chunk, hessian

    def value(self, items, theta):
        return (theta[:, 0] ** 2 - 4) ** 2 + theta[:, 0] / 2

    def local(self, items, theta, state):
        columns = np.full((len(items), 1, 1), np.sqrt(self.hessian))
        return Local(self.value(items, theta), 4 * theta * (theta**2 - 4) + 0.5, columns, None, np.ones(len(items)))


def test_searches_that_need_many_halvings_end_the_same_in_chunks_of_any_size():
    start, ends = np.array([[-3.1], [0.7], [2.9]]), []
    for chunk in (1, 1000):
        objective = TwoValleys(chunk, hessian=0.07)
        ends.append(search._Descent(objective, np.arange(3), start, *(np.tile(end, (3, 1)) for end in BOX), None).theta)
    np.testing.assert_array_equal(*ends)


def test_a_known_minimum_stops_only_the_searches_that_head_for_it():
    objective = TwoValleys(10, hessian=40)
    upper = minimise(objective, [np.full((2, 1), 2.5)], *BOX)
    known = KnownMinimum(upper.params, upper.value, np.full((2, 1), 0.01))
    again = minimise(objective, [np.array([[1.5], [-1.5]])], *BOX, known=known)
    assert np.isnan(again.params[0, 0])
    np.testing.assert_allclose(again.params[1], np.roots([4, 0, -16, 0.5]).min(), rtol=1e-5)
