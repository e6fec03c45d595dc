"""What the rule of an average or a selection is given: its members as pairs or candidates, with their covariance."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from estimators.averaging.candidates import Candidates
from estimators.averaging.combined import CombinedFit
from estimators.averaging.pair import Focus, Pair
from estimators.failures import Note, Unavailable
from estimators.numerics.linalg import Array, finite
from sims.estimation.combining import Combining
from sims.estimation.estimation import Covariance, CovarianceKind, Estimation
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.intervals import INTERVALS
from sims.estimation.member_fits import member_fits
from sims.estimation.options import arguments_of
from sims.estimation.plugin_rules import plugin_weights


def _with_options(kind: CovarianceKind, method: Combining) -> Covariance:
    if kind == "bootstrap":
        return Covariance(kind, resamples=method.resamples, truncation=method.truncation)
    return Covariance(kind, getattr(method, "omega", "robust")) if kind == "efficient" else Covariance(kind)


def covariance_of_all(method: Combining) -> Covariance:
    """The covariance for a rule that takes all members at once."""
    return _with_options(method.covariance or "influence", method)


def rule_covariance(method: Combining, estimators: EstimatorSet, robust: str, other: str) -> Covariance:
    """The covariance that the rule sees: by default Cheng, Liao and Shi's (4.5) where it is the true one, or a sandwich."""
    nested = estimators.nested(robust, other)
    if method.covariance == "efficient" and not nested:
        raise Unavailable("`covariance: efficient` needs two moment estimators with nested instruments; use influence")
    if method.covariance:
        return _with_options(method.covariance, method)
    if estimators.attain_bound(robust, other):
        return _with_options("efficient", method)
    return Covariance("robust_residuals" if nested and method.entry.shares_residuals else "influence")


def _differ_in_few_rows(estimators: EstimatorSet, robust: str, other: str) -> bool:
    """Whether the influence on their difference is too sparse for a matrix, as that of two models' quantiles is."""
    both_jump = all(estimators.methods[each].offers.density_by for each in (robust, other))
    return both_jump and estimators.spec_of(robust) is not estimators.spec_of(other) and estimators.spec.focus.count > 1


def true_covariance(method: Combining, estimators: EstimatorSet, robust: str, other: str) -> Covariance:
    """A covariance that is right for inference, which the rule's need not be."""
    covariance = rule_covariance(method, estimators, robust, other)
    if not method.covariance and _differ_in_few_rows(estimators, robust, other):
        return Covariance("bootstrap", resamples=method.resamples)
    if covariance.kind != "efficient":
        return covariance.for_inference()
    return Covariance("efficient" if estimators.attain_bound(robust, other) else "robust_residuals")


def rule_pairs(method: Combining, estimation: Estimation, others: Sequence[str]) -> list[Pair]:
    """The robust member with each of these, with the rule's covariance and loss. The last member decides an estimated loss."""
    robust, covariance = method.members[0], true_covariance if method.entry.is_test else rule_covariance

    def pair_with(other: str) -> Pair:
        return estimation.pair(robust, other, covariance(method, estimation.estimator_set, robust, other))

    pairs = [pair_with(other) for other in others]
    if not method.loss or method.entry.is_test:
        return pairs
    last = method.under_own_loss(pair_with(method.members[-1]))
    return [pair.with_loss(last.loss, last.dimension) for pair in pairs]


def true_pair(method: Combining, estimation: Estimation, other: str, focus: Focus) -> Pair:
    """The robust member with another on this focus, with their `true_covariance`."""
    robust = method.members[0]
    return estimation.pair(robust, other, true_covariance(method, estimation.estimator_set, robust, other), focus)


def interval_pair(method: Combining, estimation: Estimation, focus: Focus) -> Pair:
    """The two members of a rule for a pair, with the covariance that its interval takes."""
    robust, other = method.members
    if INTERVALS[method.interval].shares_residuals:
        return estimation.pair(robust, other, Covariance("robust_residuals"), focus)
    return true_pair(method, estimation, other, focus)


def candidates(method: Combining, estimation: Estimation, covariance: Covariance, focus: Focus) -> Candidates:
    """The members, for a rule that takes them all at once."""
    members, loss = method.members, estimation.spec.loss
    if method.loss and focus is estimation.spec.focus:
        loss = method.under_own_loss(estimation.pair(members[0], members[-1], covariance)).loss
    fits = member_fits(method, estimation)
    return Candidates(fits, partial(fits.joint_cov, covariance), focus, loss, estimation.n)


def of_all_members(method: Combining, estimation: Estimation, members: Candidates) -> Array:
    """An average's weights (..., members), or a selection's scores (members, ...), of which the lowest is chosen."""
    if not method.plugin:
        assert method.entry.many
        return method.entry.many(members)
    weights = plugin_weights(method.plugin, arguments_of(method), estimation, method.members, members)
    return np.moveaxis(-weights, -1, 0) if method.selects else weights


def failure_notes(method: Combining, estimation: Estimation, fit: CombinedFit) -> list[Note]:
    """Why an average or a selection has no estimate, in the samples where it has none."""
    if np.isfinite(fit.weight.sum() + fit.pair.distance.sum()):
        return []
    fitted = member_fits(method, estimation).fitted_alone
    notes = [Note(f"`{name}` failed", ~finite(estimation.fit(name).params, 1)) for name in fitted]
    cause = "the plug-in gave no finite weight" if method.plugin else "a covariance is singular"
    return [*notes, Note(f"the rule could not be evaluated: {cause}", ~np.isfinite(fit.weight))]
