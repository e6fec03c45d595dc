"""Whether a model gives what its methods need, and the members of an average or a selection what its rule reads."""

from collections.abc import Sequence

from dgp.errors import DesignError, suggest
from estimators.failures import Unavailable
from estimators.models.dependence import Serial
from sims.estimation.combining import Combining
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.intervals import INTERVALS
from sims.estimation.method import Instrumental, Method
from sims.estimation.options import arguments_of
from sims.estimation.rules import AVERAGING_RULES, RuleEntry
from sims.estimation.specification import Specification

_FORMS = {"linear": "`outcome` and `regressors`", "moments": "`moments`", "objective": "an `objective`"}


def check_estimator(name: str, estimator_set: EstimatorSet) -> None:
    """Raise, with the remedy, if it can be told without data that this estimator cannot run."""
    method, spec = estimator_set.methods[name], estimator_set.spec_of(name)
    if isinstance(method, Combining):
        method.check(spec)
        _check_members(method, estimator_set)
        _check_rule(method.rule, method.entry, method.members, estimator_set)
        _check_options(method)
        return
    _check_model(method, spec)
    if isinstance(method, Instrumental):
        _check_identified(name, method, spec)
    method.check(spec)
    for user, other in estimator_set.methods.items() if method.offers.one_step else ():
        if isinstance(other, Combining) and other.covariance == "efficient" and name in (*other.members, other.base):
            raise Unavailable(f"one step is not efficient, so `{user}` needs another `covariance`; use influence")


def _check_model(method: Method, spec: Specification) -> None:
    if not set(spec.forms) & set(method.needs.forms):
        wanted, found = (" or ".join(_FORMS[each] for each in forms) for forms in (method.needs.forms, spec.forms))
        raise Unavailable(f"it needs a model with {wanted}, and this one has {found}; use another method")
    errors, dependence = method.error_kind(spec), spec.rows.dependence
    needs_independence = errors in ("classical", "hc3") or (errors == "hc2" and isinstance(dependence, Serial))
    if needs_independence and not dependence.independent:
        raise Unavailable(
            f"{errors} errors take the rows to be independent; remove `errors`, or fit this estimator without "
            "`cluster` and `hac`, as `model: {cluster: null, hac: null}` does in YAML"
        )
    if getattr(method, "use_suspect", False) and not spec.blocks:
        raise DesignError("`use_suspect` is set but the model has no `suspect` instruments; add them")
    for block in method.blocks(spec):
        if block not in spec.blocks:
            known = suggest(block, list(spec.blocks))
            raise DesignError(f"`use_suspect` is true, false or suspect blocks, not `{block}`. {known}")


def _check_identified(name: str, method: Instrumental, spec: Specification) -> None:
    count, size = method.identifying(spec), len(spec.columns)
    if count < size and "linear" in spec.forms:
        raise DesignError(
            f"`{name}` has fewer instruments ({count}) than regressors ({size}). Each endogenous regressor needs an "
            "excluded instrument, so add some. A model's `instruments` must list its exogenous regressors too",
            (*spec.place, "instruments"),
        )
    if count < size:
        raise DesignError(
            f"`{name}` has fewer moments ({count}) than coefficients ({size}); add some", (*spec.place, "moments")
        )
    count = spec.valid + len(method.suspects(spec))
    if (method.needs.regular_first_stage or method.needs.regular_omega) and count >= spec.rows.n:
        raise DesignError(f"{count} moments need more than {spec.rows.n} observations; raise n or use 2sls or many_iv")
    if method.needs.regular_omega and count >= spec.rows.units:
        raise DesignError(
            f"{spec.rows.units} clusters are too few for the covariance of {count} moments; use fewer, or 2sls"
        )
    if method.interval == "anderson_rubin" and spec.endogenous != 1:
        raise Unavailable("an Anderson–Rubin interval needs a linear model with one endogenous regressor")


def _check_members(method: Combining, estimator_set: EstimatorSet) -> None:
    robust, *others = members = method.members
    if not 2 <= len(set(members)) == len(members):
        raise DesignError("it needs two or more different estimators")
    for other in others:
        same_model = estimator_set.spec_of(other) is estimator_set.spec_of(robust)
        fewer = same_model and set(estimator_set.suspects(robust)) > set(estimator_set.suspects(other))
        if fewer and estimator_set.methods[other].needs.instruments:
            raise Unavailable(f"`{robust}` is taken to be valid but uses more suspects than `{other}`; swap them")
    if method.optional and estimator_set.family_among(members) is None:
        raise DesignError("`optional` needs `among: subsets` or `among: nested`, and a `base`; add those, or remove it")


def _check_options(method: Combining) -> None:
    interval, is_for_a_pair = INTERVALS[method.interval], len(method.members) == 2 and not method.on_simplex
    if method.interval == "bounded_bias" != method.entry.interval:
        raise DesignError(
            "`interval: bounded_bias` needs the rule of that name, with its `max_bias`; set that, or remove it"
        )
    if (interval.simulates_rule or interval.shares_residuals) and not is_for_a_pair:
        remedy = "remove it" if interval.simulates_rule else "use naive"
        raise DesignError(f"`interval: {method.interval}` needs a rule for a pair; {remedy}")
    if method.invalid_unshifted and method.interval != "two_step":
        raise DesignError("`invalid_unshifted` is an option of `interval: two_step`; set that, or remove it")
    if not method.on_simplex:
        return
    if method.entry.many is None:
        able = ", ".join(name for name, entry in AVERAGING_RULES.items() if entry.many)
        raise DesignError(f"{method.rule} joins two estimators; for more, use one of {able}")
    if not method.plugin and (
        options := [key for key, value in arguments_of(method).items() if value and key != "clip"]
    ):
        raise DesignError(f"`{options[0]}` is defined for two estimators; remove it")


def _explain_the_same(members: Sequence[str], estimator_set: EstimatorSet) -> bool:
    """Whether the members have one outcome, on the same rows with the same weights and effects."""
    return len({estimator_set.spec_of(name).outcome for name in members}) == 1


def _leave_out_exogenous(members: Sequence[str], estimator_set: EstimatorSet) -> bool:
    """Whether the members are candidates of `optional`, of which some lack an exogenous regressor."""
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


def _check_rule(rule: str, entry: RuleEntry, members: Sequence[str], estimator_set: EstimatorSet) -> None:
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
