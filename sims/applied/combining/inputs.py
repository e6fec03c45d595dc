"""The kinds of input: estimates with their matrices, with paired draws, or as two functions to resample."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sims.applied.combining import multinomial
from sims.applied.combining.draws import from_draws, paired_draws
from sims.applied.combining.given import bare_estimate, estimate_with_cov
from sims.applied.combining.joining import NamedTargets, SharedCoefficients
from sims.applied.combining.matrices import FoundCovariance, from_matrices, is_hausman
from sims.applied.combining.packages import is_result
from sims.applied.combining.resampler import Resampler
from sims.applied.combining.resampling import estimate_on, from_functions
from sims.errors import InputError, argument

_RESAMPLES, _SEED = 500, 0


def _is_function(given: object) -> bool:
    return callable(given) and not is_result(given)


def _with_matrices(robust: Any, efficient: Any, cov: Any) -> SharedCoefficients:
    shared = SharedCoefficients.of(estimate_with_cov("robust", robust), estimate_with_cov("efficient", efficient))
    by_hausman = (cov is None or is_hausman(cov)) and not shared.robust.robust_errors
    if by_hausman and (restricted := multinomial.restricted_covariance(robust, efficient)) is not None:
        return replace(shared, robust=replace(shared.robust, cov=restricted), notes=[*shared.notes, multinomial.NOTE])
    return shared


def read_estimates(
    robust: Any,
    efficient: Any,
    cov: Any = None,
    draws: Any = None,
    data: Any = None,
    cluster: str | None = None,
    resamples: int | None = None,
    seed: int | None = None,
    progress: bool = False,
) -> tuple[SharedCoefficients, Callable[[NamedTargets], FoundCovariance]]:
    """The coefficients that two estimates share, and a function that finds the joint covariance of targets among them.

    The arguments are those of `sims.combine`. Any that belong to different kinds of input are refused.
    """
    if _is_function(robust) != _is_function(efficient):
        raise InputError("one estimate is a function and the other is not; to resample, give two functions of `data`")
    if cov is not None and draws is not None:
        raise InputError(f"the draws give the covariance; remove {argument('cov')} or {argument('draws')}")

    if _is_function(robust):
        if cov is not None or draws is not None:
            raise InputError("two functions are resampled, which gives their covariance; remove `cov` and `draws`")
        resampler = Resampler(data, cluster)
        shared = SharedCoefficients.of(estimate_on("robust", robust, data), estimate_on("efficient", efficient, data))
        settings = _RESAMPLES if resamples is None else resamples, _SEED if seed is None else seed, progress
        shared = replace(shared, nobs=shared.nobs or len(data))
        return shared, lambda targets: from_functions((robust, efficient), resampler, targets, *settings)

    for name, value in {"data": data, "cluster": cluster, "resamples": resamples, "seed": seed}.items():
        if value is not None:
            raise InputError(f"`{name}` is for resampling two functions of a data frame; give those, or remove it")
    if draws is None:
        return _with_matrices(robust, efficient, cov), lambda targets: from_matrices(targets, cov)
    shared = SharedCoefficients.of(bare_estimate("robust", robust), bare_estimate("efficient", efficient))
    return shared, lambda targets: from_draws(targets, paired_draws(targets, draws), {}, shared.nobs)
