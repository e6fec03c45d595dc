"""The options of every built-in method and rule, and the catalogue that plug-ins add to."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field, create_model

from estimators import criteria, rules
from estimators.fit import Errors
from sims.config.schema import Names, Number, Section, Terms, Whole
from sims.plugins import Plugin

Count = Annotated[Whole, Field(ge=1)]


class Ols(Section):
    """Least squares, weighted if `weights` gives an expression."""

    errors: Errors = "hc0"
    weights: str | None = None


class Series(Section):
    """The series estimator of a partially linear model."""

    variables: Terms | None = None
    degree: Count | list[Count] = 3
    interactions: Count | None = None
    own_powers: Annotated[Whole, Field(ge=0, le=30)] = 0
    knots: Annotated[Whole, Field(ge=0, le=1000)] = 0
    groups: list[Terms] = []
    errors: Errors = "hc0"


class Instrumental(Section):
    use_suspect: bool | Names = False


class TwoStage(Instrumental):
    """Two-stage least squares."""

    errors: Literal["classical", "hc0", "hc1"] = "hc0"


class SeriesIv(TwoStage):
    """Newey's IV with a series estimate of the optimal instrument."""


class Gmm(Instrumental):
    """Two-step efficient GMM."""

    first_step: Literal["identity", "2sls"] = "identity"
    first_step_moments: Literal["valid", "own"] = "valid"
    centred: bool = True


class Gel(Instrumental):
    """Generalised empirical likelihood: continuous updating, empirical likelihood or exponential tilting."""

    bounds: tuple[Number, Number] | list[tuple[Number, Number]] | None = None


class ManyIv(Instrumental):
    """The average of many exactly identified IV estimators."""

    weights: Literal["equal", "inverse_variance", "optimal"] = "optimal"
    residuals: Literal["common", "own"] = "common"
    homoskedastic: bool = False
    screen: Annotated[Number, Field(ge=0)] | None = None
    keep: Count | None = None


class Combining(Section):
    rule: str
    covariance: Literal["efficient", "influence", "robust_residuals", "bootstrap"] | None = None
    resamples: Annotated[Whole, Field(ge=2, le=100_000)] = 200
    truncation: Annotated[Number, Field(gt=0)] = 1.0


class Average(Combining):
    """A weighted average of a robust and an efficient estimator."""

    robust: str
    efficient: str
    interval: Literal["naive", "naive_robust", "two_step", "conservative"] = "naive"
    draws: Annotated[Whole, Field(ge=80, le=10**6)] = 1000
    points: Annotated[Whole, Field(ge=4, le=10**5)] = 24


class Select(Combining):
    """The candidate with the lowest criterion. The first is the valid one."""

    among: Names
    base: str | None = None
    omega: Literal["valid", "own"] = "valid"
    valid_bias: Literal["estimated", "zero"] = "estimated"
    interval: Literal["naive", "conservative"] = "naive"


METHODS: dict[str, type[Section]] = {
    "ols": Ols,
    "2sls": TwoStage,
    "gmm": Gmm,
    "cue": Gel,
    "el": Gel,
    "et": Gel,
    "series": Series,
    "series_iv": SeriesIv,
    "many_iv": ManyIv,
    "average": Average,
    "select": Select,
}


@dataclass(frozen=True)
class RuleEntry:
    """`tuned` marks rules that need only what the tuned kernel gives. `limits` narrows the type of an option."""

    function: Callable[..., Any]
    tuned: bool = False
    limits: dict[str, Any] | None = None


_LEVEL = {"level": Annotated[Number, Field(gt=0, lt=1)]}
AVERAGING_RULES = {
    "empirical_optimal": RuleEntry(rules.empirical_optimal, tuned=True),
    "james_stein": RuleEntry(rules.james_stein, tuned=True),
    "j_pretest": RuleEntry(rules.j_pretest, tuned=True, limits=_LEVEL),
    "hausman_pretest": RuleEntry(rules.hausman_pretest, limits=_LEVEL),
    "general": RuleEntry(rules.general),
    "empirical_mse": RuleEntry(rules.empirical_mse, limits={"lambda_": Annotated[Number, Field(ge=0)]}),
    "minimum_variance": RuleEntry(rules.minimum_variance),
    "inverse_variance": RuleEntry(rules.inverse_variance),
}
SELECTION_RULES = {
    "fmsc": RuleEntry(criteria.fmsc),
    "fmac": RuleEntry(criteria.fmac),
    "fmlc": RuleEntry(criteria.fmlc),
    "lp": RuleEntry(criteria.lp, limits={"p": Annotated[Number, Field(gt=0, le=50)]}),
    "aic": RuleEntry(criteria.aic),
    "bic": RuleEntry(criteria.bic),
}


def with_parameters(base: type[Section], entry: RuleEntry | Plugin) -> type[Section]:
    """`base` with an option for each parameter of the function after its first. A trailing _ is dropped in YAML."""
    fields: dict[str, Any] = {}
    for name, parameter in list(inspect.signature(entry.function).parameters.items())[1:]:
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        default = ... if parameter.default is parameter.empty else parameter.default
        kind = {bool: bool, int: int | Number, float: Number}.get(type(default), Any)
        limits = (entry.limits or {}) if isinstance(entry, RuleEntry) else {}
        fields[name] = (limits.get(name, kind), Field(default, alias=name.removesuffix("_")))
    return create_model(base.__name__, __base__=base, **fields)
