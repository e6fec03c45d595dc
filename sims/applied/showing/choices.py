"""The rows that say what an average or a selection chose, and what it may gain and lose. Text and LaTeX share them."""

from collections.abc import Iterator, Mapping

import numpy as np

from sims.applied.showing.contents import ResultContents, heading_of, members_of
from sims.report.layout import number

#: A row's label, and its cell for each estimator that has one.
Row = tuple[str, Mapping[str, str]]


def _weights(result: ResultContents, digits: int) -> Iterator[Row]:
    """An average of two has a row for the efficient member, and one of more has a row for each."""
    weights: dict[str, dict[str, str]] = {}
    for name, members in result.combinations.items():
        if name in result._choices:
            continue
        for member in list(members)[1:] if len(members) == 2 else members:
            weights.setdefault(member, {})[name] = number(members[member], digits)
    yield from ((f"Weight on {heading_of(result, each)}", weights[each]) for each in result.params if each in weights)
    yield "Selected", {name: heading_of(result, choice) for name, choice in result._choices.items()}


def _change(share: float | None, sign: int) -> str:
    if share is None:
        return "unknown"
    return "no limit" if np.isinf(share) else f"{sign * share:+z.1%}"


def _risks(result: ResultContents) -> Iterator[Row]:
    """The best and the worst change in risk over every bias, against each robust estimator."""
    best, worst = dict[str, dict[str, str]](), dict[str, dict[str, str]]()
    for name, found in result._assessments.items():
        robust, efficient = members_of(result, name)[0], list(result.combinations[name])[1]
        label = f"{'MSE' if found.targets == 1 else 'Risk'} vs {robust}"
        best.setdefault(label, {})[name] = _change(found.max_gain, -1)
        worst.setdefault(label, {})[name] = _change(found.max_loss, 1)
        if found.efficient_gain is not None and efficient not in result.combinations:
            best[label].setdefault(efficient, _change(found.efficient_gain, -1))
            worst[label].setdefault(efficient, _change(np.inf, 1))
    for label in best:
        yield f"{label}, at best", best[label]
        yield f"{label}, at worst", worst[label]


def choice_rows(result: ResultContents, digits: int) -> Iterator[Row]:
    """The weights, the selections and the bounds on the risk."""
    yield from _weights(result, digits)
    yield from _risks(result)


def as_cells(result: ResultContents, rows: Iterator[Row]) -> list[list[str]]:
    """The rows that hold something, each as its label and a cell for every estimator."""
    every = [[label, *(cells.get(name, "") for name in result.params)] for label, cells in rows]
    return [row for row in every if any(row[1:])]
