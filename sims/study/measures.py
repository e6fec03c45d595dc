"""Measures and their Monte Carlo standard errors.

A measure names some features of each replication. It is then a smooth function of their means, with a delta-method
error from their covariance (so a ratio uses the pairing of its two estimators), or a median of every draw.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal, cast

import numpy as np
from pydantic import Field

from dgp.design import Design
from dgp.errors import DesignError, at, suggest
from estimators.fit import Unavailable
from estimators.linalg import Array
from runners.tally import Draws, Moments, Record
from sims.config.schema import Names, Number, Section
from sims.plugins import Plugin, Plugins, apply
from sims.study.options import with_parameters
from sims.study.outcome import Outcome
from sims.study.specs import options_of

#: (outcome, baseline, target's index or None for all, options) → one or two arrays (cells, [features,] replications).
Features = Callable[[Outcome, Outcome, Any, Any], Sequence[Array]]
#: Of the features' means (features, cells) and the number of replications. It must accept complex numbers.
Formula = Callable[[Array, Array], Any]


class Options(Section):
    measure: str
    name: str | None = None
    """The name in the summary, when a measure is used twice."""
    estimators: Names | None = None
    """Only these."""


class LossOptions(Options):
    per_coefficient: bool = False


class TruncatedOptions(LossOptions):
    at: Annotated[Number, Field(gt=0)] = 1000
    """ζ, the cap on n times the squared error."""


class RejectionOptions(Options):
    value: Number | None = None
    """The value tested; the truth by default."""


@dataclass(frozen=True)
class Kind:
    """`scope` is what the measure describes. Without a `formula` it is the median of its one feature."""

    about: str
    features: Features
    formula: Formula | None
    scope: Literal["coefficient", "loss", "rule"] = "coefficient"
    options: type[Section] = Options
    relative: bool = False


def _loss(outcome: Outcome, j: int | None) -> Array:
    return outcome.loss if j is None else outcome.error[..., j] ** 2


def _losses(own: Outcome, base: Outcome, j: int | None, _: Any) -> list[Array]:
    return [_loss(own, j)]


def _paired_losses(own: Outcome, base: Outcome, j: int | None, _: Any) -> list[Array]:
    return [_loss(own, j), _loss(base, j)]


def _truncated(own: Outcome, base: Outcome, j: int | None, options: Any) -> list[Array]:
    """Cheng, Liao and Shi (3.11), divided by n so that it has the MSE's units."""
    return [np.minimum(_loss(own, j), options.at / own.n)]


def _paired_truncated(own: Outcome, base: Outcome, j: int | None, options: Any) -> list[Array]:
    return _truncated(own, base, j, options) + _truncated(base, base, j, options)


def _error(own: Outcome, base: Outcome, j: int, _: Any) -> list[Array]:
    return [own.error[..., j]]


def _errors_and_loss(own: Outcome, base: Outcome, j: int | None, _: Any) -> list[Array]:
    return [own.weighted_error.mT if j is None else own.error[..., j], _loss(own, j)]


def _length(outcome: Outcome, j: int) -> Array:
    return outcome.interval[1][..., j] - outcome.interval[0][..., j]


def _covers(own: Outcome, j: int, value: float | None = None) -> Array:
    tested = own.truth[..., j] if value is None else value
    return cast(
        Array, ((own.interval[0][..., j] <= tested) & (tested <= own.interval[1][..., j])) + 0 * _length(own, j)
    )


def _quadrature_gap(own: Outcome, base: Outcome, j: None, _: Any) -> list[Array]:
    if own.exact_loss is None:
        raise Unavailable("`quadrature_gap` needs a limit experiment with one target")
    return [own.loss - own.exact_loss]


def _mean(means: Array, count: Array) -> Any:
    return means[0]


def _squared_bias(means: Array, count: Array) -> Any:
    return (means[:-1] ** 2).sum(axis=0)


def _variance(means: Array, count: Array) -> Any:
    variance = (means[-1] - _squared_bias(means, count)) * count / np.where(count > 1, count - 1, np.nan)
    return np.where(variance.real < 0, 0, variance)


def _ratio(means: Array, count: Array) -> Any:
    return means[0] / means[1]


def _root(formula: Formula) -> Formula:
    return lambda means, count: np.sqrt(formula(means, count))


_of_loss = partial(Kind, scope="loss", options=LossOptions)
_of_rule = partial(Kind, formula=_mean, scope="rule")
MEASURES: dict[str, Kind] = {
    "bias": Kind("mean error", _error, _mean),
    "median_bias": Kind("median error", _error, None),
    "variance": Kind("variance of the estimate", _errors_and_loss, _variance),
    "sd": Kind("standard deviation of the estimate", _errors_and_loss, _root(_variance)),
    "median_absolute_error": Kind("median of |error|", lambda own, _, j, __: [np.abs(own.error[..., j])], None),
    "mse": _of_loss("mean loss", _losses, _mean),
    "rmse": _of_loss("root of the mean loss", _losses, _root(_mean)),
    "squared_bias": _of_loss("the loss at the mean estimate", _errors_and_loss, _squared_bias),
    "total_variance": _of_loss("the variance's part of the mean loss", _errors_and_loss, _variance),
    "truncated_mse": _of_loss("mean of min(loss, at/n)", _truncated, _mean, options=TruncatedOptions),
    "relative_mse": _of_loss("MSE over the baseline's", _paired_losses, _ratio, relative=True),
    "relative_rmse": _of_loss("RMSE over the baseline's", _paired_losses, _root(_ratio), relative=True),
    "relative_truncated_mse": _of_loss(
        "truncated MSE over the baseline's", _paired_truncated, _ratio, options=TruncatedOptions, relative=True
    ),
    "mse_difference": _of_loss("MSE less the baseline's", _paired_losses, lambda m, _: m[0] - m[1], relative=True),
    "coverage": Kind("share of intervals that hold the truth", lambda own, _, j, __: [_covers(own, j)], _mean),
    "rejection_rate": Kind(
        "share of intervals that exclude `value`",
        lambda own, _, j, options: [1 - _covers(own, j, options.value)],
        _mean,
        options=RejectionOptions,
    ),
    "interval_length": Kind("mean length of the interval", lambda own, _, j, __: [_length(own, j)], _mean),
    "relative_length": Kind(
        "mean of the interval's length over the baseline's",
        lambda own, base, j, _: [_length(own, j) / _length(base, j)],
        _mean,
        relative=True,
    ),
    "mean_weight": _of_rule("mean weight of the efficient estimator, or share selected", lambda own, *_: [own.weight]),
    "trace_gain": _of_rule("mean of n·tr(A)", lambda own, *_: [own.masked(own.n * own.pair.gain)]),
    "dominance_margin": _of_rule(
        "mean of n·(tr(A) − 4ρmax(A))", lambda own, *_: [own.masked(own.n * own.pair.dominance_margin)]
    ),
    "dominance_share": _of_rule(
        "share of samples with tr(A) ≥ 4ρmax(A)", lambda own, *_: [own.masked(own.pair.dominates + 0 * own.pair.gain)]
    ),
    "edge_share": Kind("share of estimates on the edge of Θ", lambda own, *_: [own.on_edge], _mean, "loss"),
    "quadrature_gap": Kind("a limit experiment's risk less that by quadrature", _quadrature_gap, _mean, "loss"),
}


def _plugin_kind(plugin: Plugin) -> Kind:
    options = with_parameters(Options, plugin)

    def features(own: Outcome, base: Outcome, j: None, given: Any) -> list[Array]:
        arguments = {key: getattr(given, key) for key in options.model_fields if key not in Options.model_fields}
        call = partial(plugin.function, **arguments)
        return [
            own.masked(
                apply(plugin, call, [(own.error, 1)], lambda value: {"a value": value}, {"a value": ()})["a value"]
            )
        ]

    return Kind("plug-in", features, _mean, "loss", options)


@dataclass(frozen=True)
class Measure:
    name: str
    kind: Kind
    options: Any

    @property
    def by_target(self) -> bool:
        return self.kind.scope == "coefficient" or getattr(self.options, "per_coefficient", False)

    def applies_to(self, estimator: str, combined: bool) -> bool:
        listed = self.options.estimators is None or estimator in self.options.estimators
        return listed and (combined or self.kind.scope != "rule")

    def shares_tally_with(self, other: "Measure") -> bool:
        def essence(measure: Measure) -> tuple[Any, ...]:
            own = measure.options.model_dump(exclude={"measure", "name", "per_coefficient"})
            return measure.kind.features, measure.kind.formula is None, measure.by_target, own

        return essence(self) == essence(other)

    def record(self, features: Sequence[Array]) -> Record:
        return Draws(*features) if self.kind.formula is None else Moments.of(*features)

    def finish(self, record: Record) -> tuple[Array, Array, Array]:
        """The value, its standard error and the replications used, for each cell."""
        with np.errstate(all="ignore"):
            if isinstance(record, Draws):
                return _median(record.values[:, 0])
            assert isinstance(record, Moments) and self.kind.formula is not None
            return _delta_method(record, self.kind.formula)


def _delta_method(moments: Moments, formula: Formula) -> tuple[Array, Array, Array]:
    """The gradient comes from a complex step, which is exact to rounding."""
    means, count = np.where(moments.count > 0, moments.mean.T, np.nan), moments.count
    step = 1e-20 * np.maximum(np.abs(means), 1e-100)
    gradient = np.stack([formula(means + 1j * step * unit[:, None], count).imag for unit in np.eye(len(means))]) / step
    variance = np.einsum("ic,cij,jc->c", gradient, moments.covariance(), gradient) / count
    return formula(means, count), np.sqrt(np.maximum(variance, 0)), count


def _median(draws: Array) -> tuple[Array, Array, Array]:
    """The error is a quarter of the gap between the order statistics √R either side of the middle (McKean–Schrader)."""
    ordered = np.sort(np.where(np.isfinite(draws), draws, np.nan), axis=1)
    count = np.isfinite(ordered).sum(axis=1)

    def quantile(position: Array) -> Array:
        position = np.clip(position, 0, np.maximum(count - 1, 0))
        low, high = (ordered[np.arange(len(ordered)), end(position).astype(int)] for end in (np.floor, np.ceil))
        return cast(Array, low + (position % 1) * (high - low))

    middle, reach = (count - 1) / 2, np.sqrt(count)
    return quantile(middle), np.where(count > 1, quantile(middle + reach) - quantile(middle - reach), np.nan) / 4, count


def resolve_measures(
    section: Sequence[Any], design: Design, plugins: Plugins, estimators: Mapping[str, bool], baseline: str | None
) -> list[Measure]:
    """`estimators` says of each whether it averages or selects."""
    kinds = dict(MEASURES)
    for (kind, label), plugin in plugins.items():
        if kind == "measure":
            if label in kinds:
                raise DesignError(
                    f"the plug-in measure `{label}` has the name of a built-in one; rename it", ("report",)
                )
            kinds[label] = _plugin_kind(plugin)
    measures: list[Measure] = []
    for i, item in enumerate(section):
        given = item if isinstance(item, dict) else {"measure": item}
        with at("report", "measures", i):
            name = str(given.get("measure", ""))
            if name not in kinds:
                raise DesignError(f"unknown measure `{name}`. {suggest(name, kinds)}")
            options = options_of(kinds[name].options, given, design, ("report", "measures", i))
            measure = Measure(options.name or name, kinds[name], options)
            for other in options.estimators or ():
                if other not in estimators:
                    raise DesignError(f"unknown estimator `{other}`. {suggest(other, estimators)}")
            if measure.name in (each.name for each in measures):
                raise DesignError(f"`{measure.name}` is listed twice; remove one, or give it a `name`")
            if measure.kind.relative and baseline is None:
                raise DesignError(f"`{name}` compares with a baseline; set `report.baseline`")
            if not any(measure.applies_to(*each) for each in estimators.items()):
                raise DesignError(
                    f"`{name}` describes an `average` or `select` estimator, and there is none; remove it"
                )
            measures.append(measure)
    return measures
