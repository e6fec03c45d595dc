"""What a method is: its options, what it needs and offers, and its fit to a sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated, ClassVar, Literal

from pydantic import BeforeValidator, Field

from estimators.fitting.fit import Errors, Fit
from estimators.models.sample import Sample
from sims.config.schema import Names, Section, Whole
from sims.estimation.specification import Form, Specification
from sims.plugins import Plugin


def _is_not_hc3(errors: object) -> object:
    if errors == "hc3":
        raise ValueError("must be adjusted, classical, hc0, hc1 or hc2 (hc3 is for ols and series)")
    return errors


#: The `errors` of least squares' kin, and of a method that weights moments or minimises an objective.
RegressionErrors = Annotated[Literal["adjusted", "classical", "hc0", "hc1", "hc2"], BeforeValidator(_is_not_hc3)]
SandwichErrors = Literal["adjusted", "hc0", "hc1"]
#: The `interval` of an estimator that joins no others.
OwnInterval = Literal["adjusted", "t", "normal", "bootstrap"]
#: How many quasi-random starts a search within `bounds` adds.
Starts = Annotated[Whole, Field(ge=0, le=1000)]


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
    j : a test of the overidentifying moments.
    weights_moments : it minimises a quadratic form of its moments, so `covariance: efficient` can be computed.
    attains_bound : that covariance is its true one.
    one_step : it weights its moments by a matrix that need not be efficient, even under homoskedasticity.
    density_by : if its scores jump, as a quantile's do: whose estimate of the density its errors rest on.
    correction : whose correction its own errors have, which its influence functions lack.
    variance_from : with endogenous regressors, the overidentification from which its variance is finite: Kinal (1980).
        0 is always, and infinity never.
    ignores_zeros : a row of zeros changes nothing in its fit, so samples with different rows can share a batch.
    k_class : it is least squares if every regressor is an instrument.
    least_squares : residuals and leverages.
    objective : the minimum of the model's objective.
    factors : the columns, if any, whose subsets all follow from one factorisation, as for OLS and for 2SLS's first stage.
    tuned : the weighting of its tuned form, if it has one.
    """

    j: bool = False
    weights_moments: bool = False
    attains_bound: bool = False
    one_step: bool = False
    density_by: str | None = None
    correction: str | None = None
    variance_from: float = 2
    ignores_zeros: bool = False
    k_class: bool = False
    least_squares: bool = False
    objective: bool = False
    factors: Literal["regressors", "instruments"] | None = None
    tuned: Weighting | None = None


class Method(Section):
    """An entry of `estimators`. Its fields are its options. Most methods define only those, `offers` and `fit`."""

    needs: ClassVar[Needs] = Needs()
    #: The user's function, if the method or its rule is a plug-in.
    plugin: ClassVar[Plugin | None] = None
    #: Options whose values name estimators or variables, and so are never read as axes.
    literal: ClassVar[tuple[str, ...]] = ()
    #: The options among its `expressions` that name groups.
    group_options: ClassVar[tuple[str, ...]] = ()
    #: For a semiparametric method: the one that takes the controls' effect to be linear, which a formula averages it with.
    parametric: ClassVar[str | None] = None
    #: What to try if it fails on a linear model's data.
    remedy: ClassVar[str] = "Check for regressors that are nearly collinear, or are not zero in very few rows"

    resamples: Annotated[Whole, Field(ge=2, le=100_000)] = 200

    def fit(self, sample: Sample, spec: Specification) -> Fit:
        """The estimates in a batch of samples, which are linear unless `needs.forms` allows more."""
        raise NotImplementedError

    def check(self, spec: Specification) -> None:
        """Raise, with the remedy, if it cannot run on this model for a reason that `needs` does not state."""

    def idle_options(self, spec: Specification) -> dict[str, str]:
        """The options that can change nothing beside the others, each with what it needs."""
        return {}

    @property
    def offers(self) -> Offers:
        return Offers()

    @property
    def invariance(self) -> Invariance:
        return Invariance.SAME_COLUMNS

    @property
    def interval_kind(self) -> str | None:
        """Its option `interval`, if it has one."""
        return getattr(self, "interval", None)

    @property
    def members(self) -> list[str]:
        """The estimators that an average or a selection joins, the robust one first. Other methods have none."""
        return []

    @property
    def averages_targets(self) -> bool:
        """Whether it averages its members' values of a nonlinear focus, and not their coefficients."""
        return False

    @property
    def expressions(self) -> Mapping[str, str]:
        """Option → an expression that is evaluated with the sample, into its `variables`."""
        return {}

    def terms(self, spec: Specification) -> int:
        """The most coefficients that it fits."""
        return len(spec.columns)

    def blocks(self, spec: Specification) -> list[str]:
        """The suspect blocks that its option `use_suspect` names, if it has that option."""
        wanted = getattr(self, "use_suspect", False)
        return list(spec.blocks if wanted is True else wanted or ())

    def suspects(self, spec: Specification) -> tuple[int, ...]:
        """The places among the suspect moments of those that it uses."""
        return spec.suspects(self.blocks(spec))

    def error_kind(self, spec: Specification) -> Errors:
        """The kind of its standard errors, from its option `errors`. Without that, its influence is used as it comes."""
        return getattr(self, "errors", "hc0")


class Instrumental(Method):
    """A method that the valid instruments or moments identify, with any suspect ones that it is told to use."""

    needs: ClassVar[Needs] = Needs(instruments=True)
    remedy: ClassVar[str] = (
        "Usual causes are instruments unrelated to a regressor, a dummy or interaction that is non-zero in very few rows, "
        "and fewer clusters than instruments. Merge rare categories, or use 2sls"
    )
    use_suspect: bool | Names = False
    interval: Literal["adjusted", "t", "normal", "bootstrap", "anderson_rubin"] = "adjusted"

    @property
    def invariance(self) -> Invariance:
        return Invariance.ANY_BASIS

    def identifying(self, spec: Specification) -> int:
        """The fewest moments that any step of the method uses."""
        return spec.valid + len(self.suspects(spec))
