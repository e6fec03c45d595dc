"""One replication again: its data and every estimate."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import suggest
from dgp.expressions import SAMPLE
from dgp.graph import Node, evaluate, walk
from estimators.numerics.linalg import Array
from runners.grid import label_of
from sims.config.axes import as_number, but_for_rounding
from sims.config.loading import LoadedStudy
from sims.config.reader import read_yaml
from sims.errors import InputError, argument
from sims.estimation.models.batches import batches, drawn_rows
from sims.estimation.models.linear import LinearModel
from sims.estimation.models.terms import as_columns, places_by_term
from sims.plugins import Plugins
from sims.study.outcome import SampleOutcome
from sims.study.plan import plan
from sims.study.sampling import SampleGroup


def _fitting_text(values: list[Any], written: str) -> list[bool]:
    """Which of an axis's values the text names. A name that is spelt exactly so goes first."""
    labels, bare = [str(label_of(each)).replace(" ", "") for each in values], written.replace(" ", "")
    if bare not in labels:
        return _fitting_value(values, read_yaml(written, argument("cell"))[0])
    return [
        label == bare and (each == written or written not in values) for label, each in zip(labels, values, strict=True)
    ]


def _fitting_value(values: list[Any], wanted: Any) -> list[bool]:
    """Which of an axis's values this is. A vector may be given by its label in the summary."""
    if isinstance(wanted, bool):
        wanted = str(wanted).lower()
    number = but_for_rounding(as_number(wanted), values)
    return [each == number or label_of(each) == wanted for each in values]


def find_cell(study: LoadedStudy, cell: str | Mapping[str, Any]) -> int:
    """The cell that "n=100,rho=0.2" names, or a mapping of axes to values. An axis with one value may be left out."""
    grid, cells, where = study.grid, np.arange(study.grid.size), argument("cell")
    if isinstance(cell, str):
        parts = re.findall(r"""(?:"(?:\\.|[^"\\])*"|[^,]|,(?!\s*[^\W\d]\w*\s*=))+""", cell.strip())
        given = [(name.strip(), text.strip()) for name, _, text in (part.partition("=") for part in parts)]
    else:
        given = list(cell.items())
    for name, wanted in given:
        if name not in grid.values:
            raise InputError(f"{where}: unknown axis `{name}`. {suggest(name, grid.values)}")
        fits = (_fitting_text if isinstance(cell, str) else _fitting_value)(grid.values[name], wanted)
        if not any(fits):
            labels = [str(label_of(each)).replace(" ", "") for each in grid.values[name]]
            raise InputError(f"{where}: `{name}` is never {wanted}. {suggest('', labels)}")
        cells = cells[np.array(fits)[grid.codes(name, cells)]]
    if len(cells) != 1:
        loose = [name for name in grid.values if len(set(grid.codes(name, cells))) > 1]
        raise InputError(
            f"{where}: also give {', '.join(loose)}" if loose else f"{where}: these values never occur together"
        )
    return int(cells[0])


def replay(study: LoadedStudy, cell: int, replication: int, plugins: Plugins) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One sample's data, and a row of estimates for each estimator. `replication` counts from 1."""
    if not study.config.dgp:
        raise InputError(f"`{study.name}` draws no samples of its own, so there is nothing to replay")
    group = next(group for group in plan(study, plugins, tuned=False) if cell in group.cells)
    assert isinstance(group, SampleGroup)
    place, (block, earlier) = np.flatnonzero(group.cells == cell), divmod(replication - 1, study.block)
    for draws, seeds in group.slices(block, earlier + 1, 1):  # noqa: B007
        pass
    given, rows = group.design.axes(place) | draws, []
    with np.errstate(all="ignore"):
        [batch] = batches(group.models, given, seeds, drawn_rows(group.models, given))
        estimation, truth = batch.estimation, group.targets.true_values(given)
        for name, traits in group.estimators.items():
            outcome, spec = (
                SampleOutcome(estimation, name, truth, study.config.report.confidence),
                group.estimator_set.spec_of(name),
            )
            names = group.models.shared_names if traits.combined else spec.columns[: spec.reported]
            row = dict(zip(names, estimation.fit(name).params[0, 0], strict=False))
            row |= dict(zip(group.targets.names, outcome.estimate[0, 0], strict=True))
            if traits.combined:
                row |= dict.fromkeys(_absorbed_under(name, group, given), np.nan)
            notes = "; ".join(note.message for note in outcome.notes(group.batch_faults(batch)) if note.where.any())
            rows.append(
                {
                    "estimator": name,
                    **row,
                    "(weight)": outcome.weight.item() if traits.combined else np.nan,
                    "(notes)": notes,
                }
            )
    estimates = pd.DataFrame(rows)
    return _data(group, given), estimates[[*estimates.columns.drop(["(weight)", "(notes)"]), "(weight)", "(notes)"]]


def _absorbed_under(name: str, group: SampleGroup, given: Mapping[Node, Array]) -> list[str]:
    """The coefficients that some member of this average or selection does not estimate."""
    specs = [] if group.models.joined_on_targets else group.estimator_set.specs_under([name])
    models = [model for model in group.models.used if model.spec in specs]
    return [column.name for model in models for column in group.models.not_estimated(model, lambda: given)]


def _terms_of(model: LinearModel) -> Iterator[tuple[list[str], Node]]:
    """Each term of a linear model, with the names of its columns."""
    yield [str(model.section.outcome)], model.y
    yield from (([name], node) for name, node in model.variables.items())
    for columns in (model.x.columns, model.z.columns, model.suspect.columns):
        for places in places_by_term(columns).values():
            yield [columns[place].name for place in places], columns[places[0]].node


def _data(group: SampleGroup, given: Mapping[Node, Array]) -> pd.DataFrame:
    """Every row, before `keep`: the models' terms, the variables that they name, and the groups with the rows' places."""
    design, dgp = group.design, group.study.config.dgp
    assert dgp
    terms = [term for model in group.models.used if isinstance(model, LinearModel) for term in _terms_of(model)]
    texts: dict[str, dict[int, str]] = {}
    expressions = [
        *(name for name in design.scope.looked_up if name != SAMPLE),
        *dgp.groups,
        *(f"position({name})" for name in dgp.groups),
    ]
    in_order = any(node.function and node.function.grouped for node in walk(group.models.observed))
    if in_order or not all(model.row_rule.is_plain for model in group.models.used):
        expressions.append("position()")
    for text in expressions:
        if (node := design.expression(text)).random and len(node.shape) < 2:
            terms.append(([f"{text}[{i}]" for i in range(node.size)] if node.shape else [text], node))
            texts |= {text: dict(enumerate(node.categories))} if node.categories else {}
    values = as_columns(evaluate([node for _, node in terms], given), 1, group.n)[0, 0]
    frame = pd.DataFrame(dict(zip((name for names, _ in terms for name in names), values.T, strict=True)))
    return frame.assign(**{name: frame[name].map(categories) for name, categories in texts.items()})
