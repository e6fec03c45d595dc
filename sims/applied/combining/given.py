"""An estimate as a user has it: two numbers, a vector with or without its covariance matrix, or another package's result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from estimators.numerics.linalg import Array
from sims.applied.combining import packages
from sims.applied.combining.packages import is_result
from sims.errors import InputError
from sims.names import has_names

_KINDS = "a fitted result, (estimates, covariance matrix) or (estimate, standard error)"


@dataclass(frozen=True)
class GivenEstimate:
    """The robust or the efficient estimate, as its `side` says.

    Attributes
    ----------
    params, cov : (k,), and (k, k) if it came with a covariance.
    names : of the coefficients, if they have any.
    is_number : whether it came as a single number, and not as a vector.
    nobs : the rows behind it, if a fitted result tells.
    robust_errors : the kind of its errors, if a fitted result says that they are not the classical ones.
    outcome : the name of its dependent variable, if a fitted result tells.
    base : the outcome that a multinomial model's coefficients are relative to.
    df : those of Student's t, if a fitted result refers to that.
    """

    side: str
    params: Array
    names: list[str] | None = None
    cov: Array | None = None
    is_number: bool = False
    nobs: int | None = None
    robust_errors: str | None = None
    df: float = np.inf
    outcome: str | None = None
    base: str | None = None

    @property
    def labels(self) -> list[str]:
        """The names, or else the places from 0."""
        return self.names or [str(place) for place in range(len(self.params))]


def numbers(given: object, what: str) -> Array:
    """The given values as floats, with NaN for what is missing."""
    try:
        if isinstance(given, pd.Series | pd.DataFrame):
            return np.asarray(given.to_numpy(dtype=float, na_value=np.nan))
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, in rows of one length; this is a {type(given).__name__}") from None


def names_in(index: pd.Index, what: str) -> list[str] | None:
    """The names in an index, or None for pandas' own numbering."""
    if not has_names(index):
        return None
    names = pd.Index([":".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in index])
    if names.has_duplicates:
        raise InputError(f"{what} has the name `{names[names.duplicated()][0]}` twice; give each coefficient its own")
    return list(names)


def places_of(wanted: Sequence[str], found: Sequence[str], what: str) -> list[int]:
    """Where each of the `wanted` names stands among those `found`."""
    places = {name: place for place, name in enumerate(found)}
    if lacking := [name for name in wanted if name not in places]:
        raise InputError(f"{what} lack `{lacking[0]}`; they are {', '.join(found[:12])}. Name them as in the estimate")
    return [places[name] for name in wanted]


def labelled_matrix(given: object, rows: GivenEstimate, columns: GivenEstimate, what: str) -> Array:
    """The matrix with a row and a column for each coefficient of the two estimates. A frame is ordered by its labels."""
    matrix, shape = np.atleast_2d(numbers(given, what)), (len(rows.params), len(columns.params))
    if isinstance(given, pd.DataFrame):
        if rows.names and (found := names_in(given.index, what)):
            matrix = matrix[places_of(rows.names, found, f"the rows of {what}")]
        if columns.names and (found := names_in(given.columns, what)):
            matrix = matrix[:, places_of(columns.names, found, f"the columns of {what}")]
    if matrix.shape != shape:
        raise InputError(
            f"{what} must be {shape[0]} × {shape[1]}, with a row for each {rows.side} coefficient and a column for each "
            f"{columns.side} one; it is {' × '.join(map(str, matrix.shape))}"
        )
    return matrix


def _vector(side: str, given: object) -> GivenEstimate:
    what = f"the {side} estimate"
    if isinstance(given, Mapping):
        given = pd.Series(given)
    if isinstance(given, pd.DataFrame) and 1 in given.shape:
        given = given.iloc[:, 0] if given.shape[1] == 1 else given.iloc[0]
    params = numbers(given, what)
    if params.size == 0 or params.size != max(params.shape, default=1):
        raise InputError(f"{what} must be one vector of coefficients; its shape is {params.shape}")
    names = names_in(given.index, what) if isinstance(given, pd.Series) else None
    return GivenEstimate(side, params.ravel(), names, is_number=params.ndim == 0)


def _with_cov(estimate: GivenEstimate, cov: object) -> GivenEstimate:
    what = f"the covariance matrix of the {estimate.side} estimate"
    if numbers(cov, what).ndim == 1 and len(estimate.params) > 1:
        raise InputError(
            f"the {estimate.side} estimate comes with a vector, but several coefficients need their whole covariance matrix; "
            "give that, or combine one coefficient as (estimate, standard error)"
        )
    if isinstance(cov, pd.DataFrame) and estimate.names is None and len(cov) == len(estimate.params):
        estimate = replace(estimate, names=names_in(cov.index, what))
    return replace(estimate, cov=labelled_matrix(cov, estimate, estimate, what), is_number=False)


def _with_error(estimate: GivenEstimate, given: object) -> GivenEstimate:
    value, error = estimate.params.item(), numbers(given, f"the {estimate.side} standard error").item()
    if not (abs(value) < 1e150 and 1e-150 < error < 1e150):
        raise InputError(
            f"the {estimate.side} estimate must be finite and its standard error positive, not {value} and {error}"
        )
    return replace(estimate, cov=np.array([[error**2]]), is_number=estimate.names is None)


def _of_result(side: str, result: Any) -> GivenEstimate:
    estimate = _vector(side, packages.coefficients(side, result))
    base = next(iter(packages.outcomes(result)), None)
    return replace(estimate, nobs=packages.nobs(result), outcome=packages.outcome_name(result), base=base)


def bare_estimate(side: str, given: object) -> GivenEstimate:
    """The coefficients alone, for when resamples give the covariances. A matrix that comes with them is not used."""
    if is_result(given):
        return _of_result(side, given)
    if isinstance(given, tuple | list) and len(given) == 2 and np.ndim(given[1]) == 2:
        return replace(_with_cov(_vector(side, given[0]), given[1]), cov=None)
    return _vector(side, given)


def estimate_with_cov(side: str, given: Any) -> GivenEstimate:
    """The coefficients with their covariance matrix."""
    if is_result(given):
        estimate = _of_result(side, given)
        cov = packages.covariance(side, given)
        estimate = _with_cov(estimate, cov if estimate.names else np.asarray(cov))
        return replace(estimate, robust_errors=packages.robust_errors(given), df=packages.student_df(given))
    if hasattr(given, "fit"):
        raise InputError(f"the {side} model has not been fitted; give the result of its fit()")
    is_sequence = np.iterable(given) and not isinstance(given, str | Mapping | pd.DataFrame)
    if not is_sequence or len(parts := list(given)) != 2:
        raise InputError(f"give the {side} estimate as {_KINDS}; bare estimates need draws")
    params, spread = parts
    estimate = _vector(side, params)
    if len(estimate.params) == 1 and numbers(spread, f"the {side} standard error").shape in ((), (1,)):
        return _with_error(estimate, spread)
    return _with_cov(estimate, spread)
