"""A batch of samples of one linear model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from estimators.models.dependence import Dependence
from estimators.models.linear_moments import AddedMoments, LinearMoments
from estimators.models.moments import Observations
from estimators.models.rows import Rows
from estimators.numerics.linalg import Array, finite, join_columns, matvec, triangular


@dataclass(frozen=True)
class Mixture:
    """Each cell's values as `loadings` (cells, parts) times `parts` (parts, replications, …), which all cells share."""

    loadings: Array
    parts: Array

    def mixed(self) -> Array:
        """Each cell's values, (cells, replications, …)."""
        return np.tensordot(self.loadings, self.parts, axes=1)


@dataclass
class Sample(Observations):
    """Samples of a linear model.

    Attributes
    ----------
    y : (..., n) outcome.
    x : (..., n, k) regressors, then controls.
    z : (..., n, p) valid instruments.
    suspect : (..., n, q) suspect instruments.
    exogenous : column of x → the column of z that is the same variable.
    variables : further (..., n) arrays that an estimator's options name, such as weights.
    y_mixture : the outcome again, where the cells share x and differ only in how they mix a few outcomes.
    raw_x : after weights or fixed effects, x as it was.
    is_resample : the rows are a bootstrap's, so that a group's label no longer tells its copies apart.
    raw_units : when instruments were orthonormalised block by block, R with [z, suspect]·R the ones given.
    """

    y: Array
    x: Array
    z: Array
    suspect: Array
    rows: Rows
    exogenous: Mapping[int, int] = field(default_factory=dict)
    variables: Mapping[str, Array] = field(default_factory=dict)
    seeds: Array = field(default_factory=lambda: np.zeros(1, dtype=np.uint64))
    y_mixture: Mixture | None = None
    raw_units: Array | None = None
    raw_x: Array | None = None
    is_resample: bool = False

    def __post_init__(self) -> None:
        self._moments: dict[tuple[int, ...], LinearMoments] = {}
        self._unweighted: dict[tuple[int, ...], Array] = {}

    def moments(self, suspects: tuple[int, ...] = ()) -> LinearMoments:
        if suspects not in self._moments:
            self._moments[suspects] = (
                AddedMoments(self.moments(), self.suspect[..., list(suspects)])
                if suspects
                else LinearMoments(self.y, self.x, self.z, self.rows)
            )
        return self._moments[suspects]

    def transformed(self) -> "Sample":
        """The samples after their rows' weights and fixed effects."""
        if self.rows.effects is None and self.rows.weights is None:
            return self
        y, x, z, suspect = map(self.rows.transform, (self.y[..., None], self.x, self.z, self.suspect))
        return replace(self, y=y[..., 0], x=x, z=z, suspect=suspect, y_mixture=None, raw_x=self.x)

    def first_step(self, unweighted: bool, suspects: tuple[int, ...] = ()) -> Array:
        """GMM's preliminary estimate (..., k), with the moments unweighted, or weighted as 2SLS does."""
        if not unweighted:
            return self.moments(suspects).two_stage.params
        if suspects not in self._unweighted:
            self._unweighted[suspects] = self._unweighted_step(suspects)
        return self._unweighted[suspects]

    def to_given_moments(self, suspects: tuple[int, ...]) -> Array | None:
        """The matrix that takes these moments to those of the instruments as given, if they were orthonormalised."""
        if self.raw_units is None:
            return None
        used = [*range(self.z.shape[-1]), *(self.z.shape[-1] + column for column in suspects)]
        return np.asarray(self.raw_units[np.ix_(used, used)].T)

    def _unweighted_step(self, suspects: tuple[int, ...]) -> Array:
        """GMM with the identity as its weighting: Cheng, Liao and Shi (B.5)."""
        moments = self.moments(suspects)
        system = join_columns([moments.zx, moments.zy[..., None]])
        if (to_given := self.to_given_moments(suspects)) is not None:
            system = to_given @ system
        # Unweighted moments can differ in scale by many orders; QR copes with that when the largest rows come first.
        order = np.argsort(-np.abs(system[..., :-1]).max(axis=-1), axis=-1)
        system = np.take_along_axis(system, order[..., None], axis=-2)
        q, r_inverse = triangular(system[..., :-1], tolerance=0.0)
        return matvec(r_inverse, matvec(q.mT, system[..., -1]))

    def not_finite(self) -> Array:
        return ~(finite(self.y, 1) & finite(self.x, 2) & finite(self.z, 2) & finite(self.suspect, 2))

    def restricted(self, columns: tuple[int, ...], instruments: tuple[int, ...]) -> "Sample":
        def some(array: Array, places: tuple[int, ...]) -> Array:
            return array if len(places) == array.shape[-1] else array.mT[..., list(places), :].mT

        exogenous = {columns.index(x): instruments.index(z) for x, z in self.exogenous.items() if x in columns}
        raw_x = None if self.raw_x is None else some(self.raw_x, columns)
        fewer = replace(self, x=some(self.x, columns), z=some(self.z, instruments), exogenous=exogenous, raw_x=raw_x)
        fewer.lookup = self.lookup
        return fewer

    def resampled(self, replication: int, drawn: Array, dependence: Dependence) -> "Sample":
        def pick(array: Array) -> Array:
            return array[..., min(replication, array.shape[-3] - 1), :, :][..., drawn, :]

        rows = self.rows.resampled(drawn.shape[-1], dependence)
        if (weights := self.rows.weights) is not None:
            rows = replace(rows, weights=pick(np.broadcast_to(weights, self.y.shape)[..., None])[..., 0])
        return replace(
            self,
            raw_x=None if self.raw_x is None else pick(self.raw_x),
            y=pick(self.y[..., None])[..., 0],
            y_mixture=None,
            rows=rows,
            is_resample=True,
            x=pick(self.x),
            z=pick(self.z),
            suspect=pick(self.suspect),
            variables={name: pick(value[..., None])[..., 0] for name, value in self.variables.items()},
            seeds=self.seeds[replication] + np.arange(len(drawn), dtype=np.uint64),
        )
