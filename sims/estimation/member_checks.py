"""Whether the members of an average or a selection give what its rule reads, in a form that can be compared."""

from collections.abc import Sequence

from dgp.errors import DesignError
from estimators.failures import Unavailable
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.rules import RuleEntry


def _explain_the_same(members: Sequence[str], estimator_set: EstimatorSet) -> bool:
    """Whether they have one outcome, on the same rows with the same weights and effects."""
    return len({estimator_set.spec_of(name).outcome for name in members}) == 1


def _leave_out_exogenous(members: Sequence[str], estimator_set: EstimatorSet) -> bool:
    """Whether they are candidates of `optional`, of which some lack an exogenous regressor."""
    family = estimator_set.family_among(members)
    if family is None or family.of != "regressors":
        return False
    return bool(set(family.subsets.optional) & set(estimator_set.spec_of(family.base).exogenous))


def _check_independent(rule: str, members: Sequence[str], estimator_set: EstimatorSet, remedy: str) -> None:
    if not all(estimator_set.spec_of(name).rows.dependence.independent for name in members):
        raise DesignError(f"{rule} takes the rows to be independent; use `{remedy}`")


def _check_information(rule: str, members: Sequence[str], estimator_set: EstimatorSet) -> None:
    offers = [estimator_set.methods[name].offers for name in members]
    if all(each.j for each in offers):
        if _leave_out_exogenous(members, estimator_set):
            raise DesignError(
                f"an exogenous regressor that is left out takes its moment with it, so the J behind {rule} cannot tell that it "
                "is missing; use `fmsc` or `general`"
            )
        return
    is_likelihood = all(each.objective for each in offers)
    if not is_likelihood and not all(each.least_squares for each in offers):
        lacking = next(name for name, each in zip(members, offers, strict=True) if not each.j)
        raise Unavailable(
            f"`{lacking}` has no J statistic for {rule}, and the members are not all of another kind that it compares: "
            "ols or series, with any `weights` in the model; or m_estimator. Make them of one kind, or use `fmsc` or `general`"
        )
    if not _explain_the_same(members, estimator_set):
        raise DesignError(f"{rule} compares fits of one outcome on the same rows; use `fmsc` or `general`")
    if is_likelihood and estimator_set.spec_of(members[0]).is_weighted:
        raise DesignError(f"a weighted objective is no likelihood, so {rule} does not apply; use `fmsc` or `general`")


def _check_first_stages(rule: str, members: Sequence[str], estimator_set: EstimatorSet) -> None:
    specs = [estimator_set.spec_of(name) for name in members]
    if any(estimator_set.methods[name].offers.factors != "instruments" for name in members):
        raise DesignError(f"{rule} chooses the instruments of 2sls; make every member one, or use `fmsc`")
    if len({frozenset(spec.columns) for spec in specs}) > 1 or not _explain_the_same(members, estimator_set):
        raise DesignError(
            f"{rule} compares fits of one equation on the same rows, which differ in their instruments alone"
        )
    if any(spec.endogenous != 1 for spec in specs):
        raise DesignError(f"{rule} is for one endogenous regressor; use `fmsc`")
    counts = [spec.valid + len(estimator_set.suspects(name)) for name, spec in zip(members, specs, strict=True)]
    if specs[0].rows.residual_df(max(counts)) < 1:
        raise DesignError(f"{rule} needs more rows than instruments; use fewer instruments")
    _check_independent(rule, members, estimator_set, "fmsc")


def check_members(rule: str, entry: RuleEntry, members: Sequence[str], estimator_set: EstimatorSet) -> None:
    """Raise, with the remedy, if the rule of this name cannot join them."""
    if entry.is_information:
        _check_information(rule, members, estimator_set)
    elif entry.reads_first_stages:
        _check_first_stages(rule, members, estimator_set)
    elif entry.uses_j and (lacking := [name for name in members[1:] if not estimator_set.methods[name].offers.j]):
        raise Unavailable(f"`{lacking[0]}` has no J statistic for {rule}; use 2sls, liml, gmm, cue, el or et")
    elif entry.needs_residuals:
        are_least_squares = all(estimator_set.methods[name].offers.least_squares for name in members)
        if not (are_least_squares and _explain_the_same(members, estimator_set)):
            raise DesignError(f"{rule} compares ols or series fits of one outcome on the same rows; use `general`")
        _check_independent(rule, members, estimator_set, "general")
