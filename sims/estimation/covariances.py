"""The joint covariance of estimators' shared coefficients, from their fits. `Estimation` chooses among these."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from estimators.averaging.joint_roots import JointRoots
from estimators.averaging.pair import Joint
from estimators.failures import Unavailable
from estimators.fitting.fit import Fit, LinearFit
from estimators.inference import covariance
from estimators.models.rows import TOO_SMALL, Rows, joined
from estimators.numerics.linalg import Array, join_columns
from sims.estimation.specification import Specification


def _shared(joint: Joint, spec: Specification, at: Fit) -> Joint:
    return Joint(*(spec.shared_cov(part, at) for part in (joint.robust, joint.efficient, joint.cross)))


def under_efficiency(robust: Fit, efficient: Fit, spec: Specification, omega: str) -> tuple[Joint, Array]:
    """Cheng, Liao and Shi's (4.5), with the Ω that `omega` names, and an estimate of the efficient fit's bias."""
    at = (efficient if omega == "own" else robust).all_params
    joint, bias = covariance.under_efficiency(robust, efficient, at, centred=omega != "valid")
    return _shared(joint, spec, robust), spec.shared(bias[..., None, :], robust)[..., 0, :]


def sandwich_of_pair(robust: Fit, efficient: Fit, spec: Specification, shares_residuals: bool) -> Joint:
    """The covariance of two influence functions in one model, each at its own residuals or both at the robust fit's."""
    sandwich = covariance.at_robust_residuals if shares_residuals else covariance.by_influence
    return _shared(sandwich(robust, efficient, spec.reported), spec, robust)


def under_one_dependence(names: Sequence[str], rows_of: Mapping[Specification, Rows]) -> dict[Specification, Rows]:
    """The rows of these estimators' models under the dependence that they share, which must serve every one of them."""
    all_rows, places = joined(list(rows_of.values()))
    found = dict(rows_of)
    for (spec, rows), at in zip(rows_of.items(), places, strict=True):
        shared = all_rows.dependence if at is None else all_rows.dependence.among(at)
        if shared is rows.dependence or shared.same_as(rows.dependence):
            continue
        found[spec] = replace(rows, dependence=shared)
        splits_effects = found[spec].lost_to_effects >= TOO_SMALL and not rows.dependence.allows_for(shared)
        if splits_effects or not shared.allows_for(rows.dependence):
            raise Unavailable(
                f"{' and '.join(names)} allow for different dependence, and no one kind serves them all; "
                "give them the same `cluster` or `hac`"
            )
    return found


def sandwich_of_many(
    names: Sequence[str], fits: Sequence[Fit], specs: Sequence[Specification], rows_of: Mapping[Specification, Rows]
) -> JointRoots:
    """The covariance of any number of influence functions, in any models. A row that a model does not use has none."""
    all_rows, places = joined(list(rows_of.values()))
    places_of = dict(zip(rows_of, places, strict=True))
    for name, fit in zip(names, fits, strict=True):
        if fit.errors == "classical" and not all_rows.dependence.independent:
            raise Unavailable(f"`{name}` has classical errors, which cannot be joined with dependent ones; use hc1")
    fits, jointly = covariance.of_one_kind(list(fits)), under_one_dependence(names, rows_of)

    def on_all_rows(values: Array, spec: Specification) -> Array:
        if places_of[spec] is None:
            return values
        spread = np.zeros((*values.shape[:-2], values.shape[-1], all_rows.n))
        spread[..., places_of[spec]] = values.mT
        return spread.mT

    influence = [
        on_all_rows(fit.contributions_to(spec.shared(np.eye(spec.reported), fit)), spec)
        for fit, spec in zip(fits, specs, strict=True)
    ]
    if fits[0].errors == "classical":
        linear = cast(list[LinearFit], fits)
        residuals = [on_all_rows(fit.residuals[..., None], spec) for fit, spec in zip(linear, specs, strict=True)]
        factors = covariance.error_correlations(linear, join_columns(residuals))
    else:
        factors = covariance.lost_by_both(fits, [rows_of[spec] for spec in specs], [jointly[spec] for spec in specs])
    # Members of one model need no factor, unless they are given a wider dependence than their own.
    models = np.array(list(map(id, specs)))
    keeps_dependence = [jointly[spec] is rows_of[spec] for spec in specs]
    factors = np.where(np.equal.outer(models, models) & np.array(keeps_dependence), 1.0, factors)
    return JointRoots.of(all_rows.dependence.units(join_columns(influence)), factors)
