"""A batch of samples of a model with coefficients."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from dgp.graph import Node, evaluate
from estimators.dependence import Dependence
from estimators.fit import Unavailable
from estimators.linalg import Array, finite, gram
from estimators.moments import Observations
from estimators.smooth import SmoothMoments
from estimators.smooth_gmm import SmoothFit, unit_free_step, weighted
from sims.estimation.models.linear import as_columns
from sims.estimation.models.program import GraphFunction, Program

if TYPE_CHECKING:
    from sims.estimation.models.smooth import SmoothModel


class SmoothSample(Observations):
    """`data` holds the values of the parts of the model that no coefficient reaches."""

    def __init__(
        self, model: "SmoothModel", data: Mapping[Node, Array], n: int, dependence: Dependence, seeds: Array
    ) -> None:
        self._model, self._data, self._n, self.dependence, self.seeds = model, data, n, dependence, seeds
        self._batch = np.broadcast_shapes((1, len(seeds)), *(values.shape[:2] for values in data.values()))
        self._moments: dict[tuple[int, ...], SmoothMoments] = {}
        self._first: dict[tuple[bool, tuple[int, ...], int], SmoothFit] = {}

    @property
    def n(self) -> int:
        return self._n

    def function(self, program: Program) -> GraphFunction:
        rows = self._model.structure.rows if self._model.runs_along_rows else None
        return GraphFunction(program, self._data, self._batch, self.n, rows)

    def columns(self, suspects: tuple[int, ...]) -> tuple[int, ...]:
        valid = self._model.layout.valid
        return (*range(valid), *(valid + column for column in suspects))

    def some_moments(self, columns: tuple[int, ...]) -> SmoothMoments:
        if columns not in self._moments:
            self._moments[columns] = SmoothMoments(
                self.function(self._model.program(columns)), self._model.space, self.dependence
            )
        return self._moments[columns]

    def moments(self, suspects: tuple[int, ...] = ()) -> SmoothMoments:
        return self.some_moments(self.columns(suspects))

    def scores(self) -> SmoothMoments:
        """The gradient of the objective."""
        return SmoothMoments(self.function(self._model.score_program), self._model.space, self.dependence)

    @property
    def has_instruments(self) -> bool:
        return self._model.instruments is not None

    def _two_stage_weight(self, suspects: tuple[int, ...]) -> Array:
        """Z′Z, which gives Amemiya's nonlinear 2SLS."""
        if (nodes := self._model.instruments) is None:
            raise Unavailable(
                "`first_step: 2sls` needs moments that are one residual times instruments; use `iterate: true`"
            )
        values = evaluate(nodes, self._data)
        values = list(map(self._model.structure.used, values)) if self._model.runs_along_rows else values
        return gram(as_columns(values, len(self.seeds), self.n)[..., list(self.columns(suspects))])

    def first_fit(self, unweighted: bool, suspects: tuple[int, ...], starts: int) -> SmoothFit:
        key, moments = (unweighted, suspects, starts), self.moments(suspects)
        if key not in self._first and not moments.overidentification:
            self._first[key] = unit_free_step(moments, starts)
        elif key not in self._first:
            omega = np.eye(moments.function.count) if unweighted else self._two_stage_weight(suspects)
            self._first[key] = weighted(moments, omega, None, starts)
        return self._first[key]

    def first_step(self, unweighted: bool, suspects: tuple[int, ...] = (), starts: int = 0) -> Array:
        return self.first_fit(unweighted, suspects, starts).params

    def root(self, starts: int) -> SmoothFit:
        return self.first_fit(True, (), starts)

    def not_finite(self) -> Array:
        spoilt = np.zeros(self._batch, dtype=bool)
        for values in self._data.values():
            spoilt |= ~finite(values, values.ndim - 2)
        return spoilt

    def resampled(self, replication: int, rows: Array, dependence: Dependence) -> "SmoothSample":
        if self._model.runs_along_rows:
            raise Unavailable(
                "the bootstrap cannot resample rows that a coefficient's lags join; use `covariance: influence`"
            )

        def pick(values: Array) -> Array:
            own = values[:, min(replication, values.shape[1] - 1)]
            return own[:, None] if own.shape[-1] == 1 else np.moveaxis(own[..., rows], -2, 1)

        data, seeds = (
            {node: pick(values) for node, values in self._data.items()},
            self.seeds[replication] + np.arange(len(rows), dtype=np.uint64),
        )
        return SmoothSample(self._model, data, rows.shape[-1], dependence, seeds)
