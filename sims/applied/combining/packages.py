"""What a fitted result of statsmodels, linearmodels or pyfixest says about itself."""

import re
from typing import Any

import numpy as np
import pandas as pd

from estimators.numerics.linalg import Array
from sims.errors import InputError

_CLASSICAL = ("nonrobust", "fixed scale", "fixed_scale", "naive", "unadjusted", "homoskedastic", "conventional", "iid")
#: What linearmodels calls the columns of an array. Such names are places, which two models need not share.
_MADE_UP = r"(?:exog|endog)(?:\.\d+)?"


def is_result(given: object) -> bool:
    """Whether it is a fitted model of some package. A Series has its labels as attributes, and is none."""
    if isinstance(given, pd.Series | pd.DataFrame):
        return False
    return hasattr(given, "params") or callable(getattr(given, "coef", None))


def _unidentified(regressors: Array) -> Array:
    """Which columns enter a linear dependence among them. statsmodels gives those arbitrary coefficients."""
    sizes = np.linalg.norm(regressors, axis=0)
    _, spread, directions = np.linalg.svd(np.linalg.qr(regressors / np.where(sizes > 0, sizes, 1), mode="r"))
    rank = (spread > 1e-12 * spread[0]).sum()
    return np.asarray(np.linalg.norm(directions[rank:], axis=0) > 1e-6)


def outcomes(result: Any) -> list[str]:
    """The outcomes of statsmodels' multinomial model, which compares the others with the first. Other results have none."""
    return [str(each) for each in getattr(getattr(result, "model", None), "_ynames_map", {}).values()]


def coefficients(side: str, result: Any) -> pd.Series:
    """A result's coefficients, under the names that the user gave them, if any, and NaN where they are not identified."""
    params, model = result.params if hasattr(result, "params") else result.coef(), getattr(result, "model", None)
    is_named = isinstance(getattr(getattr(model, "data", None), "orig_exog", None), pd.DataFrame)
    equations = np.shape(params)[1] if outcomes(result) else 1
    if outcomes(result):  # its covariance matrix has one equation after another
        params = pd.Series(np.asarray(params).T.ravel(), result.cov_params().index if is_named else None)
    elif np.ndim(params) == 2:
        raise InputError(
            f"the {side} result holds several sets of coefficients; give one of them as (estimates, covariance matrix), "
            "such as (result.params['valid'], result.cov['valid']) for a result of sims.fit"
        )
    elif is_named and not isinstance(params, pd.Series) and len(params) == len(result.model.exog_names):
        params = pd.Series(params, result.model.exog_names)
    params = pd.Series(params)
    if any(re.fullmatch(_MADE_UP, str(name)) for name in params.index):
        params = params.reset_index(drop=True)
    regressors = getattr(model, "wexog", getattr(model, "exog", None))
    if isinstance(regressors, np.ndarray) and regressors.ndim == 2 and getattr(model, "rank", None) != len(params):
        # A model's further parameters, such as a dispersion, follow its coefficients.
        places = np.flatnonzero(np.tile(_unidentified(regressors), equations))
        params = params.mask(np.isin(np.arange(len(params)), places))
    return params


def nobs(result: Any) -> int | None:
    """The rows that a result used, if it tells."""
    found = getattr(result, "nobs", getattr(result, "_N", None))
    return int(found) if isinstance(found, int | float | np.number) else None


def outcome_name(result: Any) -> str | None:
    """The name of a result's dependent variable, if it tells."""
    model = getattr(result, "model", None)
    dependent = getattr(model, "dependent", None)
    [name, *_] = getattr(dependent, "cols", None) or getattr(dependent, "vars", [getattr(model, "endog_names", None)])
    name = getattr(result, "_depvar", name)
    return name if isinstance(name, str) else None


def covariance(side: str, result: Any) -> object:
    """The coefficients' covariance matrix."""
    for attribute in ("cov_params", "cov", "_vcov"):
        if (found := getattr(result, attribute, None)) is not None:
            try:
                return found() if callable(found) else found
            except (ValueError, NotImplementedError):
                break
    raise InputError(f"the {side} result has no covariance matrix; give (estimates, covariance matrix), or draws")


def robust_errors(result: Any) -> str | None:
    """The kind of a result's errors, unless they are the classical ones."""
    kinds = (getattr(result, attribute, None) for attribute in ("cov_type", "_cov_type", "_vcov_type"))
    kind = next((each for each in kinds if isinstance(each, str)), "iid")
    return None if kind.lower() in _CLASSICAL else kind


def student_df(result: Any) -> float:
    """The degrees of freedom of a result's t statistics, or infinity if it refers them to the normal distribution."""
    uses_t = getattr(result, "use_t", getattr(result, "debiased", True))
    found = (getattr(result, attribute, None) for attribute in ("df_resid_inference", "df_resid", "_df_t"))
    return next((float(each) for each in found if uses_t and isinstance(each, int | float | np.number)), np.inf)
