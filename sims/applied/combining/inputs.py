"""The kinds of input: estimates with their matrices, with paired draws, or as two functions to resample."""

from dataclasses import dataclass, replace
from functools import cached_property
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


@dataclass(frozen=True)
class TwoEstimates:
    """The arguments of `sims.combine` that give the estimates and their joint covariance."""

    robust: Any
    efficient: Any
    cov: Any = None
    draws: Any = None
    data: Any = None
    cluster: str | None = None
    resamples: int | None = None
    seed: int | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        """Refuses arguments that belong to different kinds of input."""
        if _is_function(self.robust) != _is_function(self.efficient):
            raise InputError(
                "one estimate is a function and the other is not; to resample, give two functions of `data`"
            )
        if self.cov is not None and self.draws is not None:
            raise InputError(f"the draws give the covariance; remove {argument('cov')} or {argument('draws')}")
        if _is_function(self.robust) and (self.cov is not None or self.draws is not None):
            raise InputError("two functions are resampled, which gives their covariance; remove `cov` and `draws`")
        given = [name for name in ("data", "cluster", "resamples", "seed") if getattr(self, name) is not None]
        if given and not _is_function(self.robust):
            raise InputError(f"`{given[0]}` is for resampling two functions of a data frame; give those, or remove it")

    @cached_property
    def _resampler(self) -> Resampler | None:
        return Resampler(self.data, self.cluster) if _is_function(self.robust) else None

    @cached_property
    def shared(self) -> SharedCoefficients:
        if self._resampler:
            robust = estimate_on("robust", self.robust, self.data)
            return SharedCoefficients.of(robust, estimate_on("efficient", self.efficient, self.data))
        read = estimate_with_cov if self.draws is None else bare_estimate
        shared = SharedCoefficients.of(read("robust", self.robust), read("efficient", self.efficient))
        by_hausman = (
            self.draws is None and (self.cov is None or is_hausman(self.cov)) and not shared.robust.robust_errors
        )
        if by_hausman and (cov := multinomial.restricted_covariance(self.robust, self.efficient)) is not None:
            return replace(shared, robust=replace(shared.robust, cov=cov), notes=[*shared.notes, multinomial.NOTE])
        return shared

    @property
    def nobs(self) -> int | None:
        """The sample size, where a result or the data tell it."""
        rows = len(self.data) if self._resampler else None
        return self.shared.robust.nobs or self.shared.efficient.nobs or rows

    def covariance(self, targets: NamedTargets) -> FoundCovariance:
        """Of these targets' two estimates."""
        if self._resampler:
            resamples = _RESAMPLES if self.resamples is None else self.resamples
            seed = _SEED if self.seed is None else self.seed
            return from_functions(
                (self.robust, self.efficient), self._resampler, targets, resamples, seed, self.progress
            )
        if self.draws is not None:
            return from_draws(targets, paired_draws(targets, self.draws), {}, self.nobs)
        return from_matrices(targets, self.cov)
