"""One figure of all published numbers against ours."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sims.check.published import STANDARD_ERRORS

_EDGE = 60


def gap_figure(tables: Sequence[tuple[str, pd.DataFrame]]) -> Figure:
    """The figure of our gaps from the published numbers, in standard errors.

    A row for each table, from its rows of check.csv. The scale is linear where numbers match, and logarithmic beyond.
    """
    figure = Figure(figsize=(7.4, 1.2 + 0.62 * len(tables)), layout="constrained")
    axes, labels = figure.subplots(), []
    axes.axvspan(-STANDARD_ERRORS, STANDARD_ERRORS, color="0.93", zorder=0)
    for place, (title, rows) in enumerate(tables):
        # Spread by the golden ratio, which is even and the same in every run.
        heights, gaps = place + 0.7 * (np.arange(len(rows)) * 0.618 % 1 - 0.5), rows["gap"].clip(-_EDGE, _EDGE)
        for verdict, colour, marker in (("match", "#0072B2", "o"), ("differs", "#D55E00", "x")):
            chosen = (rows["verdict"] == verdict).to_numpy()
            axes.plot(
                gaps[chosen],
                heights[chosen],
                marker,
                color=colour,
                markersize=3,
                alpha=0.6,
                label="" if place else verdict,
            )
        labels.append(
            f"{textwrap.fill(title, 38, max_lines=2, placeholder='…')}\n{(rows['verdict'] == 'match').sum()} of {len(rows)} match"
        )
    axes.set_xscale("symlog", linthresh=STANDARD_ERRORS, linscale=1.2)
    ticks = [-_EDGE, -15, -4, -2, 0, 2, 4, 15, _EDGE]
    axes.set_xticks(ticks, [f"≤ −{_EDGE}", *(f"{tick}".replace("-", "−") for tick in ticks[1:-1]), f"≥ {_EDGE}"])
    axes.set_yticks(range(len(tables)), labels, fontsize=8)
    axes.set(xlim=(-1.3 * _EDGE, 1.3 * _EDGE), ylim=(len(tables) - 0.5, -0.5))
    axes.set_xlabel("ours less the published number, in standard errors")
    axes.minorticks_off()
    figure.legend(loc="outside lower right", ncols=2, markerscale=1.6)
    return figure
