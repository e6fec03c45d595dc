"""The one step that decides a model's rows, from its keys `keep`, `cluster`, `hac`, `absorb` and `weights`."""

from collections.abc import Container, Iterable, Mapping
from functools import cached_property
from typing import cast

import numpy as np

from dgp.design import Design
from dgp.draws import only_if
from dgp.errors import DesignError, at
from dgp.expressions import SAMPLE, parse
from dgp.functions import describe
from dgp.graph import AxisFixesShape, Node, evaluate, leaves, literal, walk
from dgp.missing import over_present_rows
from dgp.series import position
from estimators.fitting.least_squares import BAD_WEIGHTS
from estimators.models.dependence import INDEPENDENT, Clusters, Dependence, Serial, codes_of
from estimators.models.fixed_effects import singletons
from estimators.models.rows import Rows
from estimators.numerics.linalg import Array
from sims.config.schema import ModelSection


def absorbed_groups(effect: str, known: Container[str]) -> list[str]:
    """The groups of an effect: `a:b` has two, unless that is itself among the `known` names."""
    return [effect] if effect in known else [name.strip() for name in effect.split(":")]


def _levels(groups: Iterable[Array]) -> Array:
    """A label for each combination of the groups' labels."""
    levels, *others = groups
    for labels in others:
        pairs = codes_of(levels) * len(labels) + codes_of(labels)
        levels = np.where(np.isnan(levels + labels), np.nan, pairs)
    return levels


class RowRule:
    """A row is used if it is `usable`, is kept, has a weight above zero and is not alone in a level of an effect.

    Masks and labels are arrays (n,) over all rows of the data. `weights` is their node, NaN where they are negative.
    """

    def __init__(
        self, section: ModelSection, design: Design, usable: Array | None = None, unreached: Array | None = None
    ) -> None:
        """Data say which rows are `usable`. In a study all are, but for any that are `unreached` by a lag."""
        self._design, self._section = design, section
        self._usable = np.ones(design.n, dtype=bool) if usable is None else usable
        if unreached is not None:
            self._usable = self._usable & ~unreached
        self._of_design = set(walk(design.scope.nodes()))
        if section.cluster is not None and section.hac is not None:
            raise DesignError("give `cluster` or `hac`, not both; set one to null", ("model", "hac"))
        with at("model", "keep"):
            keep = None if section.keep is None else self._scalar(section.keep, "`keep`")
            #: A `keep` that a draw reaches leaves its rows out sample by sample, in `drawn_rows`.
            self._drawn_keep = keep if keep and self._is_drawn(keep) else None
            self._keep = np.ones(design.n) if keep is None or self._drawn_keep else self._fixed_keep(keep)
        labels = design.labels if usable is None else design.group
        with at("model", "cluster"):
            self._clusters = None if section.cluster is None else labels(section.cluster)
        with at("model", "absorb"):
            self.effects = {name: _levels(map(labels, absorbed_groups(name, design.scope))) for name in section.absorb}
        with at("model", "hac"):
            self._lags = (
                None if section.hac in (None, "auto") else design.expression(section.hac).whole_number("the lags")
            )
        #: The weights, where no draw and no axis reaches them.
        self.fixed_weights: Array | None = None
        with at("model", "weights"):
            self.weights = None if section.weights is None else self._read_weights(section.weights)

    def _over(self, node: Node, rows: Array, drawn: Iterable[Node] = ()) -> Node:
        """The node with its group means and bases taken over the `rows` in which none of the `drawn` nodes is zero."""
        if not any(part.function and part.function.across_sample for part in walk([node])):
            return node
        factors = [] if rows.all() else [self._design.column(np.where(rows, 1.0, np.nan))]
        factors += [only_if(parse("w != 0", {"w": each}), literal(1.0)) for each in drawn]
        for present in factors:
            node = over_present_rows(node, present, self._of_design)
        return node

    def term(self, source: object) -> Node:
        """A term of the model. Its group means and bases run over the rows that are used."""
        return self._over(self._design.expression(source), self.used, self.drawn)

    @property
    def drawn(self) -> list[Node]:
        """The model's `keep` and its weights, if a draw reaches them."""
        return list(filter(None, (self._drawn_keep, self._drawn_weights)))

    @property
    def _drawn_weights(self) -> Node | None:
        return self.weights if self.weights and self.weights.random and self.fixed_weights is None else None

    def _scalar(self, source: object, what: str) -> Node:
        node = self._over(self._design.expression(source), self._usable)
        if node.shape or node.is_text or node.use == "labels":
            raise DesignError(
                f"{what} must be one number for each row, not {describe(node.shape) if node.shape else 'text'}"
            )
        return node

    def _is_drawn(self, node: Node) -> bool:
        return not leaves([node]) <= set(self._design.columns)

    def _values(self, node: Node) -> Array:
        return np.broadcast_to(evaluate([node], self._design.columns)[0][0, 0], self._design.n)

    def _fixed_keep(self, node: Node) -> Array:
        if node.axes:
            raise AxisFixesShape(node.axes)
        return self._values(node)

    def _read_weights(self, source: object) -> Node:
        node = self._scalar(source, "`weights`")
        if not node.random:
            self._design.require(node, lambda value: value > 0, "the weight is not positive")
            return node
        if not (self._is_drawn(node) or node.axes):
            self.fixed_weights = self._values(node)
        valid = parse("w >= 0", {"w": node})
        self._design.conditions.append((valid, BAD_WEIGHTS))
        return only_if(valid, node)

    @cached_property
    def kept(self) -> Array:
        return np.asarray(self._usable & (np.abs(self._keep) > 0))

    @property
    def incomplete(self) -> Array:
        """The usable rows for which `keep` is missing, or which are kept and lack a group or a weight."""
        needed = [each for each in (self._clusters, *self.effects.values(), self.fixed_weights) if each is not None]
        lacking = np.logical_or.reduce([~np.isfinite(each) for each in needed])
        return np.asarray((self._usable & np.isnan(self._keep)) | (self.kept & lacking))

    @property
    def _has_weight_zero(self) -> Array:
        return np.asarray(self.fixed_weights is not None and self.fixed_weights == 0)

    @cached_property
    def weightless(self) -> Array:
        """The kept rows whose weight is zero in every sample."""
        return np.asarray(self.kept & self._has_weight_zero)

    @cached_property
    def singletons(self) -> Array:
        return singletons(list(self.effects.values()), self.kept & ~self.weightless)

    @cached_property
    def used(self) -> Array:
        return np.asarray(self.kept & ~self.weightless & ~self.singletons)

    @cached_property
    def rows(self) -> Rows:
        """The rows of every sample in which no draw leaves a row out."""
        if not self.kept.any():
            raise DesignError("this leaves no row; widen it", ("model", "keep"))
        return self._chosen(self.used)

    def rows_among(self, drawn: Array) -> Rows:
        """The rows of a sample whose draws leave only those that `drawn` (n,) marks."""
        wanted = self.used & drawn
        return self._chosen(wanted & ~singletons(list(self.effects.values()), wanted))

    def drawn_rows(self, given: Mapping[Node, Array]) -> Array | None:
        """Where a drawn `keep` holds and drawn weights are not zero, (cells, replications, n); None if in every used row.

        A sample that is `undecided` has no rows.
        """
        if self._drawn_keep is None and self._drawn_weights is None:
            return None
        drawn = evaluate(self.drawn, given)
        left = ~self.undecided({**given, **dict(zip(self.drawn, drawn, strict=True))})[..., None]
        for values in drawn:
            left = left & (values != 0)
        left = left | ~self.used
        return None if left.all() else np.asarray(left)

    def undecided(self, given: Mapping[Node, Array]) -> Array:
        """The samples (cells, replications) in which a drawn `keep` is missing in a row that would otherwise be used."""
        if self._drawn_keep is None:
            return np.zeros((1, 1), dtype=bool)
        keep, weights = evaluate([self._drawn_keep, self._drawn_weights or literal(1.0)], given)
        return np.asarray((np.isnan(keep) & ((weights != 0) & self.used)).any(axis=-1))

    def _chosen(self, used: Array) -> Rows:
        if not used.any():
            key = "absorb" if self.effects else "weights"
            raise DesignError("no row is left: each has the weight zero, or is alone in its level", ("model", key))
        rows = Rows.chosen(used, self._dependence(used), list(self.effects.values()))
        if rows.units <= 2 and self._clusters is not None:
            count = "one cluster is" if rows.units == 1 else "2 clusters are"
            raise DesignError(f"{count} too few to estimate a covariance; use a finer group", ("model", "cluster"))
        return rows

    def _dependence(self, used: Array) -> Dependence:
        if self._clusters is not None:
            times = self._design.periods
            return Clusters(self._clusters, position(self._clusters) if times is None else self._values(times))
        if self._section.hac is None:
            return INDEPENDENT
        units = self._design.group(SAMPLE)
        longest = int(np.bincount(codes_of(units[used])).max())
        panel = Clusters(units) if units.any() else None
        serial = Serial.automatic(longest, panel) if self._lags is None else None
        lags = serial.lags if serial else cast(int, self._lags)
        if not 0 <= lags < used.sum():
            raise DesignError(
                f"the lags must be `auto`, or lie between 0 and {used.sum() - 1}, not {lags}", ("model", "hac")
            )
        return serial or Serial(lags, panel)

    @property
    def is_plain(self) -> bool:
        """Whether all rows are used, independent and unweighted."""
        uses_all = self.rows.index is None and self._drawn_keep is None
        return uses_all and self.rows.dependence.independent and not self.effects and not self.weights
