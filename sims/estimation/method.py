"""What a method is. Its fields are its options, and it says what it needs and offers, so that callers ask it."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self, cast, get_args

from pydantic import BeforeValidator

from dgp.design import Design
from dgp.errors import DesignError, suggest
from estimators.averaging.pair import Focus
from estimators.failures import Unavailable
from estimators.fitting.fit import Errors, Fit
from estimators.inference import intervals
from estimators.inference.uncertainty import Wald
from estimators.models.dependence import Serial
from estimators.models.sample import Sample
from estimators.numerics.linalg import Array
from estimators.numerics.search import ON_EDGE
from sims.config.canonical import canonical
from sims.config.schema import Names, Section
from sims.estimation.specification import Form, Specification
from sims.plugins import Plugins

if TYPE_CHECKING:
    from sims.estimation.estimation import Estimation
    from sims.estimation.estimator_set import EstimatorSet

_FORMS = {"linear": "`outcome` and `regressors`", "moments": "`moments`", "objective": "an `objective`"}


def _is_not_hc3(errors: object) -> object:
    if errors == "hc3":
        raise ValueError("must be adjusted, classical, hc0, hc1 or hc2 (hc3 is for ols and series)")
    return errors


#: The `errors` of least squares' kin, and of a method that weights moments or minimises an objective.
RegressionErrors = Annotated[Literal["adjusted", "classical", "hc0", "hc1", "hc2"], BeforeValidator(_is_not_hc3)]
SandwichErrors = Literal["adjusted", "hc0", "hc1"]


@dataclass(frozen=True)
class Needs:
    """What a method needs from a model.

    Attributes
    ----------
    forms : the kinds of model that it fits.
    instruments : as many valid instruments as regressors.
    regular_first_stage, regular_omega : fewer instruments than rows; an invertible covariance of the moments.
    derivatives : moments that do not jump, even if they have one coefficient only.
    """

    forms: tuple[Form, ...] = ("linear",)
    instruments: bool = False
    regular_first_stage: bool = False
    regular_omega: bool = False
    derivatives: bool = True


class Invariance(IntEnum):
    """How far a fit to data may change a linear model's columns without changing the method's estimates."""

    #: To any basis of their spans, such as an orthonormal one, which keeps the arithmetic accurate.
    ANY_BASIS = 0
    #: The exogenous regressors only, because each excluded instrument is used as it is.
    SAME_INSTRUMENTS = 1
    #: Only by leaving out those that are combinations of others.
    SAME_COLUMNS = 2
    AS_WRITTEN = 3


@dataclass(frozen=True)
class Weighting:
    """The matrix that weights the moments: Z′Z, or Ω at a `first_step` or at an `estimator`'s own estimate."""

    first_step: Literal["identity", "2sls"] | None = None
    estimator: str | None = None
    centred: bool = False


@dataclass(frozen=True)
class Offers:
    """What a method's fits can give.

    Attributes
    ----------
    influence : influence functions, and so standard errors and joint covariances.
    j : a test of the overidentifying moments.
    weights_moments : it minimises a quadratic form of its moments, so `covariance: efficient` can be computed.
    attains_bound : that covariance is its true one.
    one_step : it weights its moments by a matrix that need not be efficient, even under homoskedasticity.
    correction : whose correction its own errors have, which its influence functions lack.
    variance_from : with endogenous regressors, the overidentification from which its variance is finite: Kinal (1980).
    least_squares : residuals and leverages.
    objective : the minimum of the model's objective.
    factors : the columns, if any, whose subsets all follow from one factorisation, as for OLS and for 2SLS's first stage.
    diagnostics : numbers of its own, whose means a study reports.
    tuned : the weighting of its tuned form, if it has one.
    """

    influence: bool = True
    j: bool = False
    weights_moments: bool = False
    attains_bound: bool = False
    one_step: bool = False
    correction: str | None = None
    variance_from: float = 2
    least_squares: bool = False
    objective: bool = False
    factors: Literal["regressors", "instruments"] | None = None
    diagnostics: bool = False
    tuned: Weighting | None = None


class Method(Section):
    """An entry of `estimators`. Its fields are its options."""

    needs: ClassVar[Needs] = Needs()
    #: Options whose values name estimators or variables.
    literal: ClassVar[tuple[str, ...]] = ()
    #: Those of its `expressions` that name groups.
    group_options: ClassVar[tuple[str, ...]] = ()
    #: For a semiparametric method: the one that takes the controls' effect to be linear, which a formula averages it with.
    parametric: ClassVar[str | None] = None
    #: What to try if it fails on a linear model's data.
    remedy: ClassVar[str] = "Check for regressors that are nearly collinear, or are not zero in very few rows"

    @classmethod
    def specialised(cls, given: Mapping[str, object], design: Design | None, plugins: Plugins) -> type[Self]:
        """The class with any further options that those given bring along."""
        return cls

    @classmethod
    def variants(cls) -> Mapping[str, type[Self]]:
        """The built-in results of `specialised`, by the rule that selects each."""
        return {}

    @property
    def offers(self) -> Offers:
        return Offers()

    @property
    def invariance(self) -> Invariance:
        return Invariance.SAME_COLUMNS

    @property
    def members(self) -> list[str]:
        """The estimators that this one joins, the robust one first."""
        return []

    @property
    def joins(self) -> list[str]:
        """Those, and any estimator whose candidates it makes."""
        return self.members

    @property
    def restricted_base(self) -> str | None:
        """The estimator whose columns its candidates leave out, so that those must stay as they are."""
        return None

    def numbers_held(self, estimator_set: "EstimatorSet", with_errors: bool) -> int:
        """Roughly how many numbers the candidates that it makes take, for one sample."""
        return 0

    @property
    def expressions(self) -> Mapping[str, str]:
        """Option → an expression that is evaluated with the sample, into its `variables`."""
        return {}

    @property
    def looked_up(self) -> set[str]:
        """The variables that it may read by name, besides the model's terms."""
        return set()

    def terms(self, spec: Specification) -> int:
        """The most coefficients that it fits."""
        return len(spec.columns)

    def blocks(self, spec: Specification) -> list[str]:
        """The suspect blocks that it uses."""
        return []

    def suspects(self, spec: Specification) -> tuple[int, ...]:
        """The places of their moments among the suspect ones."""
        return spec.suspects(self.blocks(spec))

    def with_suspects(self, blocks: list[str]) -> Self | None:
        """The same method on these suspect blocks, if it takes suspects and uses none yet."""
        return None

    def expanded(self, name: str, estimator_set: "EstimatorSet") -> "EstimatorSet":
        """The set with any estimators that this one's options stand for."""
        return estimator_set

    def check(self, name: str, estimator_set: "EstimatorSet") -> None:
        """Raise, with the remedy, if the method cannot run on its model."""

    def idle_options(self, name: str, estimator_set: "EstimatorSet") -> dict[str, str]:
        """The options that can change nothing beside the others, each with what it needs."""
        return {}

    @property
    def quantiles(self) -> Wald:
        """Those of an interval about its estimate: what its option `interval` says, if it has one."""
        interval = getattr(self, "interval", "normal")
        return cast(Wald, interval) if interval in get_args(Wald) else "adjusted"

    def store_key(self, name: str, estimator_set: "EstimatorSet") -> dict[str, object]:
        """The options as they decide the estimates, with no estimator's name: stored work is found by this."""
        options: dict[str, object] = canonical(dict(self), expressions=False) | canonical(self.expressions)
        if restriction := estimator_set.spec_of(name).restriction:
            options["restriction"] = restriction.columns, restriction.instruments
        return options | {"method": type(self).__name__, "use_suspect": estimator_set.suspects(name)}

    def run(self, on: "Estimation", name: str) -> Fit:
        """Its fit to the batch, as the estimator of this name."""
        raise NotImplementedError

    def estimates(self, on: "Estimation", name: str, focus: Focus) -> Array:
        """Of the focus's targets, (..., t)."""
        return focus.value(on.coefficients(name))

    def standard_errors(self, on: "Estimation", name: str, focus: Focus) -> Array:
        """Of the focus's targets, (..., t), by the delta method."""
        return on.uncertainty(name, focus).errors

    def confidence_interval(self, on: "Estimation", name: str, level: float, focus: Focus) -> intervals.Interval:
        """Their lower and upper ends, each (..., t)."""
        return on.uncertainty(name, focus).about(self.estimates(on, name, focus), level)

    def rests_on_one_unit(self, on: "Estimation", name: str, focus: Focus) -> Array:
        """Which targets (..., t) have no interval, because the data cannot estimate their error."""
        return on.uncertainty(name, focus).rests_on_one_unit

    def confidence_region(self, on: "Estimation", name: str, level: float, focus: Focus) -> intervals.Region:
        """The same, as a set that may be in pieces."""
        return intervals.Region.of(self.confidence_interval(on, name, level, focus))

    def on_edge(self, on: "Estimation", name: str) -> Array:
        """In which samples the estimate lies on the edge of Θ."""
        return on.fit(name).flagged(ON_EDGE)


class OnSample(Method):
    """A method that is fitted to the data, and not made of other estimators."""

    def fit(self, sample: Sample, spec: Specification) -> Fit:
        """`sample` is linear unless `needs.forms` allows more."""
        raise NotImplementedError

    def run(self, on: "Estimation", name: str) -> Fit:
        return on.fit_to_data(self, name)

    def check(self, name: str, estimator_set: "EstimatorSet") -> None:
        spec = estimator_set.spec_of(name)
        if not set(spec.forms) & set(self.needs.forms):
            wanted, found = (" or ".join(_FORMS[each] for each in forms) for forms in (self.needs.forms, spec.forms))
            raise Unavailable(f"it needs a model with {wanted}, and this one has {found}; use another method")
        errors, dependence = self.error_kind(spec), spec.rows.dependence
        if not dependence.independent and (
            errors in ("classical", "hc3") or (errors == "hc2" and isinstance(dependence, Serial))
        ):
            raise Unavailable(
                f"{errors} errors take the rows to be independent; remove `errors`, or fit this estimator without "
                "`cluster` and `hac`, as `model: {cluster: null, hac: null}` does in YAML"
            )

    def error_kind(self, spec: Specification) -> Errors:
        """Its option `errors`. The influence of a method that has none is used as it comes."""
        return getattr(self, "errors", "hc0")


class Instrumental(OnSample):
    """A method that uses the valid moments, and the suspect ones that it is told to."""

    use_suspect: bool | Names = False

    def blocks(self, spec: Specification) -> list[str]:
        return list(spec.blocks if self.use_suspect is True else self.use_suspect or ())

    def with_suspects(self, blocks: list[str]) -> Self | None:
        return None if self.use_suspect else self.model_copy(update={"use_suspect": blocks})

    def check(self, name: str, estimator_set: "EstimatorSet") -> None:
        super().check(name, estimator_set)
        self._check_blocks(list(estimator_set.spec_of(name).blocks))

    def _check_blocks(self, blocks: list[str]) -> None:
        if self.use_suspect and not blocks:
            raise DesignError("`use_suspect` is set but the model has no `suspect` instruments; add them")
        for block in self.use_suspect if isinstance(self.use_suspect, list) else ():
            if block not in blocks:
                raise DesignError(
                    f"`use_suspect` is true, false or suspect blocks, not `{block}`. {suggest(block, blocks)}"
                )
