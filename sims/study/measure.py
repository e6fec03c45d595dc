"""What a measure is: some features of each replication, and a statistic of them with its Monte Carlo standard error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, NamedTuple, TypeVar

import numpy as np

from estimators.numerics.linalg import Array
from runners.tally import Record
from sims.config.schema import Names, Section
from sims.estimation.options import arguments_as_given
from sims.study.outcome import Outcome
from sims.study.statistics import Estimated, Statistic


class Options(Section):
    """The options that every measure has."""

    measure: str
    name: str | None = None
    """The name in the summary, when a measure is used twice."""
    estimators: Names | None = None
    """Only these."""

    @property
    def splits_loss(self) -> bool:
        return False


Given = TypeVar("Given", bound=Options)


@dataclass(frozen=True)
class View(Generic[Given]):
    """What a measure looks at: an estimator, the baseline, one target or all of them, and its own options."""

    own: Outcome
    base: Outcome
    target: int | None
    options: Given

    def at_target(self, values: Array) -> Array:
        """The values (...) of this view's target, from those of all targets (..., t)."""
        return values[..., self.target]


class Traits(NamedTuple):
    """Of an estimator: the labels of the members that it joins, and whether it has overidentifying moments to test.

    It has no estimate of the `blank` targets, which its effects absorb, and no loss if that counts one of them.
    """

    members: Sequence[str] = ()
    tests_moments: bool = False
    blank: Sequence[int] = ()
    has_loss: bool = True

    @property
    def combined(self) -> bool:
        return bool(self.members)


@dataclass(frozen=True)
class Kind(Generic[Given]):
    """A measure's entry.

    Attributes
    ----------
    features : one or two arrays (cells, [features,] replications).
    statistic : makes the value from the features; or a function of the options that gives such a statistic.
    scope : whether it describes each coefficient of the focus, all of them at once, or each member of the estimator.
    of : the estimators that have it.
    relative, share : it compares with the baseline; it is a share of the replications.
    of_loss : it is made of the loss over all targets.
    needs : what a limit experiment must supply beyond the risks.
    fingerprint : of a plug-in's code.
    """

    about: str
    features: Callable[[View[Given]], Sequence[Array]]
    statistic: Statistic | Callable[[Given], Statistic]
    options: type[Given]
    scope: Literal["coefficient", "whole", "member"] = "coefficient"
    of: Literal["any", "fitted", "combined", "overidentified"] = "any"
    relative: bool = False
    share: bool = False
    of_loss: bool = False
    needs: Literal["estimates", "errors", "intervals", "quadrature"] = "estimates"
    fingerprint: Callable[[], str] = str


AnyKind = Kind[Any]


@dataclass(frozen=True)
class Measure:
    """A measure as a study asks for it: its name in the summary, its kind and its options."""

    name: str
    kind: AnyKind
    options: Options

    @property
    def statistic(self) -> Statistic:
        given = self.kind.statistic
        return given if isinstance(given, Statistic) else given(self.options)

    @property
    def by_target(self) -> bool:
        return self.kind.scope == "coefficient" or self.options.splits_loss

    def targets(self, coefficients: Sequence[str], whole: str, traits: Traits) -> list[tuple[int | None, str]]:
        """The place and the name of each thing that it describes. `whole` names all the `coefficients` together."""
        if self.kind.scope == "member":
            return list(enumerate(traits.members))
        return list(enumerate(coefficients)) if self.by_target else [(None, whole)]

    def is_blank(self, target: int | None, traits: Traits) -> bool:
        """Whether it would describe what this estimator does not estimate."""
        if self.by_target:
            return target in traits.blank
        return self.kind.of_loss and not traits.has_loss

    def applies_to(self, estimator: str, traits: Traits) -> bool:
        """Whether the estimator has this measure, by its traits and the option `estimators`."""
        listed = self.options.estimators is None or estimator in self.options.estimators
        return (
            listed
            and {
                "any": True,
                "fitted": not traits.combined,
                "combined": traits.combined,
                "overidentified": traits.tests_moments,
            }[self.kind.of]
        )

    @property
    def tallied_options(self) -> dict[str, object]:
        """Those that change what is recorded."""
        shown = "measure", "name", "per_coefficient", "estimators"
        own = {key: value for key, value in self.options if key not in shown}
        return own | {"as given": arguments_as_given(self.options)}

    def shares_tally_with(self, other: "Measure") -> bool:
        """Whether the two record the same numbers, as `mse` and `rmse` do, so that one tally serves both."""

        def store_key(measure: Measure) -> tuple[object, ...]:
            return measure.kind.features, type(measure.statistic), measure.by_target, measure.tallied_options

        return store_key(self) == store_key(other)

    def features(self, own: Outcome, base: Outcome, target: int | None) -> list[Array]:
        """The features (cells or 1, features, replications) of an estimator's outcome, with `base` as its baseline."""
        arrays = self.kind.features(View(own, base, target, self.options))
        return [array if array.ndim == 3 else array[:, None] for array in arrays]

    def finish(self, record: Record) -> Estimated:
        """The value, its Monte Carlo standard error and the replications used, each (cells,)."""
        with np.errstate(all="ignore"):
            return self.statistic.finish(record)

    def folds(self, record: Record) -> Array:
        """Each fold's part (cells, folds) in that error, scaled to a length of 1, or 0 where there is no error."""
        with np.errstate(all="ignore"):
            parts = self.statistic.by_fold(record)
            parts = parts / np.linalg.norm(parts, axis=-1, keepdims=True)
        return np.where(np.isfinite(parts), parts, 0)
