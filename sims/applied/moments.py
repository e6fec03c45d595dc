"""`sims.fit_gel` and `sims.average_moments`: estimators for moment functions that the user writes."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from dgp.errors import DesignError, suggest
from estimators.averaging.pair import Focus
from estimators.fitting import gel, many
from estimators.fitting.gel_objective import CARRIERS
from estimators.inference.uncertainty import ONE_UNIT
from estimators.models.nonlinear_moments import Space
from estimators.models.python_moments import MomentCallable, PythonFunction
from estimators.numerics import search
from estimators.numerics.linalg import Array, finite
from sims.applied.computing import on_users_data
from sims.applied.fitting.python_sample import PythonSample
from sims.applied.showing.contents import estimates_table, side_by_side
from sims.applied.showing.result import FitResult
from sims.applied.summarising.estimates import wald_table
from sims.config.values import plain
from sims.errors import InputError
from sims.estimation.estimation import Estimation
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.method import SandwichErrors
from sims.estimation.methods import METHODS
from sims.estimation.options import options_of
from sims.estimation.specification import Specification

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The name of the one estimator, which heads its column.
_NAME, _LEVEL = "estimate", 0.95


class MomentResult:
    """The result of `fit_gel` or `average_moments`. It prints as a table with 95% intervals, in Jupyter too.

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

    def __init__(self, result: FitResult) -> None:
        self._result = result
        self.params, self.std_errors = result.params[_NAME].rename(None), result.std_errors[_NAME].rename(None)
        self.cov, self.notes, self.singles = result.cov[_NAME], result.notes, result.singles
        self.converged = bool(self.params.notna().all())
        self.on_edge, self.outside_hull = search.ON_EDGE in self.notes, gel.OUTSIDE_HULL in self.notes
        test = result.j_tests.to_dict("index").get(_NAME, {})
        self.statistic, self.df = test.get("statistic"), test.get("df")
        self.p_value = test["p_value"] if self.df else None

    def __repr__(self) -> str:
        return repr(self._result)

    def _repr_html_(self) -> str:
        return self._result._repr_html_()

    def plot(self) -> "Figure":
        """The single estimates of an average against their standard errors."""
        if self.singles is None:
            raise InputError("only the result of average_moments has single estimates to plot")
        return self._result.plot()


def _starts(start: ArrayLike, moments: MomentCallable, data: Any, names: Sequence[str] | None) -> Array:
    """The starts as an array (starts, k). A flat list is one start for k parameters, unless the moments take one parameter only."""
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
    if names is not None and len(set(names)) < size:
        raise InputError("`names` has a name twice; give each parameter its own")
    return list(names or (f"theta[{i}]" for i in range(size)))


def _check_choice(what: str, given: str, known: Sequence[str]) -> None:
    if given not in known:
        raise InputError(f"unknown {what} `{given}`. {suggest(str(given), known)}")


@contextmanager
def _as_bad_input() -> Iterator[None]:
    """Compute on the user's data, and report a fault in an option under that argument's name."""
    try:
        with on_users_data():
            yield
    except DesignError as error:
        start = f"`{error.place[0]}`: " if len(error.place) == 1 else ""
        raise InputError(f"{start}{error}") from None


def _estimation(sample: PythonSample, names: list[str], method: str, **options: Any) -> Estimation:
    """The estimation that a study would have for this method with these options, on the one sample."""
    _check_choice("errors", options["errors"], get_args(SandwichErrors))
    spec = Specification(names, Focus(len(names)), sample.rows, len(sample.columns(())), forms=("moments",))
    methods = {_NAME: options_of(METHODS[method], plain(options), None, ())}
    return Estimation(EstimatorSet(spec, methods), {spec: sample})


def _result(
    estimation: Estimation, title: str, test: dict[str, Any] | None = None, singles: pd.DataFrame | None = None
) -> MomentResult:
    """The estimator's table and notes, with the `test` of its moments or its `singles`. A failed fit is all NaN."""
    fit, names = estimation.fit(_NAME), estimation.spec.columns
    notes = [note.message for note in fit.notes if note.where.any()]
    table, cov, sentences = (
        estimates_table(names, np.nan),
        np.full((len(names),) * 2, np.nan),
        ["No estimate was found."],
    )
    if finite(fit.params, 1).all() and not finite(fit.cov, 2).all():
        notes.append(search.NOT_IDENTIFIED)
    elif finite(fit.params, 1).all():
        uncertainty = estimation.uncertainty_by(_NAME, np.eye(len(names)))
        table, cov, sentences = wald_table(names, fit.params, uncertainty, _LEVEL), uncertainty.cov[0], []
        if uncertainty.rests_on_one_unit.any():
            notes.append(f"some errors are blank: {ONE_UNIT}")
    result = FitResult(
        **side_by_side({_NAME: table}),
        level=_LEVEL,
        cov={_NAME: pd.DataFrame(cov, names, names)},
        j_tests=pd.DataFrame([test], [_NAME]) if test else pd.DataFrame(),
        singles=singles,
        notes=notes,
        _heading=f"{title} on {estimation.n:,} observations.",
        _sentences=sentences,
    )
    return MomentResult(result)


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
    _check_choice("method", method, list(CARRIERS))
    with _as_bad_input():
        starts = _starts(start, moments, data, names)
        function = PythonFunction(moments, jacobian, data, starts[0], None)
        box = search.checked_box((-np.inf, np.inf) if bounds is None else bounds, function.size)
        sample = PythonSample([function], Space(starts, *box))
        if (df := function.count - function.size) < 0:
            raise InputError(f"{function.count} moments cannot identify {function.size} parameters")
        estimation = _estimation(sample, _labels(names, function.size), method, errors=errors)
        statistic = estimation.fit(_NAME).j_stat.item()
        test = {"statistic": statistic, "df": df, "p_value": special.chdtrc(df, statistic)}
        return _result(estimation, method.upper(), test)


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
    _check_choice("weights", weights, get_args(many.Weights))
    if callable(moments) or not moments or (jacobians is not None and len(jacobians) != len(moments)):
        raise InputError("give a list of moment functions and, if any, as many Jacobians")
    first = np.atleast_1d(np.asarray(start, dtype=float))
    size, labels = len(first), _labels(names, len(first))
    slopes: Sequence[MomentCallable | None] = [None] * len(moments) if jacobians is None else jacobians
    with _as_bad_input():
        functions = [
            PythonFunction(each, slope, data, first, step) for each, slope in zip(moments, slopes, strict=True)
        ]
        sample = PythonSample(functions, Space(first[None], *search.checked_box((-np.inf, np.inf), size)))
        if wrong := [function.count for function in functions if function.count != size]:
            raise InputError(f"each estimator needs exactly {size} moments, one per parameter, not {wrong[0]}")
        options = {"weights": weights, "screen": screen, "keep": keep, "errors": errors}
        estimation = _estimation(sample, labels, "many_iv", shared=0, **options)
        index = pd.MultiIndex.from_product([range(len(moments)), labels], names=["estimator", "coefficient"])
        singles = pd.DataFrame(estimation.fit(_NAME).single_estimates, index=index)
        if singles["estimate"].isna().all():
            raise InputError("no moment condition could be solved; try another start")
        return _result(estimation, f"The average of {len(moments):,} estimators", singles=singles)
