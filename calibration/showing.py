"""The counts and the figure, which the report and the docs show."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from calibration.covering import Covering
from calibration.verdicts import RATIOS, TARGETS, tolerance
from sims.report import canvas
from sims.report.pages import CALIBRATION, write_pages
from sims.results.folder import Folder, write_json

_LABELS = {
    "error": "Mean standard error over the SD",
    "best risk": "Stated best risk over that without a bias",
    "worst risk": "Stated worst risk over the actual one",
    "coverage": "Coverage of a single estimator",
    "valid coverage": "Coverage after averaging or selection",
    "small-sample coverage": "Coverage of the defaults in small samples",
    "blank": "Blank intervals with one treated cluster",
    "J size": "Size of the J test",
    "Hausman size": "Size of Hausman's test",
    "Hausman acceptance": "Its acceptance where a direction is small",
    "J power": "Power of the J test",
    "Hausman power": "Power of Hausman's test",
}
#: The figure leaves out checks with fewer replications, whose noise would hide the others.
_LEAST_SHOWN = 50


def counts(coverings: Sequence[Covering], refusals: int, rows: pd.DataFrame, faults: int) -> dict[str, Any]:
    """What the report shows. `table` has a row for each property."""
    cases = [case for each in coverings for case in each.cases]
    table = []
    for about, (target, two_sided) in TARGETS.items():
        own = rows[rows["about"] == about]
        aim = f"{target:g}" if two_sided or about == "blank" else f"at least {target:g}"
        table.append([_LABELS[about], aim, f"{own['value'].median():.3f}", f"{own['within'].sum():,} of {len(own):,}"])
    return {
        "pairs": sum(each.accepted[2] for each in coverings),
        "triples": sum(each.accepted[3] for each in coverings),
        "combinations": len(cases),
        "refusals": refusals,
        "faults": faults,
        "checks": len(rows),
        "passed": int(rows["within"].sum()),
        "tolerance": round(tolerance(len(rows)), 1),
        "table": table,
    }


def _figure(rows: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(7.4, 6.2), layout="constrained")
    rows = rows[rows["replications"] >= _LEAST_SHOWN]
    kinds = {
        "within its tolerance": (rows["within"], "#0072B2", "."),
        "outside its tolerance": (~rows["within"], "#D55E00", "x"),
    }
    panels = {"ratio": RATIOS, "share": [about for about in TARGETS if about not in RATIOS]}
    every = figure.subplots(2, height_ratios=[len(each) for each in panels.values()])
    for axes, (unit, shown) in zip(every, panels.items(), strict=True):
        for place, about in enumerate(shown):
            axes.plot([TARGETS[about][0]] * 2, [place - 0.45, place + 0.45], color="black", linewidth=1, zorder=3)
            for label, (where, colour, marker) in kinds.items():
                values = rows.loc[where & (rows["about"] == about), "value"]
                # Spread by the golden ratio, which is even and the same in every run.
                heights = place + 0.7 * (np.arange(len(values)) * 0.618034 % 1 - 0.5)
                legend = label if about == "error" and where.any() else ""
                axes.plot(values, heights, marker, color=colour, alpha=0.5, label=legend, rasterized=True)
        axes.set_yticks(range(len(shown)), [_LABELS[about] for about in shown])
        axes.set(ylim=(len(shown) - 0.5, -0.5), xlabel=unit)
    figure.legend(loc="outside lower right", ncols=3, markerscale=2)
    return figure


def publish(folder: Folder, counted: dict[str, Any], rows: pd.DataFrame) -> None:
    """Write the counts and the figure, and the report again with them."""
    with folder.locked(), canvas.styled():
        write_json(folder.results / f"{CALIBRATION}.json", counted)
        canvas.save(partial(_figure, rows), folder.figures / CALIBRATION)
        write_pages(folder)
