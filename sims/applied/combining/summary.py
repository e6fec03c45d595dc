"""From a weighing of two estimates to its plain result, with the sentences and the notes."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from estimators.averaging.assessment import Assessment
from estimators.inference.intervals import standard_error
from estimators.numerics.linalg import Array, square_root
from sims.applied.combining.weighing import Weighing
from sims.applied.showing.contents import estimates_table, side_by_side
from sims.applied.showing.result import FitResult
from sims.applied.words import hausman_in_words, risk_in_words, weight_in_words
from sims.estimation.intervals import INTERVALS


def _regret(assessment: Assessment) -> Iterator[str]:
    if assessment.max_loss == np.inf:
        return
    if np.isinf(regret := assessment.regret):
        yield "The estimates are perfectly correlated, so an oracle who knew of no bias would have no error."
    elif not np.isnan(regret):
        yield f"The MSE is at most {regret:.3f} times that of an oracle who knows how large the bias can be."


def _source_of_covariance(weighing: Weighing) -> str:
    found = weighing.covariance
    value = f": {found.joint.cross.item():.6g}" if weighing.targets.shared.is_number else ""
    if found.resamples:
        return f"The covariances are those of {found.resamples - found.failed:,} paired bootstrap draws."
    if not found.hausman:
        return f"The covariance is as given{value}."
    return (
        f"Hausman's covariance, the efficient estimate's variance, is assumed{value}. That takes the estimate to be fully "
        "efficient, which it seldom is under heteroskedasticity or clustering; paired bootstrap draws assume no such thing."
    )


def _findings(weighing: Weighing, assessment: Assessment, interval: str) -> Iterator[str]:
    yield f"Weight: {weight_in_words(weighing.weight.item(), 'robust', 'efficient', weighing.method.rule)}."
    yield hausman_in_words(weighing.test, "robust", "efficient")
    yield risk_in_words(assessment)
    yield from _regret(assessment)
    yield "Intervals and bounds take the robust estimate to be unbiased, and both to be normal with these covariances."
    if INTERVALS[interval].is_valid:
        yield "Each interval is valid whatever the efficient estimate's bias."
    yield _source_of_covariance(weighing)


def _loss_in_words(weighing: Weighing) -> str:
    loss, size = weighing.pair.loss, len(weighing.targets.labels)
    if not (estimated := weighing.method.loss):
        return f"The risk is {'the sum of the MSEs' if loss is None else 'the expected loss under the matrix that was given'}."
    words = f"The risk weights the targets' errors by the inverse {estimated}, which is free of units."
    if (rank := int(square_root(cast(Array, loss))[1])) < size:
        words += f" It covers {rank} of {size} directions, and ignores errors in the others."
    return words


def _notes(weighing: Weighing, interval: str) -> Iterator[str]:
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
    yield INTERVALS[interval].about.format(users="", robust="robust")


def result_of(weighing: Weighing, interval: str, level: float) -> FitResult:
    """The result as a fit has it, with the columns robust, efficient and combined. The last has this kind of `interval`."""
    pair, assessment = weighing.pair, weighing.assessment()
    labels = ["estimate"] if weighing.targets.shared.is_number else weighing.targets.labels
    lower, upper = weighing.interval(interval, level)
    tables = {
        "robust": estimates_table(labels, pair.robust, std_errors=standard_error(pair.joint.robust)),
        "efficient": estimates_table(labels, pair.efficient, std_errors=standard_error(pair.joint.efficient)),
        "combined": estimates_table(labels, weighing.estimates, lower=lower, upper=upper),
    }
    return FitResult(
        **side_by_side(tables),
        level=level,
        rule=weighing.method.rule,
        interval_kinds={"combined": interval},
        notes=list(_notes(weighing, interval)),
        _assessments={"combined": assessment},
        _heading="A combination of two estimates.",
        _sentences=list(_findings(weighing, assessment, interval)),
    )
