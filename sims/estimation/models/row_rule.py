"""The keys of a model that are about its rows: `keep`, `cluster`, `hac`, `absorb` and `weights`."""

import numpy as np

from dgp.design import Design
from dgp.draws import only_if
from dgp.errors import DesignError, at
from dgp.expressions import parse
from dgp.functions import describe
from dgp.graph import AxisFixesShape, Node, evaluate, leaves
from estimators.fitting.least_squares import BAD_WEIGHTS
from estimators.models.dependence import INDEPENDENT, Clusters, Dependence, Serial
from estimators.models.fixed_effects import Effects
from estimators.numerics.linalg import Array
from sims.config.schema import ModelSection


class RowRule:
    """`usable` marks the rows of a data set that nothing is missing from."""

    def __init__(self, section: ModelSection, design: Design, usable: Array | None = None) -> None:
        self._design = design
        with at("model", "keep"):
            kept = self._kept(section.keep) & (True if usable is None else usable)
            if not kept.any():
                raise DesignError("this leaves no row; widen it")
        self.rows, self.n = None if kept.all() else np.flatnonzero(kept), int(kept.sum())
        self.dependence = self._dependence(section)
        self.used_dependence = self.dependence if self.rows is None else self.dependence.on(self.rows)
        if self.used_dependence.count(self.n) < 2:
            raise DesignError(
                "one cluster is too few to estimate a covariance; use a finer group", ("model", "cluster")
            )
        with at("model", "absorb"):
            self.effects = (
                Effects([self.used(design.group(name)) for name in section.absorb]) if section.absorb else None
            )
        self.absorbed = self.effects.count(self.used_dependence) if self.effects else 0
        with at("model", "weights"):
            self.weights = None if section.weights is None else self._weights(section.weights)

    @property
    def is_plain(self) -> bool:
        return self.rows is None and self.dependence.independent and self.effects is None and self.weights is None

    def used(self, values: Array) -> Array:
        """Of values whose last axis is the rows, or has length 1."""
        return values if self.rows is None or values.shape[-1] == 1 else values[..., self.rows]

    def _scalar(self, source: object, what: str) -> Node:
        node = self._design.expression(source)
        if node.shape or node.is_text or node.use == "labels":
            raise DesignError(
                f"{what} must be one number for each row, not {describe(node.shape) if node.shape else 'text'}"
            )
        return node

    def _kept(self, source: object) -> Array:
        if source is None:
            return np.ones(self._design.n, dtype=bool)
        node = self._scalar(source, "`keep`")
        if not leaves([node]) <= set(self._design.columns):
            raise DesignError(
                "`keep` cannot be random, so that every sample has the same rows; use `position` and groups"
            )
        if node.axes:
            raise AxisFixesShape(node.axes)
        return np.broadcast_to(np.abs(evaluate([node], self._design.columns)[0][0, 0]) > 0, self._design.n)

    def _dependence(self, section: ModelSection) -> Dependence:
        if section.cluster is not None and section.hac is not None:
            raise DesignError("give `cluster` or `hac`, not both; set one to null", ("model", "hac"))
        if section.cluster is not None:
            with at("model", "cluster"):
                return Clusters(self._design.group(section.cluster))
        if section.hac is None:
            return INDEPENDENT
        with at("model", "hac"):
            lags = (
                Serial.usual_lags(self.n)
                if section.hac == "auto"
                else self._design.expression(section.hac).whole_number("the lags")
            )
            if not 0 <= lags < self.n:
                raise DesignError(f"the lags must be `auto`, or lie between 0 and {self.n - 1}, not {lags}")
        return Serial(lags)

    def _weights(self, source: object) -> Node:
        node = self._scalar(source, "`weights`")
        valid = parse("w >= 0", {"w": node})
        if valid.random:
            self._design.conditions.append((valid, BAD_WEIGHTS))
            return only_if(valid, node)
        self._design.require(node, lambda value: value > 0, "the weight is not positive")
        return node
