"""A vertical axis chosen from the numbers, and marks for the values that it cannot show."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D, offset_copy

from estimators.numerics.linalg import Array
from sims.config import schema

#: A line is wild if showing it would leave the others less than one part in so many of the axis.
_FLAT = 10
_OFF, _INFINITE, _MISSING = "Off the scale (↑, ↓)", "Infinite (∞)", "No value (×)"


class Line(NamedTuple):
    """What a panel shows under one name: positions, values and their Monte Carlo standard errors, each (points,)."""

    name: str
    colour: str
    along: Array
    value: Array
    mcse: Array
    is_share: bool

    @property
    def band(self) -> Array:
        """Two standard errors below and above each value (2, points), within [0, 1] for a share; NaN if either is not finite."""
        margin = np.where(np.isfinite(self.value) & np.isfinite(self.mcse), 2 * self.mcse, np.nan)
        band = np.array([self.value - margin, self.value + margin])
        return band.clip(0, 1) if self.is_share else band

    @property
    def ends(self) -> Array:
        """Both ends of the band at every finite value, or the value itself where it has no band."""
        return np.where(np.isnan(self.band), self.value, self.band)[:, np.isfinite(self.value)].ravel()


def line_of(name: str, colour: str, along: Any, rows: pd.DataFrame, shares: Collection[str] = ()) -> Line:
    """The line through the rows of a selection, at the positions `along`. The measures in `shares` lie from 0 to 1."""
    value, mcse = rows["value"].to_numpy(float), rows["mcse"].to_numpy(float)
    # A plug-in may have taken the name of a share.
    is_share = "measure" in rows and set(rows["measure"]) <= set(shares) and not ((value < 0) | (value > 1)).any()
    return Line(name, colour, np.asarray(along), value, mcse, is_share)


def _flattens(line: Line, rest: Sequence[Line]) -> bool:
    """Whether showing this line would squeeze the rest flat, and so hide more than it tells."""
    ends, values = np.concatenate([each.ends for each in rest]), np.concatenate([each.value for each in rest])
    errors = np.nan_to_num(np.concatenate([each.mcse for each in rest]))
    # Lines that nearly agree do not make one of twice their size wild.
    room = max(np.ptp(ends), np.abs(ends).max() / 4)
    if np.ptp(np.concatenate([ends, line.ends])) <= _FLAT * room:
        return False
    # Beside lines that are flat but for noise, a well-measured large one is the finding, as with the bias of OLS.
    rest_varies = np.ptp(values[np.isfinite(values)]) > 6 * errors.max()
    is_noisy = 0 < np.ptp(ends) < np.nan_to_num(line.mcse).max()
    return bool(rest_varies or is_noisy)


def _tame_ends(lines: Sequence[Line]) -> Array:
    """The numbers that a panel must show: all but the far values of wild lines, which are at most half of the lines."""
    ranked = sorted((line for line in lines if len(line.ends)), key=lambda line: np.abs(line.ends).max())
    for count in range(-(-len(ranked) // 2), len(ranked)):
        if _flattens(ranked[count], ranked[:count]):
            ends = np.concatenate([line.ends for line in ranked[:count]])
            wild = np.concatenate([line.value for line in ranked[count:]])
            near = (wild >= ends.min() - np.ptp(ends)) & (wild <= ends.max() + np.ptp(ends))
            return np.concatenate([ends, wild[near]])
    return _all_ends(ranked)


def _all_ends(lines: Sequence[Line]) -> Array:
    """The ends of every band."""
    return np.concatenate([np.empty(0), *(line.ends for line in lines)])


def _limits_around(numbers: Array) -> tuple[float, float]:
    """The numbers' range, with a margin."""
    low, high = (numbers.min(), numbers.max()) if len(numbers) else (0.0, 1.0)
    margin = 0.08 * (high - low) or 0.05 * abs(high) or 0.05
    return float(low - margin), float(high + margin)


def _glyph(sign: str) -> Path:
    """A character as a marker."""
    path = TextPath((0, 0), sign)
    return path.transformed(Affine2D().translate(*-path.get_extents().get_points().mean(axis=0)))


def _mark_unshown(axes: Axes, lines: Sequence[Line]) -> list[tuple[str, str, float]]:
    """Mark, at the panel's edge, the values that it cannot show. Returns the reason, the line's name and the value of each."""
    low, high = axes.get_ylim()
    unshown, taken = [], {low: list[set[float]](), high: list[set[float]]()}
    for line in lines:
        finite = np.isfinite(line.value)
        for why, sign, edge, where in (
            (_OFF, "↑", high, finite & (line.value > high)),
            (_OFF, "↓", low, finite & (line.value < low)),
            (_INFINITE, "∞", high, line.value == np.inf),
            (_INFINITE, "∞", low, line.value == -np.inf),
            (_MISSING, "×", low, np.isnan(line.value)),
        ):
            if not where.any():
                continue
            unshown += [(why, line.name, value) for value in line.value[where]]
            along = line.along[where]
            # Marks at one place are stacked inwards, so that none hides another.
            inwards = 4 + 8 * sum(not places.isdisjoint(along) for places in taken[edge])
            taken[edge].append(set(along))
            shift = offset_copy(axes.transData, axes.figure, y=inwards if edge == low else -inwards, units="points")  # type: ignore[arg-type]
            look: dict[str, Any] = {"color": line.colour, "markersize": 8, "markeredgewidth": 0.4, "zorder": 4}
            axes.plot(along, [edge] * len(along), linestyle="", marker=_glyph(sign), transform=shift, **look)
            axes.update_datalim([(place, edge) for place in along], updatey=False)
    axes.autoscale_view(scaley=False)
    return unshown


def _in_words(unshown: list[tuple[str, str, float]]) -> Iterator[str]:
    """A sentence for each kind of mark in the figure, with the lines that have it."""
    for reason in (_OFF, _INFINITE, _MISSING):
        farthest: dict[str, float] = {}
        for why, name, value in unshown:
            if why == reason:
                farthest[name] = max(farthest.get(name, value), value, key=abs)
        names = [
            f"{name} (reaches {value:.4g})".lstrip() if reason == _OFF else name for name, value in farthest.items()
        ]
        if names:
            yield f"{reason}: {'; '.join(names)}." if any(names) else f"{reason}."


def set_scales(drawn: Mapping[Axes, list[Line]], spec: schema.FigureExhibit, always_mark: bool = False) -> list[str]:
    """Apply `y_limits: tame` or `shared`. Returns what the reader must be told of values that are not shown."""
    if not isinstance(spec.y_limits, str):
        return list(_in_words([each for axes in drawn if always_mark for each in _mark_unshown(axes, drawn[axes])]))
    unshown, every = [], _all_ends([line for lines in drawn.values() for line in lines])
    for axes, lines in drawn.items():
        ends = every if spec.y_limits == "shared" else _all_ends(lines) if spec.log_y else _tame_ends(lines)
        if spec.reference is not None:
            ends = np.append(ends, spec.reference)
        low, high = np.exp(_limits_around(np.log(ends[ends > 0]))) if spec.log_y else _limits_around(ends)
        axes.set_ylim(low, high)
        unshown += _mark_unshown(axes, lines)
    return list(_in_words(unshown))
