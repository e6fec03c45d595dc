"""The targets' joint covariance from given matrices: with their covariance C, or under Hausman's assumption C = V₂."""

from dataclasses import dataclass, field

import numpy as np
import scipy

from estimators.averaging.pair import NEGLIGIBLE, Joint
from estimators.numerics.linalg import Array, diagonal, eigh, inverse_root
from sims.applied.combining.given import labelled_matrix, numbers
from sims.applied.combining.joining import NamedTargets, SharedCoefficients
from sims.applied.fitting.precision import last_place
from sims.errors import InputError, argument, as_typed

#: Entries are taken to be right to at least four digits, and at most twelve.
_FINEST, _COARSEST = 1e-12, 5e-4


@dataclass(frozen=True)
class FoundCovariance:
    """The targets' `joint` covariance, the `robust_cov` of the coefficients behind them, and `notes` on both.

    `df` are the robust estimate's degrees of freedom. The other fields are those of a `Pair` or a `Combination`.
    """

    joint: Joint
    robust_cov: Array
    notes: list[str] = field(default_factory=list)
    hausman: bool = False
    resolution: float = 0.0
    resamples: int = 0
    failed: int = 0
    clusters: float = np.inf
    df: float = np.inf


@dataclass(frozen=True)
class _Rounded:
    """A matrix, and the most by which rounding can have moved each entry."""

    values: Array
    error: Array

    @classmethod
    def of(cls, values: Array, is_exact: bool) -> "_Rounded":
        """The matrix with the rounding that its digits tell of."""
        unit = None if is_exact else last_place(values.ravel())
        error = 0 * values if unit is None else unit.reshape(values.shape) / 2
        return cls(values, np.clip(error, _FINEST * np.abs(values), _COARSEST * np.abs(values)))

    def focused(self, gradient: Array) -> "_Rounded":
        return _Rounded(gradient @ self.values @ gradient.T, np.abs(gradient) @ self.error @ np.abs(gradient).T)

    def spectrum(self, scale: Array) -> tuple[Array, Array]:
        """Eigenvalues against `scale`, ascending, which are 0 if rounding explains them; and their directions."""
        root = inverse_root(scale)
        shares, vectors = eigh(root.T @ self.values @ root)
        directions = root @ vectors
        rounding = diagonal(np.abs(directions).T @ self.error @ np.abs(directions))
        return np.where(np.abs(shares) > rounding + NEGLIGIBLE, shares, 0), directions

    @property
    def is_covariance(self) -> bool:
        variances = diagonal(self.values)
        return bool((variances > 0).all() and self.spectrum(np.diag(variances))[0].min() >= 0)


def _own_matrices(shared: SharedCoefficients) -> list[_Rounded]:
    """V₁ and V₂ of the shared coefficients."""
    found = []
    for estimate, places in zip((shared.robust, shared.efficient), shared.places, strict=True):
        assert estimate.cov is not None
        cov, what = estimate.cov[np.ix_(places, places)], f"the covariance matrix of the {estimate.side} estimate"
        if not np.isfinite(cov).all():
            raise InputError(f"{what} has entries that are missing or infinite; give the whole matrix")
        if (np.abs(cov - cov.T) > 1e-4 * np.sqrt(np.abs(np.outer(diagonal(cov), diagonal(cov))))).any():
            raise InputError(f"{what} is not symmetric; give it whole, with rows and columns in the same order")
        rounded = _Rounded.of(cov, estimate.is_number)
        found.append(_Rounded((cov + cov.T) / 2, rounded.error))
        if not found[-1].is_covariance:
            raise InputError(
                f"{what} is not positive semidefinite, so it is no covariance; check it, or give more digits"
            )
    return found


def _cross_matrix(shared: SharedCoefficients, cov: object) -> _Rounded:
    what = argument("cov")
    if numbers(cov, what).ndim == 0 and not numbers(cov, what):
        return _Rounded.of(np.zeros((len(shared.names),) * 2), is_exact=True)
    cross = labelled_matrix(cov, shared.robust, shared.efficient, what)[np.ix_(*shared.places)]
    if not np.isfinite(cross).all():
        raise InputError(f"{what} has entries that are missing or infinite; give the whole matrix")
    return _Rounded.of(cross, shared.is_number)


def _check_joint(robust: _Rounded, efficient: _Rounded, cross: _Rounded) -> None:
    whole = _Rounded(
        np.block([[robust.values, cross.values], [cross.values.T, efficient.values]]),
        np.block([[robust.error, cross.error], [cross.error.T, efficient.error]]),
    )
    # Against the two estimates' own covariances, the eigenvalues are 1 ± the canonical correlations.
    correlation = 1 - whole.spectrum(scipy.linalg.block_diag(robust.values, efficient.values))[0].min()
    if correlation > 1:
        raise InputError(
            f"{argument('cov')} and the two estimates' own variances are no joint covariance: they imply a correlation of "
            f"{correlation:.3g} in size, outside [-1, 1]. It is Cov(robust, efficient), with a row for each robust "
            "coefficient, on the scale of the squared standard errors"
        )


def _refuse_hausman(shares: Array, robust: Array, efficient: Array) -> None:
    """Refuse a V₁ − V₂ with negative eigenvalues, which are these `shares` of V₁ + V₂."""
    draws = as_typed("paired bootstrap draws with --draws", "paired bootstrap `draws`, or two functions to resample")
    remedy = f"Check that the two are not swapped, or give {draws}, or their covariance with {argument('cov')}"
    if len(shares) == 1:
        errors = f"standard error {np.sqrt(efficient.item()):g} against {np.sqrt(robust.item()):g}"
        raise InputError(
            f"the efficient estimate is the noisier one ({errors}), so there is no variance to gain. {remedy}"
        )
    excess = (1 - shares.min()) / (1 + shares.min()) - 1
    raise InputError(
        f"V₁ − V₂ is not positive semidefinite, so Hausman's covariance cannot hold: in {(shares < 0).sum()} of "
        f"{len(shares)} directions the efficient estimate is the noisier one, with a variance up to {100 * excess:.2g}% "
        f"larger, which the rounding of these numbers does not explain. {remedy}"
    )


def _without_rounding(joint: Joint, directions: Array) -> Joint:
    """The joint covariance with the difference D confined to these directions (t, r), in which its variance is more than rounding."""
    projection = (joint.robust + joint.efficient) @ directions @ directions.T
    noise, with_robust = projection @ joint.difference @ projection.T, (joint.cross - joint.robust) @ projection.T
    return Joint.of_difference(joint.robust, noise, with_robust)


def _difference(robust: _Rounded, efficient: _Rounded, cross: _Rounded | None) -> _Rounded:
    """Var(D), for the difference D of the estimates. Without `cross`, it is Hausman's V₁ − V₂."""
    if cross is None:
        return _Rounded(robust.values - efficient.values, robust.error + efficient.error)
    values = Joint(robust.values, efficient.values, cross.values).difference
    return _Rounded(values, robust.error + efficient.error + cross.error + cross.error.T)


def _rank_notes(targets: NamedTargets, shares: Array, directions: Array) -> list[str]:
    first, second = targets.values
    rank = f"The difference of the estimates varies in {(shares > 0).sum()} of {len(shares)} directions."
    if np.linalg.norm((second - first) @ directions[:, shares == 0]) < 0.05:
        return [rank]
    return [
        f"{rank} They differ in the others too, which speaks against this covariance; the test and the bounds ignore that."
    ]


def _only_rescaled(targets: NamedTargets, shares: Array, directions: Array) -> Array:
    """Which directions owe their gap to two estimates of the errors' variance, as all but one do for 2SLS and OLS.

    They share the least gap, and the estimates agree there exactly, which they would not if the gap were real.
    """
    difference = targets.values[1] - targets.values[0]
    is_least = np.isclose(shares, shares.min(), rtol=1e-3, atol=0) & (shares > 0)
    agree = np.abs(difference @ directions[:, is_least]) < 1e-4 * np.sqrt(shares[is_least])
    return np.asarray(is_least & (difference.all() and agree.all() and not is_least.all()))


def is_hausman(cov: object) -> bool:
    """Whether the argument `cov` assumes Hausman's covariance by name."""
    return isinstance(cov, str) and cov.lower() == "hausman"


def _check_classical(shared: SharedCoefficients) -> None:
    """Refuse Hausman's covariance beside robust errors: whoever asked for those doubts what it rests on."""
    estimate = shared.robust if shared.robust.robust_errors else shared.efficient
    if estimate.robust_errors:
        raise InputError(
            f"the {estimate.side} result has errors of the kind `{estimate.robust_errors}`, under which "
            "neither need be efficient, so their covariance is not known. Resample the two fits, by any clusters:\n"
            "    robust, efficient = (lambda d: robust_model(d).fit()), (lambda d: efficient_model(d).fit())\n"
            "    sims.combine(robust, efficient, data=data, cluster='firm')\n"
            "Or give their covariance as `cov`; cov='hausman' assumes Hausman's all the same"
        )


def from_matrices(targets: NamedTargets, cov: object) -> FoundCovariance:
    """The targets' joint covariance, by the delta method at the robust estimate. Without `cov`, Hausman's is assumed."""
    shared = targets.shared
    gradient = targets.gradient
    if cov is None:
        _check_classical(shared)
    cov, matrices = None if is_hausman(cov) else cov, _own_matrices(shared)
    robust, efficient = (matrix.focused(gradient) for matrix in matrices)
    cross = None if cov is None else _cross_matrix(shared, cov).focused(gradient)
    if cross is not None:
        _check_joint(robust, efficient, cross)
    joint = Joint(robust.values, efficient.values, (cross or efficient).values)

    shares, directions = _difference(robust, efficient, cross).spectrum(joint.robust + joint.efficient)
    if cross is None and shares.min() < 0:
        _refuse_hausman(shares, joint.robust, joint.efficient)
    if shares.max() <= 0:
        raise InputError(
            "equal standard errors with this covariance leave the difference of the estimates no variance; "
            f"give the true covariance with {argument('cov')}, or use the robust estimate alone"
        )
    notes = []
    if cov is None and (rescaled := _only_rescaled(targets, shares, directions)).any():
        ratio, shares = (1 + shares.min()) / (1 - shares.min()), np.where(rescaled, 0, shares)
        notes.append(
            f"In {rescaled.sum()} of {len(shares)} directions the estimates agree exactly, and their variances differ by one "
            f"factor, {ratio:.4g}. That is put down to two estimates of the errors' variance, and counts as no gain."
        )
    if shares.min() == 0:
        joint = _without_rounding(joint, directions[:, shares > 0])
        notes += _rank_notes(targets, shares, directions)
    return FoundCovariance(joint, matrices[0].values, notes, hausman=cov is None, df=shared.robust.df)
