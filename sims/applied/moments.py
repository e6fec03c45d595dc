"""`sims.fit_gel` and `sims.average_moments`: estimators for moment functions that the user writes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from dgp.errors import suggest
from estimators import gel, many
from estimators.custom import CustomAverageFit, MomentFunction, custom_gel
from estimators.fit import Fit, Unavailable
from estimators.intervals import standard_error
from estimators.linalg import Array, finite
from sims.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: f(θ, data) → one row per observation.
Moments = Callable[[Array, Any], ArrayLike]


@dataclass(frozen=True)
class MomentResult:
    """When `converged` is false the estimates are NaN and `notes` says why.

    Attributes
    ----------
    statistic, df, p_value : GEL's test of the overidentifying moments.
    on_edge, outside_hull : whether the estimate lies on a bound, and whether zero lay outside the moments' convex hull.
    singles : for an average, each estimator with its standard error and weight; one that was left out has weight 0.
    """

    params: pd.Series
    std_errors: pd.Series
    cov: pd.DataFrame
    converged: bool
    on_edge: bool
    outside_hull: bool
    notes: list[str]
    statistic: float | None = None
    df: int | None = None
    p_value: float | None = None
    singles: pd.DataFrame | None = None

    def plot(self) -> "Figure":
        """The single estimates of an average against their standard errors."""
        from sims.applied.plots import singles_plot

        if self.singles is None:
            raise InputError("only the result of average_moments has single estimates to plot")
        return singles_plot(self.singles, self.params)


@contextmanager
def _as_input_errors() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except Unavailable as error:
        raise InputError(str(error)) from None


def _bound(function: Moments, jacobian: Moments | None, data: Any, step: float, start: Array) -> MomentFunction:
    slopes = None if jacobian is None else lambda theta: np.asarray(jacobian(theta, data))
    moments = MomentFunction(lambda theta: np.asarray(function(theta, data)), slopes, step)
    if not finite(moments.at(start), 2):
        raise InputError("the moments are not finite at the start; drop missing values, or start elsewhere")
    return moments


def _labels(names: Sequence[str] | None, size: int) -> list[str]:
    if names is not None and len(names) != size:
        raise InputError(f"{len(names)} names were given for {size} parameters")
    return list(names or (f"theta[{i}]" for i in range(size)))


def _result(fit: Fit, names: list[str], **extra: Any) -> MomentResult:
    converged, notes = bool(finite(fit.params, 1)), [note.message for note in fit.notes if note.where.any()]
    cov = fit.cov if converged else np.full((len(names), len(names)), np.nan)
    labelled = pd.Series(fit.params, names), pd.Series(standard_error(cov), names), pd.DataFrame(cov, names, names)
    return MomentResult(*labelled, converged, gel.ON_EDGE in notes, gel.OUTSIDE_HULL in notes, notes, **extra)


def fit_gel(
    moments: Moments,
    data: Any,
    start: ArrayLike,
    *,
    method: str = "el",
    jacobian: Moments | None = None,
    bounds: ArrayLike | None = None,
    names: Sequence[str] | None = None,
) -> MomentResult:
    """CUE, EL or ET for smooth moments. The search is local.

    Parameters
    ----------
    moments : ``moments(theta, data)`` gives an array (n, m).
    start : (k,), or (starts, k) to keep the best of several searches.
    jacobian : ``jacobian(theta, data)`` gives (n, m, k). Without it, central differences.
    bounds : one (low, high), or one for each parameter.
    """
    if method not in gel.CARRIERS:
        raise InputError(f"unknown method `{method}`. {suggest(method, gel.CARRIERS)}")
    starts = np.atleast_2d(np.asarray(start, dtype=float))
    size = starts.shape[1]
    with _as_input_errors():
        box = gel.checked_box((-np.inf, np.inf) if bounds is None else bounds, size)
        function = _bound(moments, jacobian, data, MomentFunction.step, starts[0])
        fit = custom_gel(function, method, starts, *box)
        df, statistic = function.at(starts[0]).shape[1] - size, float(fit.j_stat)
    p_value = float(special.chdtrc(df, statistic)) if df else None
    return _result(fit, _labels(names, size), statistic=statistic, df=df, p_value=p_value)


def average_moments(
    moments: Sequence[Moments],
    data: Any,
    start: ArrayLike,
    *,
    weights: str = "optimal",
    jacobians: Sequence[Moments] | None = None,
    step: float = MomentFunction.step,
    screen: float | None = None,
    keep: int | None = None,
    names: Sequence[str] | None = None,
) -> MomentResult:
    """Solve each set of k moments for the k parameters, and average the solutions: Chen, Jacho-Chávez and Linton.

    Parameters
    ----------
    moments : functions ``g(theta, data)`` that each give an array (n, k), or (n,) for one parameter.
    weights : equal, inverse_variance or optimal.
    jacobians : one function for each of `moments`, giving (n, k, k). Without them, central differences.
    step : the differences' size, relative to the parameter. Moments with jumps need a wide one, as in their (4.14).
    screen, keep : average only the estimators with |t| above `screen`, and of those the `keep` largest.
    """
    if weights not in get_args(many.Weights):
        raise InputError(f"unknown weights `{weights}`. {suggest(weights, get_args(many.Weights))}")
    if callable(moments) or not moments or (jacobians is not None and len(jacobians) != len(moments)):
        raise InputError("give a list of moment functions and, if any, as many Jacobians")
    first = np.atleast_1d(np.asarray(start, dtype=float))
    labels = _labels(names, len(first))
    slopes: Sequence[Moments | None] = [None] * len(moments) if jacobians is None else jacobians
    with _as_input_errors():
        functions = [
            _bound(function, slope, data, step, first) for function, slope in zip(moments, slopes, strict=True)
        ]
        fit = CustomAverageFit(functions, first, cast(many.Weights, weights), many.Screening(screen, keep))
    index = pd.MultiIndex.from_product([range(len(moments)), labels], names=["estimator", "coefficient"])
    return _result(
        fit, labels, singles=pd.DataFrame(many.singles_table(fit.singles, fit.single_cov, fit.weights), index=index)
    )
