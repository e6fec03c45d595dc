"""What a measure is: some features of each replication, and a statistic of them with its Monte Carlo standard error."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from estimators.numerics.linalg import Array
from runners.tally import Record
from sims.config.canonical import canonical
from sims.plugins import Plugin
from sims.study.outcome import Outcome
from sims.study.statistics import MEAN, Estimated, Statistic


class Traits(NamedTuple):
    """What decides an estimator's measures: its members' labels, and whether it has overidentifying moments to test.

    It has no estimate of the `blank` targets, which its effects absorb, and no loss if that counts one of them.
    """

    members: Sequence[str] = ()
    tests_moments: bool = False
    blank: Sequence[int] = ()
    has_loss: bool = True

    @property
    def combined(self) -> bool:
        return bool(self.members)


@dataclass(frozen=True, eq=False)
class Measure:
    """A measure's entry. A study fills in the last five attributes, from its `report.measures`.

    Attributes
    ----------
    formula : `formula(outcome, target)`, or if it is relative `formula(outcome, baseline, target)`, gives one or two
        arrays (cells, [features,] replications). `target` is a place, or None for all. Further parameters are options.
    statistic, statistic_from : makes the value from those arrays; a function of the options that gives another.
    scope : whether it describes each coefficient of the focus, all of them at once, or each member of the estimator.
    of : the estimators that have it.
    relative, share : it compares with a baseline, which `against` names; it is a share of the replications.
    of_loss : it is made of the loss over all targets, which the option `per_coefficient` splits.
    needs : what a limit experiment must supply beyond the risks.
    needs_truth : whether it compares with the truth; or a function of the options that tells.
    has_level : it takes the option `confidence`.
    nominal : from its level and the options as written, the value that it should have, which figures draw.
    plugin : the user's function, if it is not built in.
    name, estimators, options : its name in the summary, the only estimators to measure, and the values of its options.
    confidence, against : its own level and its own baseline, in place of the report's.
    """

    about: str
    formula: Callable[..., Sequence[Array]]
    statistic: Statistic = MEAN
    statistic_from: Callable[..., Statistic] | None = None
    scope: Literal["coefficient", "whole", "member"] = "coefficient"
    of: Literal["any", "fitted", "combined", "overidentified", "others"] = "any"
    relative: bool = False
    share: bool = False
    of_loss: bool = False
    needs: Literal["estimates", "errors", "intervals", "quadrature"] = "estimates"
    needs_truth: bool | Callable[..., bool] = True
    has_level: bool = False
    nominal: Callable[[float, Mapping[str, Any]], float | None] | None = None
    plugin: Plugin | None = None
    name: str = ""
    estimators: Sequence[str] | None = None
    options: Mapping[str, object] = field(default_factory=dict)
    confidence: float | None = None
    against: str | None = None

    @property
    def reads_truth(self) -> bool:
        return self.needs_truth(**self.options) if callable(self.needs_truth) else self.needs_truth

    def targets(self, coefficients: Sequence[str], whole: str, traits: Traits) -> list[tuple[int | None, str]]:
        """The place and the name of each thing that it describes. `whole` names all the `coefficients` together."""
        if self.scope == "whole":
            return [(None, whole)]
        return list(enumerate(traits.members if self.scope == "member" else coefficients))

    def is_blank(self, target: int | None, traits: Traits) -> bool:
        """Whether it would describe what this estimator does not estimate."""
        if self.scope == "coefficient":
            return target in traits.blank
        return self.of_loss and not traits.has_loss

    def applies_to(self, estimator: str, traits: Traits) -> bool:
        """Whether the estimator has this measure, by its traits and the option `estimators`."""
        has = {
            "any": True,
            "fitted": not traits.combined,
            "combined": traits.combined,
            "overidentified": traits.tests_moments,
            "others": estimator != self.against,
        }
        return has[self.of] and (self.estimators is None or estimator in self.estimators)

    @property
    def recording(self) -> tuple[object, ...]:
        """What decides the numbers that it records, besides its formula. A plug-in can tell 1 from 1.0."""
        options = (self.plugin.fingerprint(), repr(self.options)) if self.plugin else canonical(self.options, False)
        return type(self.statistic).__name__, self.scope, options, self.confidence

    def shares_tally_with(self, other: "Measure") -> bool:
        """Whether the two record the same numbers, as `mse` and `rmse` do, so that one tally serves both."""
        return self.formula is other.formula and (self.recording, self.against) == (other.recording, other.against)

    def features(self, outcome: Outcome, baseline: Outcome, target: int | None) -> list[Array]:
        """The features (cells or 1, features, replications) of an estimator's outcome."""
        outcomes = [each.at_level(self.confidence) for each in ((outcome, baseline) if self.relative else (outcome,))]
        arrays = self.formula(*outcomes, target, **self.options)
        return [array if array.ndim == 3 else array[:, None] for array in arrays]

    def finish(self, record: Record) -> Estimated:
        """The value, its Monte Carlo standard error and the replications used, each (cells,)."""
        with np.errstate(all="ignore"):
            return self.statistic.finish(record)

    def folds(self, record: Record) -> Array:
        """Each fold's part (cells, folds) in the Monte Carlo error, scaled to a length of 1, or 0 where there is none."""
        with np.errstate(all="ignore"):
            parts = self.statistic.by_fold(record)
            parts = parts / np.linalg.norm(parts, axis=-1, keepdims=True)
        return np.where(np.isfinite(parts), parts, 0)
