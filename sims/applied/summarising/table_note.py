"""The caption and the short note of the table for a paper."""

from collections.abc import Iterator

from sims.applied.fitting.fitted import Fitted
from sims.applied.fitting.matrix import origin_of
from sims.applied.fitting.models import DataModel
from sims.applied.showing.contents import ResultContents, heading_of, headings_of
from sims.applied.summarising import findings
from sims.applied.words import ON_RISKS


def caption(fitted: Fitted) -> str:
    """The method of a formula, and the outcome if all models have the same."""
    outcomes = {model.section.outcome for model in fitted.models.used}
    outcome = outcomes.pop() if len(outcomes) == 1 else None
    start = fitted.request.caption
    return start if outcome is None else f"{start}, dependent variable {outcome.replace('`', '')}"


def _models(fitted: Fitted) -> Iterator[str]:
    """What shapes the estimates, and has no row in the table."""
    for model in fitted.models.used:
        if effects := model.row_rule.effects:
            yield fitted.models.about(model, f"The effects of {' and '.join(effects)} are absorbed.")
        if model.row_rule.weights is not None:
            yield fitted.models.about(model, f"Rows are weighted by {str(model.section.weights).replace('`', '')}.")
    if where := fitted.data.source.where:
        yield f"The sample is that with {where.text}."


def _estimators(fitted: Fitted, result: ResultContents) -> Iterator[str]:
    if result.meanings and isinstance(study := fitted.models.study, DataModel):
        controls = [origin_of(each, study.setting).term for each in study.columns.controls if not each.is_constant]
        yield f"Both estimates control for {', '.join(dict.fromkeys(controls))}."
    for name in result.params:
        blocks = fitted.models.methods[name].blocks(fitted.estimators.spec_of(name))
        if blocks and heading_of(result, name) != "OLS":
            added = "instruments" if "linear" in fitted.estimators.spec_of(name).forms else "moments"
            yield f"The column {heading_of(result, name)} adds the suspect {added} {', '.join(blocks).replace('`', '')}."
        if fitted.models.methods[name].offers.one_step and result.j_tests.at[name, "df"]:
            yield f"The column {heading_of(result, name)} is one-step GMM, and its J is from a second step."
    for name, members in result.combinations.items():
        *others, last = members
        joined = f"{headings_of(result, others)} and {heading_of(result, last)}"
        if family := fitted.estimators.family_of(name):
            joined = f"{len(members):,} candidates that keep some of the optional terms of {family.base},"
        elif not set(members) <= set(result.params):
            joined = "sets of the suspect blocks"
        verb = "chooses among" if name in result._choices else "combines"
        yield f"The column {heading_of(result, name)} {verb} {joined} by {findings.rule_in_words(fitted, result, name)}."


def table_note(fitted: Fitted, result: ResultContents) -> Iterator[str]:
    """The sentences that a reader needs who has the table alone."""
    yield f"Errors: {result.errors}."
    yield from _models(fitted)
    yield from _estimators(fitted, result)
    yield from findings.on_bias_bounds(fitted, result)
    yield from findings.rejected_bounds(fitted, result)
    yield from [ON_RISKS] * bool(result._assessments)
    yield from findings.on_quantiles(fitted, result)
    yield from findings.on_intervals(fitted, result)
    yield from findings.blanks(result)
    for name in result.combinations:
        if getattr(fitted.models.methods[name], "invalid_unshifted", False):
            yield f"But that of {heading_of(result, name)} leaves out the bias, and is not valid."
    if tested := {robust for robust, efficient in result.hausman_tests.index if efficient in result.params}:
        against = f"against {heading_of(result, tested.pop())}, " if len(tested) == 1 else ""
        yield f"Hausman's test is {against}on {findings.tested_in_words(fitted, result)}."
