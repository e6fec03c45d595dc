"""`sims.fit_gel` and `sims.average_moments`: estimators for moment functions that the user writes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from dgp.errors import suggest
from estimators.fitting import gel, many
from estimators.fitting.fit import Fit
from estimators.fitting.gel_objective import CARRIERS
from estimators.fitting.nonlinear_many import NonlinearAverageFit, roots
from estimators.inference import newey_windmeijer
from estimators.inference.intervals import standard_error
from estimators.inference.uncertainty import ONE_UNIT, Uncertainty
from estimators.models.jumping_moments import bracketed_roots
from estimators.models.nonlinear_moments import NonlinearMoments, Space
from estimators.models.python_moments import PythonFunction
from estimators.models.rows import Rows
from estimators.numerics import search
from estimators.numerics.linalg import Array, finite
from sims.applied.computing import on_users_data
from sims.applied.showing.text_form import html_with_singles
from sims.applied.words import chi_squared_in_words
from sims.errors import InputError
from sims.estimation.method import SandwichErrors
from sims.report.layout import TableLayout

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: f(θ, data) → one row per observation.
MomentCallable = Callable[[Array, Any], ArrayLike]


@dataclass(frozen=True)
class MomentResult:
    """The result of `fit_gel` or `average_moments`. In Jupyter it shows as a table.

    Attributes
    ----------
    params, std_errors : a Series each, by parameter.
    cov : the estimates' covariance matrix, as a DataFrame.
    converged : when it is false the estimates are NaN, and `notes` says why.
    on_edge : whether the estimate lies on a bound.
    outside_hull : whether zero lay outside the moments' convex hull, so that no reweighting of the rows satisfies them.
    notes : what happened in the fit, in words.
    statistic, df, p_value : the test of the overidentifying moments; None for an average. Where `df` is 0 there is
        nothing to test, and `p_value` is None.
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

    def _repr_html_(self) -> str:
        rows = [
            [str(name), f"{value:.6g}", f"{self.std_errors.iloc[place]:.4g}"]
            for place, (name, value) in enumerate(self.params.items())
        ]
        sentences = [] if self.converged else ["No estimate was found."]
        if self.converged and self.statistic is not None and self.df and self.p_value is not None:
            sentences.append(f"Overidentifying moments: {chi_squared_in_words(self.statistic, self.df, self.p_value)}.")
        note = "\n".join([*sentences, *self.notes])
        return html_with_singles(TableLayout("", note, [""], [["estimate", "std_error"]], rows), self.singles)

    def plot(self) -> "Figure":
        """The single estimates of an average against their standard errors."""
        from sims.applied.showing.plots import singles_plot

        if self.singles is None:
            raise InputError("only the result of average_moments has single estimates to plot")
        return singles_plot(self.singles, self.params)


def _moments(
    function: MomentCallable,
    jacobian: MomentCallable | None,
    data: Any,
    step: float | None,
    starts: Array,
    bounds: ArrayLike | None = None,
) -> tuple[PythonFunction, NonlinearMoments]:
    slopes = None if jacobian is None else lambda theta: np.asarray(jacobian(theta, data))
    bound = PythonFunction(lambda theta: np.asarray(function(theta, data)), slopes, starts[0], step)
    if not finite(bound.values(starts[0]), 2):
        raise InputError("the moments are not finite at the start; drop missing values, or start elsewhere")
    box = search.checked_box((-np.inf, np.inf) if bounds is None else bounds, starts.shape[1])
    return bound, NonlinearMoments(bound, Space(starts, *box))


def _starts(start: ArrayLike, moments: MomentCallable, data: Any, names: Sequence[str] | None) -> Array:
    """(starts, k). A flat list is one start for k parameters, unless the moments take one parameter only."""
    given = np.asarray(start, dtype=float)
    if given.ndim != 1 or len(given) == 1 or (names is not None and len(names) > 1):
        return np.atleast_2d(given)

    def values(theta: Array) -> Array | None:
        try:
            return np.asarray(moments(theta, data), dtype=float)
        except (IndexError, ValueError, TypeError):
            return None

    one, whole, moved = values(given[:1]), values(given), values(given + np.arange(len(given)))
    scalar = one is not None and (whole is None or moved is None or np.array_equal(whole, moved, equal_nan=True))
    return given[:, None] if scalar else given[None]


def _labels(names: Sequence[str] | None, size: int) -> list[str]:
    if names is not None and len(names) != size:
        raise InputError(f"{len(names)} names were given for {size} parameters")
    return list(names or (f"theta[{i}]" for i in range(size)))


def _checked_errors(errors: str) -> SandwichErrors:
    if errors not in get_args(SandwichErrors):
        raise InputError(f"unknown errors `{errors}`. {suggest(str(errors), get_args(SandwichErrors))}")
    return cast(SandwichErrors, errors)


def _result(fit: Fit, names: list[str], **extra: Any) -> MomentResult:
    params, notes = fit.params[0], [note.message for note in fit.notes if note.where.any()]
    cov = fit.cov[0] if finite(params, 1) else np.full((len(names), len(names)), np.nan)
    if not (converged := bool(finite(cov, 2))) and finite(params, 1):
        params, notes = np.full(len(names), np.nan), [*notes, search.NOT_IDENTIFIED]
    if converged:
        uncertainty = Uncertainty(fit, Rows(fit.contributions.shape[-2]), np.eye(len(names)))
        cov, notes = (
            uncertainty.cov[0],
            notes + [f"some errors are blank: {ONE_UNIT}"] * bool(uncertainty.rests_on_one_unit.any()),
        )
    labelled = pd.Series(params, names), pd.Series(standard_error(cov), names), pd.DataFrame(cov, names, names)
    return MomentResult(*labelled, converged, search.ON_EDGE in notes, gel.OUTSIDE_HULL in notes, notes, **extra)


def fit_gel(
    moments: MomentCallable,
    data: Any,
    start: ArrayLike,
    *,
    method: str = "el",
    jacobian: MomentCallable | None = None,
    bounds: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    errors: str = "adjusted",
) -> MomentResult:
    """CUE, EL or ET for smooth moments. The search is local, and starts from GMM.

    Parameters
    ----------
    moments : ``moments(theta, data)`` gives an array (n, m).
    data : anything; it is handed to the functions as it is.
    start : (k,); or (starts, k), or for one parameter a list, to keep the best of several searches.
    method : el (empirical likelihood), et (exponential tilting) or cue (continuously updated GMM).
    jacobian : ``jacobian(theta, data)`` gives (n, m, k). Without it, central differences.
    bounds : one (low, high), or one for each parameter. They bring further, quasi-random, starts.
    names : of the parameters. By default theta[0], theta[1], ….
    errors : adjusted, which are Newey and Windmeijer's with a small-sample factor, and bring the score test; or hc0 or
        hc1, the plain sandwich with the GEL ratio test.

    Returns
    -------
    A `MomentResult`, whose errors take the rows to be independent. A search that fails raises nothing: see `converged`.
    """
    if method not in CARRIERS:
        raise InputError(f"unknown method `{method}`. {suggest(method, CARRIERS)}")
    with on_users_data():
        function, nonlinear = _moments(moments, jacobian, data, None, _starts(start, moments, data, names), bounds)
        if (df := nonlinear.overidentification) < 0:
            raise InputError(f"{function.count} moments cannot identify {function.size} parameters")
        found = gel.gel(nonlinear, method, None, search.STARTS)
        fit = newey_windmeijer.with_errors(found, _checked_errors(errors), nonlinear, method, None)
        statistic = float(fit.j_stat.item())
        p_value = float(special.chdtrc(df, statistic)) if df else None
        return _result(fit, _labels(names, function.size), statistic=statistic, df=df, p_value=p_value)


def average_moments(
    moments: Sequence[MomentCallable],
    data: Any,
    start: ArrayLike,
    *,
    weights: str = "optimal",
    jacobians: Sequence[MomentCallable] | None = None,
    step: float | None = None,
    screen: float | None = None,
    keep: int | None = None,
    names: Sequence[str] | None = None,
    errors: str = "adjusted",
) -> MomentResult:
    """Solve each set of k moments for the k parameters, and average the solutions: Chen, Jacho-Chávez and Linton.

    Parameters
    ----------
    moments : functions ``g(theta, data)`` that each give an array (n, k), or (n,) for one parameter.
    data : anything; it is handed to the functions as it is.
    start : (k,), or a number for one parameter. Every estimator's search is local, and starts there.
    weights : equal, inverse_variance or optimal.
    jacobians : one function for each of `moments`, giving (n, k, k). Without them, central differences.
    step : the differences' size in the parameter's own units, as in their (4.14). By default it is found from the
        moments: a small one if they are smooth, and a wide one if they jump.
    screen, keep : average only the estimators with |t| above `screen`, and of those the `keep` largest.
    names : of the parameters. By default theta[0], theta[1], ….
    errors : adjusted or hc1, which have a small-sample factor; or hc0.

    Returns
    -------
    A `MomentResult`, whose errors take the rows to be independent, with each estimator's own result in `singles`.
    """
    if weights not in get_args(many.Weights):
        raise InputError(f"unknown weights `{weights}`. {suggest(weights, get_args(many.Weights))}")
    if callable(moments) or not moments or (jacobians is not None and len(jacobians) != len(moments)):
        raise InputError("give a list of moment functions and, if any, as many Jacobians")
    first = np.atleast_1d(np.asarray(start, dtype=float))
    labels = _labels(names, len(first))
    slopes: Sequence[MomentCallable | None] = [None] * len(moments) if jacobians is None else jacobians
    with on_users_data():
        each = [
            _moments(function, slope, data, step, first[None]) for function, slope in zip(moments, slopes, strict=True)
        ]
        singles = _singles(each, first)
        fit = NonlinearAverageFit(
            [nonlinear for _, nonlinear in each], singles, cast(many.Weights, weights), many.Screening(screen, keep)
        )
        index = pd.MultiIndex.from_product([range(len(moments)), labels], names=["estimator", "coefficient"])
        return _result(
            fit.with_errors(_checked_errors(errors)),
            labels,
            singles=pd.DataFrame(fit.single_estimates, index=index),
        )


def _singles(each: Sequence[tuple[PythonFunction, NonlinearMoments]], start: Array) -> Array:
    for function, _ in each:
        if function.count != len(start):
            raise InputError(
                f"each estimator needs exactly {len(start)} moments, one per parameter, not {function.count}"
            )
    if len(start) == 1:
        singles = np.array([[bracketed_roots(function, start[0]) for function, _ in each]])
    else:
        singles = roots([nonlinear for _, nonlinear in each], 0)
    if not finite(singles, 1).any():
        raise InputError("no moment condition could be solved; try another start")
    return singles
