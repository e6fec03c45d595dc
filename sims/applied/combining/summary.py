"""From a weighing of two estimates to its plain result, with the sentences and the notes."""

from collections.abc import Iterator, Sequence
from typing import cast

import pandas as pd

from estimators.inference.bias_bounds import BiasBounds
from estimators.inference.intervals import standard_error
from estimators.numerics.linalg import Array, square_root
from sims.applied.combining.weighing import Weighing
from sims.applied.showing.contents import estimates_table, side_by_side
from sims.applied.showing.result import FitResult
from sims.applied.words import ON_RISKS, on_bias_bound, on_rejected_bound, on_risk, options_in_words
from sims.estimation.intervals import INTERVALS

_INPUTS = ("robust", "efficient")


def _source_of_covariance(weighing: Weighing) -> str:
    found = weighing.covariance
    value = f": {found.joint.cross.item():.6g}" if weighing.targets.shared.is_number else ""
    if found.resamples:
        return f"The covariances are those of {found.resamples - found.failed:,} paired bootstrap draws."
    if not found.hausman:
        return f"The covariance is as given{value}."
    return (
        f"Hausman's covariance, the efficient estimate's variance, is assumed{value}. It seldom holds under "
        "heteroskedasticity or clustering."
    )


def _findings(weighing: Weighing, bounds: BiasBounds | None, interval: str) -> Iterator[str]:
    """What a reader of the table must know: the rule, what it assumes, and where the covariance comes from."""
    yield f"Combined: {weighing.method.rule}{options_in_words(weighing.method)}. The robust estimate is taken to be unbiased."
    if bounds and weighing.method.entry.interval == "bounded_bias":
        names = "the robust estimate", "the efficient estimate"
        yield on_bias_bound(bounds, weighing.weight.item(), weighing.rule_options["max_bias"], *names)
    yield INTERVALS[interval].about.format(users="", robust="robust")
    yield _source_of_covariance(weighing)


def _loss_in_words(weighing: Weighing) -> str:
    loss, size = weighing.pair.loss, len(weighing.targets.labels)
    if not (estimated := weighing.method.loss):
        return f"The risk is {'the sum of the MSEs' if loss is None else 'the expected loss under the matrix that was given'}."
    words = f"The risk weights the targets' errors by the inverse {estimated}, which is free of units."
    if (rank := int(square_root(cast(Array, loss))[1])) < size:
        words += f" It covers {rank} of {size} directions, and ignores errors in the others."
    return words


def _notes(weighing: Weighing) -> Iterator[str]:
    shared, size = weighing.targets.shared, len(weighing.targets.labels)
    if size > 1:
        yield _loss_in_words(weighing)
    if weighing.ignores_covariance:
        yield "This weight assumes Hausman's covariance in place of the one that was found; `general` without options does not."
    if weighing.method.entry.depends_on_n:
        scale = (
            f"√n times the error, with n = {shared.nobs:,}" if shared.nobs else "the error itself, as n is not known"
        )
        yield f"The loss of {weighing.method.rule} is that of {scale}. The risk above is still the MSE."
    if weighing.covariance.resolution and weighing.test.df < size:
        yield f"The test covers {weighing.test.df} of {size} directions; the others vary too little to tell from noise."
    yield from weighing.covariance.notes
    yield from shared.notes


def _input_table(weighing: Weighing, place: int, labels: Sequence[str], level: float) -> pd.DataFrame:
    """The robust (0) or the efficient (1) estimates, with the intervals that they would have alone."""
    pair, (errors, distribution) = weighing.pair, weighing.own_errors(place)
    estimates, half = (pair.robust, pair.efficient)[place], errors * distribution.quantile((1 - level) / 2)
    given = standard_error((pair.joint.robust, pair.joint.efficient)[place])
    return estimates_table(labels, estimates, std_errors=given, lower=estimates - half, upper=estimates + half)


def result_of(weighing: Weighing, interval: str, level: float) -> FitResult:
    """The result as a fit has it, with the columns robust, efficient and combined. The last has this kind of `interval`."""
    assessment, weight = weighing.assessment(), weighing.weight.item()
    labels = ["estimate"] if weighing.targets.shared.is_number else weighing.targets.labels
    bounds = weighing.bias_bounds(level).of_one_sample() if len(labels) == 1 else None
    lower, upper = weighing.interval(interval, level)
    tables = {name: _input_table(weighing, place, labels, level) for place, name in enumerate(_INPUTS)}
    tables["combined"] = estimates_table(labels, weighing.estimates, lower=lower, upper=upper)
    findings = list(_findings(weighing, bounds, interval))
    is_bounded = weighing.method.entry.interval == "bounded_bias"
    rejected = list(on_rejected_bound(bounds, weighing.rule_options["max_bias"])) if bounds and is_bounded else []
    return FitResult(
        **side_by_side(tables),
        level=level,
        rule=weighing.method.rule,
        interval_kinds={"combined": interval},
        combinations={"combined": dict(zip(_INPUTS, (1 - weight, weight), strict=True))},
        hausman_tests=pd.DataFrame([weighing.test], pd.MultiIndex.from_tuples([_INPUTS], names=_INPUTS)),
        notes=[*rejected, *_notes(weighing)],
        _assessments={"combined": assessment},
        _bias_bounds={"combined": bounds} if bounds else {},
        _headings={name: name.title() for name in tables},
        _heading="A combination of two estimates.",
        _sentences=[*findings, *on_risk(assessment, "Combined")],
        _caption="A combination of two estimates",
        _table_note=" ".join([*findings, *rejected, ON_RISKS]),
    )
