"""One replication again: its data and every estimate."""

import re
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import suggest
from runners.grid import label_of
from sims.config.loading import Study
from sims.config.reader import read_yaml
from sims.errors import InputError
from sims.plugins import Plugins
from sims.study.outcome import SampleOutcome
from sims.study.plan import plan
from sims.study.sampling import SampleGroup


def find_cell(study: Study, text: str) -> int:
    """The cell that "n=100,rho=0.2" names. An axis with one value may be left out."""
    grid, cells = study.grid, np.arange(study.grid.size)
    for part in filter(None, re.split(r",(?=\s*[^\W\d]\w*\s*=)", text.strip())):
        name, _, written = (side.strip() for side in part.partition("="))
        if name not in grid.values:
            raise InputError(f"--cell: unknown axis `{name}`. {suggest(name, grid.values)}")
        labels = [str(label).replace(" ", "") for label in map(label_of, grid.values[name])]
        value: Any = None if written.replace(" ", "") in labels else read_yaml(written, "--cell")[0]
        fits = [
            label == written.replace(" ", "") or each == value
            for label, each in zip(labels, grid.values[name], strict=True)
        ]
        if not any(fits):
            raise InputError(f"--cell: `{name}` is never {written}. {suggest('', labels)}")
        cells = cells[np.array(fits)[grid.codes(name, cells)]]
    if len(cells) != 1:
        loose = [name for name in grid.values if len(set(grid.codes(name, cells))) > 1]
        raise InputError(
            f"--cell: also give {', '.join(loose)}" if loose else "--cell: these values never occur together"
        )
    return int(cells[0])


def replay(study: Study, cell: int, replication: int, plugins: Plugins) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`replication` counts from 1."""
    if not study.config.dgp:
        raise InputError(f"`{study.name}` draws no samples of its own, so there is nothing to replay")
    group = next(group for group in plan(study, plugins, tuned=False) if cell in group.cells)
    assert isinstance(group, SampleGroup)
    place, model = np.flatnonzero(group.cells == cell), group.model
    block, earlier = divmod(replication - 1, study.block)
    for draws, seeds in group.slices(block, earlier + 1, 1):  # noqa: B007
        pass
    sample = group.sample(place, draws, seeds)
    assert study.config.model
    data = {study.config.model.outcome: sample.y[0, 0]} | {
        name: values[0, 0] for name, values in sample.variables.items()
    }
    for names, values in ((model.x.names, sample.x), (model.z.names, sample.z), (model.suspect.names, sample.suspect)):
        data |= dict(zip(names, values[0, 0].T, strict=True))
    estimation, rows = group.estimation(sample), []
    with np.errstate(all="ignore"):
        for name, traits in group.estimators.items():
            outcome = SampleOutcome(estimation, name, model.true_targets(place), study.config.report.confidence)
            row = dict(zip(model.x.names[: model.layout.focus.size], estimation.fit(name).params[0, 0], strict=False))
            row |= dict(zip(model.targets, (outcome.error + outcome.truth)[0, 0], strict=True))
            notes = "; ".join(
                note.message
                for note in outcome.notes(group.faults(sample, group.design.axes(place) | draws))
                if note.where.any()
            )
            rows.append(
                {
                    "estimator": name,
                    **row,
                    "(weight)": outcome.weight.item() if traits.combined else np.nan,
                    "(notes)": notes,
                }
            )
    return pd.DataFrame(data), pd.DataFrame(rows)
