"""A set of named estimators with their models: the `estimators` section, resolved and checked."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from dgp.errors import DesignError, at
from estimators.fitting.fit import Unavailable
from estimators.models.dependence import INDEPENDENT, Dependence
from estimators.numerics.linalg import Array
from sims.estimation.method import Method
from sims.estimation.specification import Layout


@contextmanager
def blaming(name: str) -> Iterator[None]:
    try:
        with at("estimators", name):
            yield
    except Unavailable as error:
        raise DesignError(f"cannot be computed: {error}", ("estimators", name)) from None


@dataclass(frozen=True)
class Lineup:
    """`own` holds the layouts of estimators with a model of their own. `hidden` names candidates that an option made."""

    layout: Layout
    methods: Mapping[str, Method]
    own: Mapping[str, Layout] = field(default_factory=dict)
    hidden: frozenset[str] = frozenset()

    @property
    def shown(self) -> list[str]:
        return [name for name in self.methods if name not in self.hidden]

    def layout_of(self, name: str) -> Layout:
        return self.own.get(name, self.layout)

    def suspects(self, name: str) -> tuple[int, ...]:
        return self.methods[name].suspects(self.layout_of(name))

    def overidentification(self, name: str) -> int:
        layout = self.layout_of(name)
        return layout.valid + len(self.suspects(name)) - len(layout.columns)

    def layouts_under(self, names: Sequence[str]) -> list[Layout]:
        """Of the fits to data that these estimators are, or are made of."""
        found: list[Layout] = []
        for name in names:
            found += self.layouts_under(members) if (members := self.methods[name].members) else [self.layout_of(name)]
        return list(dict.fromkeys(found))

    def joint_rows(self, names: Sequence[str]) -> tuple[Array | None, Dependence]:
        """The rows that any of them uses (None: all), and the first dependence that any of them allows for."""
        layouts = self.layouts_under(names)
        dependence = next((each.dependence for each in layouts if not each.dependence.independent), INDEPENDENT)
        kept = [layout.rows for layout in layouts if layout.rows is not None]
        if len(kept) < len(layouts):
            return None, dependence
        rows = np.unique(np.concatenate(kept))
        return rows, dependence.on(rows)

    def nested(self, robust: str, efficient: str) -> bool:
        """Whether both weight moments of one model, and the efficient one has all the robust one's."""
        return (
            all(self.methods[name].offers.weights_moments for name in (robust, efficient))
            and self.layout_of(robust) is self.layout_of(efficient)
            and set(self.suspects(robust)) <= set(self.suspects(efficient))
        )

    def attain_bound(self, robust: str, efficient: str) -> bool:
        both = all(self.methods[name].offers.attains_bound for name in (robust, efficient))
        return both and self.nested(robust, efficient)

    def most_rank(self, robust: str, efficient: str) -> int | None:
        """In how many directions to compare them: no more than the restrictions added, or the endogenous regressors."""
        first, second = self.layout_of(robust), self.layout_of(efficient)
        added = len(set(self.suspects(efficient)) - set(self.suspects(robust)))
        if first is not second:
            omitted = len(first.columns) - len(second.columns)
            return omitted + added if omitted > 0 else None
        if not added and self.nested(robust, efficient):
            added = self.overidentification(efficient)
        return min(filter(None, (added, first.endogenous)), default=None)
