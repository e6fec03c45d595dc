"""A batch of samples of a model with coefficients."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Literal, Protocol, cast

import numpy as np

from dgp.graph import Node, evaluate, walk
from dgp.missing import missing_rows
from estimators.failures import Unavailable
from estimators.fitting.nonlinear_gmm import NonlinearFit, standardised_step, unit_free_step, weighted
from estimators.fitting.one_step import differenced_omega
from estimators.models.dependence import Clusters, Dependence
from estimators.models.jumping_moments import ByDifferences
from estimators.models.moments import Observations
from estimators.models.nonlinear_moments import MomentFunction, NonlinearMoments, Space
from estimators.models.rows import Rows
from estimators.models.zero_coefficients import WithZeros
from estimators.numerics.linalg import Array, finite, gram, missing_with
from estimators.numerics.search import Solution
from sims.estimation.models.jumps import has_jumps
from sims.estimation.models.program import GraphFunction, Program
from sims.estimation.models.terms import as_columns
from sims.estimation.specification import Specification

FirstStep = Literal["2sls", "identity", "differenced"]


class Programs(Protocol):
    """What a sample needs of its model, which `NonlinearModel` describes."""

    spec: Specification
    space: Space
    leaves: dict[Node, int]

    @property
    def roots(self) -> list[Node]: ...
    @property
    def runs_along_rows(self) -> bool: ...
    @property
    def stages(self) -> list[Program]: ...
    @property
    def score_program(self) -> Program: ...
    def program(self, columns: tuple[int, ...]) -> Program:
        """The program of the moments at these places."""

    def instruments(self, columns: tuple[int, ...]) -> list[Node] | None:
        """The instruments of the moments at these places, if they are one residual times instruments."""


class NonlinearSample(Observations):
    """A batch of a model with coefficients. `data` holds the values of its parts that no coefficient reaches.

    They are (cells, replications, *shape, n), on all rows if a coefficient passes through a lag, and else on those used.
    If only the coefficients at some places are `free`, the others are 0.
    """

    def __init__(
        self, model: Programs, data: Mapping[Node, Array], rows: Rows, seeds: Array, free: tuple[int, ...] | None = None
    ) -> None:
        self._free, self._space = free, model.space if free is None else model.space.of(list(free))
        self._model, self._data, self.rows, self.seeds = model, data, rows, seeds
        self._batch = np.broadcast_shapes((1, len(seeds)), *(values.shape[:2] for values in data.values()))
        self._moments: dict[tuple[int, ...], NonlinearMoments] = {}
        self._first: dict[tuple[FirstStep | None, tuple[int, ...], int], NonlinearFit] = {}

    def _used(self, values: Array) -> Array:
        return self.rows.take(values) if self._model.runs_along_rows else values

    def function(self, program: Program, data: Mapping[Node, Array] | None = None) -> GraphFunction:
        """The program on this batch. With other `data`, the batch is only as large as those that the program reads."""
        rows = self.rows.index if self._model.runs_along_rows else None
        if data is None:
            return GraphFunction(program, self._data, self._batch, self.rows.n, rows)
        read = [
            data[node].shape[:2]
            for node in walk((term.node for term in program.terms), lambda node: node not in data)
            if node in data
        ]
        return GraphFunction(program, data, np.broadcast_shapes((1, len(self.seeds)), *read), self.rows.n, rows)

    def _conditions(self, program: Program, data: Mapping[Node, Array] | None = None) -> NonlinearMoments:
        function: MomentFunction = self.function(program, data)
        if self._free is not None:
            function = WithZeros(function, self._free, is_gradient=program.loss is not None)
        return NonlinearMoments(function, self._space, self.rows.dependence)

    def columns(self, suspects: tuple[int, ...]) -> tuple[int, ...]:
        """The places among all moments of the valid ones and these suspect ones."""
        valid = self._model.spec.valid
        return (*range(valid), *(valid + column for column in suspects))

    def some_moments(self, columns: tuple[int, ...]) -> NonlinearMoments:
        """The moments at these places."""
        if columns not in self._moments:
            self._moments[columns] = self._conditions(self._model.program(columns))
        return self._moments[columns]

    def moments(self, suspects: tuple[int, ...] = ()) -> NonlinearMoments:
        return self.some_moments(self.columns(suspects)) if suspects else self._valid

    @cached_property
    def _valid(self) -> NonlinearMoments:
        """Cells that differ only in their suspect moments share these."""
        return self._conditions(self._model.program(self.columns(())), self._data)

    def scores(self) -> NonlinearMoments:
        """The gradient of the objective."""
        return self._conditions(self._model.score_program)

    def jumps(self, columns: tuple[int, ...]) -> bool:
        """Whether the moments at these places jump as the coefficients move."""
        program = self._model.program(columns)
        return not program.slopes or has_jumps(self.function(program), self._model.space.starts[0])

    def with_wide_differences(self, moments: NonlinearMoments) -> NonlinearMoments:
        """One moment that jumps, with a difference over a wide step as its slope."""
        return replace(moments, function=ByDifferences(moments.function))

    def has_instruments(self, suspects: tuple[int, ...]) -> bool:
        """Whether these moments are one residual times instruments."""
        return self._model.instruments(self.columns(suspects)) is not None

    def _first_omega(self, kind: FirstStep, suspects: tuple[int, ...]) -> Array:
        """The identity; Z′Z, which gives Amemiya's nonlinear 2SLS; or Arellano and Bond's Z′HZ."""
        if kind == "identity":
            return np.eye(self.moments(suspects).function.count)
        if (nodes := self._model.instruments(self.columns(suspects))) is None:
            remedy = "remove it"
            if suspects and self.has_instruments(()):
                remedy = "take two steps, with `first_step_moments: valid`"
            raise Unavailable(f"`first_step: {kind}` needs moments that are one residual times instruments; {remedy}")
        values = [self._used(each) for each in evaluate(nodes, self._data)]
        z = as_columns(values, len(self.seeds), self.rows.n)
        return gram(z) if kind == "2sls" else differenced_omega(z, cast(Clusters, self.rows.dependence))

    def _in_stages(self, starts: int) -> NonlinearFit:
        """A solved stage's coefficients are data to the later ones. Cells that share its data share its search."""
        data, model, whole, notes = dict(self._data), self._model, self.moments(), []
        params = np.empty((*whole.function.batch, whole.function.size))
        for program in model.stages:
            places = [model.leaves[leaf] + j for leaf in program.coefficients for j in range(leaf.size)]
            stage = unit_free_step(NonlinearMoments(self.function(program, data), model.space.of(places)), starts)
            params[..., places] = stage.params
            for leaf, start in program.coefficients.items():
                data[leaf] = stage.params[..., start : start + leaf.size].reshape(
                    *stage.params.shape[:2], *leaf.shape, 1
                )
            notes += [replace(note, where=whole.flat(note.where, 0)) for note in stage.notes]
        params[~finite(params, 1)] = np.nan
        value = missing_with(np.zeros(()), whole.flat(params)[:, 0])
        return NonlinearFit(whole, Solution(whole.flat(params), value, value, notes))

    def _first_fit(self, kind: FirstStep | None, suspects: tuple[int, ...], starts: int) -> NonlinearFit:
        moments = self.moments(suspects)
        if moments.overidentification:
            if kind is None:
                return standardised_step(moments, starts)
            return weighted(moments, self._first_omega(kind, suspects), None, starts)
        return (
            self._in_stages(starts) if not suspects and len(self._model.stages) > 1 else unit_free_step(moments, starts)
        )

    def first_fit(self, kind: FirstStep | None, suspects: tuple[int, ...], starts: int) -> NonlinearFit:
        """GMM's first step, with this kind of weighting, and `starts` more starting points. None is free of the moments' units."""
        kind = "2sls" if kind is None and self.has_instruments(suspects) else kind
        if (key := (kind, suspects, starts)) not in self._first:
            self._first[key] = self._first_fit(*key)
        return self._first[key]

    def not_finite(self) -> Array:
        spoilt = np.zeros(self._batch, dtype=bool)
        if not all(np.isfinite(values).all() for values in self._data.values()):
            for missing in missing_rows(self._model.roots, self._data):
                spoilt |= self._used(missing).any(axis=-1)
        return spoilt

    def restricted(self, columns: tuple[int, ...], instruments: tuple[int, ...]) -> "NonlinearSample":
        fewer = NonlinearSample(self._model, self._data, self.rows, self.seeds, columns)
        fewer.lookup = self.lookup
        return fewer

    def resampled(self, replication: int, drawn: Array, dependence: Dependence) -> "NonlinearSample":
        if self._model.runs_along_rows:
            raise Unavailable(
                "the bootstrap cannot resample rows that a coefficient's lags join; use `covariance: influence`"
            )

        def pick(values: Array) -> Array:
            own = values[:, min(replication, values.shape[1] - 1)]
            return own[:, None] if own.shape[-1] == 1 else np.moveaxis(own[..., drawn], -2, 1)

        data = {node: pick(values) for node, values in self._data.items()}
        seeds = self.seeds[replication] + np.arange(len(drawn), dtype=np.uint64)
        return NonlinearSample(self._model, data, self.rows.resampled(drawn.shape[-1], dependence), seeds, self._free)
