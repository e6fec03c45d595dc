"""All that passes over the observations. It is the same in every cell, and is computed when it is first asked for."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from estimators.failures import Note
from estimators.models.linear_moments import LinearMoments
from estimators.models.moments import linear_minimum
from estimators.models.sample import Sample
from estimators.numerics.columns import cross
from estimators.numerics.linalg import Array, join_columns
from sims.estimation.estimation import Estimation
from sims.estimation.method import Weighting

Part = TypeVar("Part")
Whole = TypeVar("Whole")


@dataclass
class Slice:
    """Some replications, with the basis in place of the suspect instruments. `on` fits estimators that use neither."""

    sample: Sample
    estimation: Estimation
    basis_size: int
    faults: Callable[[], list[Note]]

    @cached_property
    def valid(self) -> LinearMoments:
        return LinearMoments(self.sample.y[0], self.sample.x[0], self.sample.z[0])

    @cached_property
    def every(self) -> LinearMoments:
        """The moments of the valid instruments, then the basis, which may end in a constant."""
        constant = np.ones((1, self.sample.rows.n, self.basis_size - self.sample.suspect.shape[-1]))
        return self.valid.with_instruments(join_columns([self.valid.z, self.sample.suspect[0], constant]))

    @cached_property
    def origin(self) -> Array:
        """Least squares, about which the residuals' products cancel least."""
        own = self.valid.with_instruments(self.valid.x)
        return linear_minimum(own.zx, own.zy, own.zx).params

    @cached_property
    def residual_parts(self) -> Array:
        return join_columns([self.valid.residuals(self.origin)[..., None], self.valid.x])

    @property
    def fits_a_row(self) -> bool:
        """Whether, in some replication, least squares fits the only row of a moment exactly."""
        variances = cross(self.every.z**2, self.residual_parts[..., :1] ** 2)[..., 0]
        return bool(self.every.made_of_rounding(variances, self.origin).any())

    def omega(self, weighting: Weighting) -> Array:
        """The matrix (replications, m, m) whose inverse weights `every` moment."""
        if weighting.estimator is not None:
            return self.every.omega(self.estimation.fit(weighting.estimator).params[0], weighting.centred)
        if weighting.first_step is not None:
            return self.every.omega(self.sample.first_step(weighting.first_step == "identity")[0], weighting.centred)
        return self.every.zz


Recipes = dict[Hashable, tuple[Callable[[Slice], Any], Callable[[Any], Any]]]


class Shared:
    """One block's values. `recipes` remembers what was asked, so that later blocks need only one pass over their samples."""

    def __init__(self, slices: Callable[[], Iterator[Slice]], recipes: Recipes) -> None:
        self._slices, self._recipes, self._found = slices, recipes, dict[Hashable, Any]()

    def get(self, key: Hashable, compute: Callable[[Slice], Part], join: Callable[[Sequence[Part]], Whole]) -> Whole:
        """`compute` must hold nothing of a block."""
        if key not in self._found:
            due = {each: recipe for each, recipe in self._recipes.copy().items() if each not in self._found}
            due[key], parts = (compute, join), []
            for piece in self._slices():
                parts.append([recipe(piece) for recipe, _ in due.values()])
                piece.estimation.release()
            for (each, (_, joining)), own in zip(due.items(), zip(*parts, strict=True), strict=True):
                self._found[each] = joining(own)
            self._recipes[key] = compute, join
        return cast(Whole, self._found[key])

    def once(self, key: Hashable, compute: Callable[[], Whole]) -> Whole:
        """Compute, once a block, a value that is made from the block's other values."""
        if key not in self._found:
            self._found[key] = compute()
        return cast(Whole, self._found[key])

    def arrays(self, key: Hashable, compute: Callable[[Slice], Sequence[Array]]) -> tuple[Array, ...]:
        """Each has the replications first."""
        return self.get(key, compute, lambda parts: tuple(map(np.concatenate, zip(*parts, strict=True))))

    def of_fits(self, key: Hashable, compute: Callable[[Estimation], Sequence[tuple[Array, int]]]) -> list[Array]:
        """Arrays (1, replications, ...), from arrays of an estimation and their numbers of further axes."""

        def spread(piece: Slice) -> list[Array]:
            count = len(piece.sample.seeds)
            return [
                np.broadcast_to(a, (1, count, *a.shape[a.ndim - core :]))[0] for a, core in compute(piece.estimation)
            ]

        return self.once(
            (key, "laid out"), lambda: [replications_last(each)[None] for each in self.arrays(key, spread)]
        )

    def notes(self, key: Hashable, compute: Callable[[Slice], list[Note]]) -> list[Note]:
        """The slices' notes, with their replications joined."""
        return self.get(key, lambda piece: (len(piece.sample.seeds), compute(piece)), _joined_notes)


def replications_last(array: Array) -> Array:
    """The same array, with its first axis running fastest in memory, as in the kernel's output."""
    return np.moveaxis(np.ascontiguousarray(np.moveaxis(array, 0, -1)), -1, 0)


def _joined_notes(parts: Sequence[tuple[int, list[Note]]]) -> list[Note]:
    notes, start, total = [], 0, sum(count for count, _ in parts)
    for count, own in parts:
        for note in (note for note in own if note.where.any()):
            notes.append(replace(note, where=np.zeros((1, total), dtype=bool)))
            notes[-1].where[:, start : start + count] = note.where
        start += count
    return notes
