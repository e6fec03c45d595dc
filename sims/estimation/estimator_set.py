"""A set of named estimators with their models: the `estimators` section, resolved and checked."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from dgp.errors import DesignError, at
from estimators.failures import Unavailable
from estimators.fitting.subsets import Subsets
from sims.estimation.method import Method
from sims.estimation.specification import Specification


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Give the faults that arise inside the place of this estimator."""
    try:
        with at("estimators", name):
            yield
    except Unavailable as error:
        raise DesignError(f"cannot be computed: {error}", ("estimators", name)) from None


class Family(NamedTuple):
    """The candidates that `optional` makes of a `base` estimator, with a label for each.

    `subsets` are those of its `regressors` or coefficients, or else of its `instruments`.
    """

    base: str
    of: Literal["regressors", "instruments"]
    subsets: Subsets
    labels: list[str]


@dataclass(frozen=True)
class EstimatorSet:
    """The methods by name, with the study's `spec`. `own` holds those of estimators with a model of their own.

    `hidden` names the candidates that an option made, and `families` describes those of `optional`, by their names.
    """

    spec: Specification
    methods: Mapping[str, Method]
    own_specs: Mapping[str, Specification] = field(default_factory=dict)
    hidden: frozenset[str] = frozenset()
    families: Mapping[tuple[str, ...], Family] = field(default_factory=dict)

    @property
    def shown(self) -> list[str]:
        return [name for name in self.methods if name not in self.hidden]

    def spec_of(self, name: str) -> Specification:
        """The specification of the estimator's own model, or else the study's."""
        return self.own_specs.get(name, self.spec)

    def family_among(self, members: Sequence[str]) -> Family | None:
        """The family of these candidates, if `optional` has made them."""
        return self.families.get(tuple(members))

    def family_of(self, name: str) -> Family | None:
        """The family of this estimator's members, if `optional` has made them."""
        return self.family_among(self.methods[name].members)

    def member_labels(self, name: str) -> list[str]:
        """What a user calls the members of this estimator."""
        family = self.family_of(name)
        return family.labels if family else self.methods[name].members

    def outer_members(self, name: str) -> tuple[str, str]:
        """The first and the last of the fits to data that this estimator is made of."""
        members = self.methods[name].members
        return (self.outer_members(members[0])[0], self.outer_members(members[-1])[1]) if members else (name, name)

    def suspects(self, name: str) -> tuple[int, ...]:
        """The places of the suspect moments that an estimator uses."""
        return self.methods[name].suspects(self.spec_of(name))

    def overidentification(self, name: str) -> int:
        """An estimator's moments less its coefficients."""
        spec = self.spec_of(name)
        return spec.valid + len(self.suspects(name)) - len(spec.columns)

    def specs_under(self, names: Sequence[str]) -> list[Specification]:
        """The specifications of the fits to data that these estimators are, or are made of."""
        found: list[Specification] = []
        for name in names:
            found += self.specs_under(members) if (members := self.methods[name].members) else [self.spec_of(name)]
        return list(dict.fromkeys(found))

    def unknown(self, names: Sequence[str]) -> set[int]:
        """The places of the shared coefficients that any of these estimators does not estimate."""
        return {place for spec in self.specs_under(names) for place in spec.unknown}

    @property
    def lacks_moments(self) -> bool:
        """Whether some estimator is known to have no finite variance, as exactly identified IV has none."""
        return any(
            method.needs.instruments
            and self.spec_of(name).endogenous > 0
            and self.overidentification(name) < method.offers.variance_from
            for name, method in self.methods.items()
        )

    def nested(self, robust: str, efficient: str) -> bool:
        """Whether two estimators weight moments of one model, and the efficient one has all the robust one's."""
        return (
            all(self.methods[name].offers.weights_moments for name in (robust, efficient))
            and self.spec_of(robust) is self.spec_of(efficient)
            and set(self.suspects(robust)) <= set(self.suspects(efficient))
        )

    def attain_bound(self, robust: str, efficient: str) -> bool:
        """Whether two estimators are nested, and the efficient covariance is their true one."""
        both = all(self.methods[name].offers.attains_bound for name in (robust, efficient))
        return both and self.nested(robust, efficient)

    def _instrumented_alike(self, robust: str, efficient: str) -> bool:
        """Whether neither uses instruments, or both have the same endogenous regressors and excluded instruments."""

        def instrumented(name: str) -> object:
            spec = self.spec_of(name)
            return (spec.excluded, spec.endogenous) if self.methods[name].needs.instruments else None

        return instrumented(robust) == instrumented(efficient)

    def _terms(self, name: str) -> int:
        spec = self.spec_of(name)
        return self.methods[name].terms(spec) + spec.partialled

    def most_rank(self, robust: str, efficient: str) -> int | None:
        """The most directions in which two estimators differ, if known: the restrictions added, or the endogenous regressors.

        Fixed effects free every slope from the variation between their levels, however little of that there is.
        """
        first, second = self.spec_of(robust), self.spec_of(efficient)
        added = len(set(self.suspects(efficient)) - set(self.suspects(robust)))
        if first is not second:
            if first.rows.effects and first.rows.effects.levels > (
                second.rows.effects.levels if second.rows.effects else 0
            ):
                return len(first.columns)
            omitted = self._terms(robust) - self._terms(efficient)
            instrumented = all(self.methods[name].needs.instruments for name in (robust, efficient))
            if instrumented and not omitted and second.restricts(first) and first.excluded < second.excluded:
                return min(len(second.excluded - first.excluded) + added, first.endogenous) or None
            if omitted <= 0 or not second.restricts(first):
                return None
            return omitted + added + (0 if self._instrumented_alike(robust, efficient) else first.endogenous)
        if not any(self.methods[name].needs.instruments for name in (robust, efficient)):
            return None
        offers = [self.methods[name].offers for name in (robust, efficient)]
        if not added and all(each.weights_moments or each.one_step for each in offers):
            added = self.overidentification(efficient)
        return min(filter(None, (added, first.endogenous)), default=None)

    def resolution(self, robust: str, efficient: str) -> float:
        """A threshold on variances that tells the rank where `most_rank` may be too high, as in Lütkepohl and Burda (1997).

        The variance of a direction in which the two agree to first order is estimated as about 1/n of theirs. This falls
        more slowly than that, so it tells such directions from the others in large samples.
        """
        first, second = self.spec_of(robust), self.spec_of(efficient)
        units = min(first.rows.units, second.rows.units)
        # A limit experiment has one row, and a known covariance.
        is_known = units == 1 or (first is second and self.most_rank(robust, efficient) is not None)
        return 0.0 if is_known else float(units ** (-2 / 3))
