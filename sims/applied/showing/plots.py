"""Plots of results on data."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from estimators.inference.bias_bounds import BiasBounds
from estimators.numerics.linalg import Array
from sims.report.canvas import StyledFigure, line_style, styled

_MOST_COEFFICIENTS = 12
Pieces = Sequence[tuple[float, float]]


def _draw_intervals(axes: Axes, estimates: pd.Series, pieces: Sequence[Pieces]) -> None:
    """Draw each estimate with its interval. A piece without an end runs to the panel's edge, and has an arrow there."""
    for i, (estimate, interval) in enumerate(zip(estimates, pieces, strict=True)):
        style, ends = line_style(i, 1), [end for piece in interval for end in piece if np.isfinite(end)]
        axes.plot(estimate, i, color=style["color"], marker=style["marker"], markersize=6)
        axes.plot(ends, [i] * len(ends), linestyle="none")
    axes.margins(x=0.12)
    edges = axes.get_xlim()
    for i, interval in enumerate(pieces):
        for piece in interval:
            axes.hlines(i, *np.clip(piece, *edges), color=line_style(i, 1)["color"])
            for end, edge, arrow in zip(piece, edges, "<>", strict=True):
                if np.isinf(end):
                    axes.plot(edge, i, arrow, color=line_style(i, 1)["color"], markersize=5, clip_on=False)
    axes.set_xlim(edges)


def interval_plot(params: pd.DataFrame, pieces: Sequence[Sequence[Pieces]], level: float) -> Figure:
    """A panel for each of the last few coefficients, among which are the endogenous ones. `pieces` are laid out as `params`."""
    names, pieces = params.index[-_MOST_COEFFICIENTS:], pieces[-_MOST_COEFFICIENTS:]
    with styled():
        figure = StyledFigure(figsize=(6.2, 0.6 + len(names) * (0.6 + 0.25 * params.shape[1])), layout="constrained")
        for axes, name, intervals in zip(figure.subplots(len(names), squeeze=False)[:, 0], names, pieces, strict=True):
            _draw_intervals(axes, params.loc[name], intervals)
            axes.set_yticks(range(params.shape[1]), list(params))
            axes.set(xlabel=name, ylim=(params.shape[1] - 0.5, -0.5))
        figure.suptitle(f"Estimates with {100 * level:g}% intervals", fontsize=10)
    return figure


def singles_plot(singles: pd.DataFrame, average: pd.Series) -> Figure:
    """Each exactly identified estimate against its standard error: Chen, Jacho-Chávez and Linton, Section 7."""
    groups = singles.groupby("coefficient", sort=False)
    with styled():
        figure = StyledFigure(figsize=(6.2, 0.6 + 3.2 * len(groups)), layout="constrained")
        for axes, (name, rows) in zip(figure.subplots(len(groups), squeeze=False)[:, 0], groups, strict=True):
            axes.plot(
                rows["std_error"], rows["estimate"], "o", color="#0072B2", markersize=5, label="single estimators"
            )
            axes.axhline(average[name], color="black", linestyle="--", label="their average")
            for (label, _), row in rows.iterrows() if len(rows) <= 15 else ():
                if np.isfinite(row["estimate"]):
                    axes.annotate(
                        str(label), (row["std_error"], row["estimate"]), (4, 4), textcoords="offset points", fontsize=8
                    )
            axes.set(xlabel="standard error", ylabel=f"estimate of {name}")
            axes.margins(0.15)
            axes.locator_params(axis="x", nbins=6)
            if rows["std_error"].max() > 20 * rows["std_error"].min() > 0:
                axes.set_xscale("log")
                axes.xaxis.set_major_formatter("{x:g}")
            axes.legend()
    return figure


def risk_plot(
    biases: Array, rules: Mapping[str, Array], others: Mapping[str, Array], seen: float, reach: float
) -> Figure:
    """One target's risk against the bias, under each rule. `seen` is the size of the difference between the user's estimates."""
    with styled():
        figure = StyledFigure(figsize=(6.2, 4.4), layout="constrained")
        axes = figure.subplots()
        for i, (name, risks) in enumerate({**rules, **others}.items()):
            axes.plot(biases, risks, label=name, **line_style(i, len(biases)))
        axes.axhline(1, color="0.6", linewidth=0.7, zorder=0)
        reach = min(max(reach, 1.1 * seen), biases[-1])
        if seen <= reach:
            axes.axvline(seen, color="0.6", linestyle=":", label="observed difference")
        low = min(risks.min() for risks in (*rules.values(), *others.values()))
        highs = [risks[biases <= reach].max() for risks in rules.values()]
        # A risk that grows without limit would flatten the others.
        high = min(max(highs), 3 * np.median(highs))
        axes.set(xlim=(0, reach), ylim=(max(0, low - 0.1 * (high - low)), high + 0.25 * (high - low) + 1e-3))
        axes.set(xlabel="size of the efficient estimate's bias", ylabel="MSE over the robust estimate's variance")
        figure.legend(loc="outside lower center", ncols=3)
        figure.suptitle("The risk of combining your two estimates", fontsize=10)
    return figure


def directions_plot(curves: Mapping[str, tuple[Array, Array, Array]]) -> Figure:
    """A panel for each average, from the sizes of the bias and the risks in the most and the least favourable direction."""
    with styled():
        figure = StyledFigure(figsize=(6.2, 0.6 + 3.4 * len(curves)), layout="constrained")
        panels = figure.subplots(len(curves), squeeze=False)[:, 0]
        for axes, (name, (sizes, low, high)) in zip(panels, curves.items(), strict=True):
            lines = {"least favourable direction": high, "most favourable direction": low}
            if np.allclose(low, high):
                lines = {"either direction": high}
            for i, (label, risks) in enumerate(lines.items()):
                axes.plot(sizes, risks, label=label, **line_style(i, len(sizes)))
            axes.axhline(1, color="0.6", linewidth=0.7, zorder=0)
            axes.set(title=name, xlim=(0, sizes[-1]), ylabel="risk over the robust estimate's")
            axes.set_xlabel("the efficient estimate's bias, in standard errors of the difference")
            axes.legend()
        figure.suptitle("The asymptotic risk at the estimated covariances", fontsize=10)
    return figure


def breakdown_plot(bounds: BiasBounds, target: str, robust: str, efficient: str) -> Figure:
    """The shortest valid interval against the bound on the bias, beside the robust interval that it tends to."""
    breakdown = bounds.breakdown if bounds.breakdown is not None and np.isfinite(bounds.breakdown) else None
    sizes = np.linspace(0, max(4 * bounds.noise, 1.5 * bounds.least_bound, 1.3 * (breakdown or 0)) or 1, 300)
    low, high = bounds.shortest(sizes)
    with styled():
        figure = StyledFigure(figsize=(6.2, 4.2), layout="constrained")
        axes = figure.subplots()
        axes.fill_between(sizes, low, high, color="#9CCBEA", label=f"{100 * bounds.level:g}% interval")
        axes.plot(sizes, (low + high) / 2, color="#0072B2", label="estimate")
        ends = np.ravel(bounds.interval(np.zeros(1), 0))
        axes.hlines(
            ends, 0, sizes[-1], color="black", linestyle="--", linewidth=0.9, label=f"interval of {robust} alone"
        )
        axes.axhline(0, color="0.4", linewidth=0.7)
        if breakdown is not None:
            axes.axvline(breakdown, color="#D55E00", linestyle=":", label=f"breakdown, {breakdown:.3g}")
        if bounds.least_bound:
            label = "bounds that the data reject"
            axes.axvspan(0, bounds.least_bound, label=label, facecolor="none", edgecolor="0.6", hatch="//", linewidth=0)
        axes.set(xlim=(0, sizes[-1]), xlabel=f"bound on the bias of {efficient}", ylabel=target)
        figure.legend(loc="outside lower center", ncols=3)
        figure.suptitle("The shortest valid interval for each bound on the bias", fontsize=10)
    return figure
