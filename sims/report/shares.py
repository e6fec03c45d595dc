"""The figure of candidates' shares: bars for one cell, and a heat map for a grid."""

import textwrap
from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from dgp.errors import DesignError
from sims.config.schema import FigureExhibit
from sims.config.source import merged_order
from sims.report.canvas import StyledFigure
from sims.report.panels import CELL_NUMBER, ERROR_BARS, add_title, caption, check_panels, rows_with, with_cell_numbers
from sims.report.tables import keys_in_order, shown
from sims.results.query import require, varying

#: Up to `MOST_CANDIDATES` are all shown; of more, the `LEADING` ones.
MOST_CANDIDATES, LEADING = 50, 20
_MOST_TICKS = 12


def leading_candidates(rows: pd.DataFrame, count: int) -> list[str]:
    """The `count` candidates whose largest share in any of the rows is greatest, in the rows' order."""
    largest = rows.groupby("target", sort=False)["value"].max().fillna(0)
    return list(largest.index[largest.rank(method="first", ascending=False) <= count])


def candidates_in_order(rows: pd.DataFrame, by: list[str]) -> tuple[str, ...]:
    """All candidates, in an order that keeps that of each group `by` these columns. Groups may have different ones."""
    orders = dict.fromkeys(rows.groupby(by, sort=False, dropna=False)["target"].agg(tuple))
    return tuple(reduce(merged_order, orders, list[str]()))


def _by_candidate(panel: pd.DataFrame, column: str, kept: list[str], cells: int) -> pd.DataFrame:
    """A column with the kept candidates down and the cells across, and then the sum of the other candidates."""
    wide = panel.pivot(index="target", columns=CELL_NUMBER, values=column).reindex(columns=range(cells))
    others = wide.drop(index=kept)
    if not len(others):
        return wide.loc[kept]
    return pd.concat([wide.loc[kept], others.sum(skipna=False).to_frame(f"the other {len(others):,}, summed").T])


def _bars(axes: Axes, shares: pd.Series, mcse: pd.Series, kept: int) -> None:
    # The sum of the others gets no bar, which would dwarf those of single candidates.
    margins = 2 * mcse.iloc[:kept].fillna(0).to_numpy()
    axes.barh(range(kept), shares.iloc[:kept].fillna(0), xerr=margins, color="#9CCBEA", error_kw={"linewidth": 0.8})
    for i, share in enumerate(shares):
        end = np.nan_to_num(share) + margins[i] if i < kept else 0
        axes.text(end, i, " no value" if np.isnan(share) else f" {share:.3f}", va="center", fontsize=7)
    axes.margins(x=0.25)


def _heat_map(axes: Axes, shares: pd.DataFrame, cells: pd.DataFrame, largest: float) -> AxesImage:
    """Draw the shares with the candidates down and the cells across. `cells` has the text of each axis's value in each cell."""
    # By the square root, so that small shares show beside a large one.
    norm, colours = PowerNorm(0.5, 0, largest), colormaps["Blues"].with_extremes(bad="white")
    image = axes.imshow(shares.to_numpy(float), cmap=colours, norm=norm, aspect="auto", interpolation="nearest")
    down, across = np.nonzero(shares.isna().to_numpy())
    axes.scatter(across, down, marker="x", s=12, color="#D55E00", linewidths=0.8)
    if len(cells) <= _MOST_TICKS:
        for (i, j), share in np.ndenumerate(shares.to_numpy(float)):
            text = "" if np.isnan(share) else f"{share:.2f}".removeprefix("0")
            colour = "white" if share > 0.4 * largest else "black"
            axes.text(j, i, text, ha="center", va="center", fontsize=6, color=colour)
    outer = cells.iloc[:, :-1]
    starts = np.flatnonzero((outer != outer.shift()).any(axis=1))
    if len(starts) <= _MOST_TICKS:
        for start in starts[1:]:
            axes.axvline(start - 0.5, color="black", linewidth=0.8)
    ticks = range(0, len(cells), -(-len(cells) // _MOST_TICKS))
    axes.set_xticks(ticks, [", ".join(filter(None, cells.iloc[i])) for i in ticks], rotation=90, fontsize=8)
    return image


def shares_figure(frame: pd.DataFrame, spec: FigureExhibit, labels: Mapping[str, str]) -> Callable[[], Figure]:
    """Check the figure, and return the function that draws it: a panel for each estimator, with its candidates down.

    Estimators with the same candidates stand side by side.
    """
    placed = spec.placed
    inner = [spec.x] if spec.x else []
    require(frame, ["target", *placed, *inner])
    if "target" in placed + inner:
        raise DesignError("the candidates, which are the `target`, go down each panel; do not place them")
    if ((frame["value"] < -1e-6) | (frame["value"] > 1 + 1e-6)).any():
        raise DesignError(
            "`kind: shares` shows numbers from 0 to 1, as of `measure: member_weights`; for others use `kind: lines`"
        )
    named = [name for name in ("estimator", "measure", spec.label) if name in frame and name not in inner]
    placed = list(dict.fromkeys([*(name for name in named if name == "estimator" or name in varying(frame)), *placed]))
    loops = [name for name in varying(frame) if name not in ("target", *placed, *inner)]
    loops += [name for name in inner if name in varying(frame) and name not in placed]
    cells = pd.DataFrame(keys_in_order(frame, loops), columns=loops)
    if loops and pd.api.types.is_numeric_dtype(cells[loops[-1]]):
        blocks = cells.groupby(loops[:-1], sort=False, dropna=False).ngroup() if loops[:-1] else np.zeros(len(cells))
        cells = cells.iloc[np.lexsort([cells[loops[-1]], blocks])]
    frame = with_cell_numbers(frame, cells)
    keys = keys_in_order(frame, placed)
    check_panels(len(keys))
    alike: dict[tuple[str, ...], list[tuple[str, pd.DataFrame]]] = {}
    for key in keys:
        panel = rows_with(frame, placed, key)
        alike.setdefault(candidates_in_order(panel, [CELL_NUMBER]), []).append((caption(placed, key, labels), panel))

    def draw() -> Figure:
        width = min(3, max(map(len, alike.values())))
        strips = []
        for candidates, panels in alike.items():
            count = len(candidates) if len(candidates) <= MOST_CANDIDATES else LEADING
            leading = leading_candidates(pd.concat([panel for _, panel in panels]), count)
            kept = [name for name in candidates if name in leading]
            tables = [
                (title, _by_candidate(panel, "value", kept, len(cells)), _by_candidate(panel, "mcse", kept, len(cells)))
                for title, panel in panels
            ]
            strips += [(kept, tables[start : start + width]) for start in range(0, len(tables), width)]
        return _draw_strips(strips, width, cells, spec, labels)

    return draw


def _draw_strips(
    strips: list[tuple[list[str], list[tuple[str, pd.DataFrame, pd.DataFrame]]]],
    width: int,
    cells: pd.DataFrame,
    spec: FigureExhibit,
    labels: Mapping[str, str],
) -> Figure:
    """Draw the strips. Each is a row of panels: the candidates that it shows, and each panel's title, shares and errors."""
    one_cell, every = len(cells) == 1, [(len(kept), *panel) for kept, panels in strips for panel in panels]
    # Single candidates set the scale of colours, which the sum of the others may pass.
    largest = max(shares.iloc[:kept].fillna(0).to_numpy().max() for kept, _, shares, _ in every) or 1.0
    passed = any((shares > largest).to_numpy().any() for _, _, shares, _ in every)
    names = [[shown(name, labels) for name in panels[0][1].index] for _, panels in strips]
    heights = [0.15 * len(each) + 0.3 for each in names]
    margin = 0.06 * max(len(name) for each in names for name in each)
    size = max(6.2, margin + 2.7 * width + 1.2), sum(heights) + (0.7 if one_cell else 1.0) * len(strips) + 0.7
    figure = StyledFigure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(len(strips), width, height_ratios=heights)
    what, texts = spec.y_label or "share", cells.map(lambda value: shown(value, labels))
    for i, (kept, panels) in enumerate(strips):
        for j, (title, shares, mcse) in enumerate(panels):
            axes = figure.add_subplot(grid[i, j])
            if one_cell:
                if j:
                    axes.sharex(figure.axes[-2])
                _bars(axes, shares[0], mcse[0], len(kept))
            else:
                image = _heat_map(axes, shares, texts, largest)
            axes.set_title(title)
            axes.set_xlabel(what if one_cell else ", ".join(labels.get(name, name) for name in cells))
            axes.set_yticks(range(len(shares)), names[i] if j == 0 else [""] * len(shares), fontsize=8)
            axes.set_ylim(len(shares) - 0.5, -0.5)
    notes = [ERROR_BARS] if one_cell else []
    if one_cell:
        for axes in figure.axes:
            axes.set_xlim(left=0)
    else:
        figure.colorbar(
            image, ax=figure.axes, label=what, fraction=0.03, pad=0.02, aspect=30, extend="max" if passed else "neither"
        )
        if any(shares.isna().to_numpy().any() for _, _, shares, _ in every):
            notes.append("Cells with × have no value.")
    if any(len(shares) > kept for kept, _, shares, _ in every):
        notes.append(f"Of over {MOST_CANDIDATES} candidates, the {LEADING} that reach the largest shares are shown.")
    if notes:
        figure.supxlabel(textwrap.fill(" ".join(notes), int(size[0] * 16)), fontsize=8)
    add_title(figure, shown(spec.title, labels))
    return figure
