"""The tables and figures of a study that declares none, read off the figures' own objects."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy import stats

import sims
from dgp.errors import DesignError
from sims.config.schema import FigureExhibit, Report, TableExhibit, validated
from sims.report import canvas, figures, tables
from sims.report.defaults import default_figures, default_tables
from sims.report.latex import latex_in_pieces
from sims.report.layout import TableLayout
from sims.report.look import Look
from sims.results.query import select

RHO = np.array([0.0, 0.5, 1.0])


def summary_of(lines, measure="rmse", mcse=0.001, n=50):
    """From estimator, or estimator and target → its values along rho."""
    rows = [
        (n, rho, *(key if isinstance(key, tuple) else (key, "x")), measure, value, mcse, 100, 0)
        for key, values in lines.items()
        for rho, value in zip(RHO, values, strict=False)
    ]
    return pd.DataFrame(rows, columns=["n", "rho", "estimator", "target", "measure", "value", "mcse", "reps", "failed"])


def study_of(*reports):
    members = [SimpleNamespace(config=SimpleNamespace(report=Report(**each))) for each in reports]
    return SimpleNamespace(members=members, config=members[0].config, parts={})


def figure_of(summary, **report):
    (spec,) = default_figures(summary, study_of(report)).values()
    with canvas.styled():
        return figures.prepare(summary, spec, Look())()


def remarks(figure):
    return " ".join(legend.get_title().get_text() for legend in figure.legends)


def marks(axes):
    return [(list(line.get_xdata()), line.get_ydata()[0]) for line in axes.lines if line.get_linestyle() == "None"]


def test_a_wild_estimator_leaves_the_panel_and_the_reader_is_told_where():
    figure = figure_of(summary_of({"a": 0.1 + RHO / 10, "b": 0.2 + RHO / 10, "cue": [0.35, 40, 900]}))
    low, high = figure.axes[0].get_ylim()
    assert 0 < low < 0.1 and 0.35 < high < 0.4
    assert marks(figure.axes[0]) == [([0.5, 1.0], high)] and "cue (reaches 900)" in remarks(figure)


@pytest.mark.parametrize(
    "lines",
    [
        {"2sls": [0.001, -0.001, 0], "liml": [0, 0.001, 0], "ols": [0, 0.3, 0.6]},
        {"a": [1, 1.01, 1.02], "b": [1, 1, 1], "c": [1, 1.5, 2]},
    ],
)
def test_a_large_line_that_is_the_finding_stays(lines):
    figure = figure_of(summary_of(lines))
    assert figure.axes[0].get_ylim()[1] > max(map(max, lines.values())) and not remarks(figure)


def test_infinite_and_missing_values_are_marked():
    figure = figure_of(summary_of({"a": [1, 2, np.inf], "b": [np.nan, 2, 3]}))
    low, high = figure.axes[0].get_ylim()
    assert marks(figure.axes[0]) == [([1.0], high), ([0.0], low)]
    assert remarks(figure) == "Infinite (∞): a.\nNo value (×): b."


@pytest.mark.parametrize("name", ["e", "estimator_number_", "a very long name " * 8])
def test_twelve_lines_differ_without_colour_and_their_legend_fits(name):
    figure = figure_of(summary_of({f"{name}{i}": i + RHO for i in range(12)}))
    looks = {(line.get_marker(), line.get_markerfacecolor() == "white") for line in figure.axes[0].lines}
    with canvas.styled():
        box = figure.legends[0].get_window_extent(FigureCanvasAgg(figure).get_renderer())
    assert len(looks) == 12 and box.width < figure.bbox.width


@pytest.mark.parametrize(
    ("measure", "nominal"),
    [
        ({"measure": "coverage"}, [0.9]),
        ({"measure": "rejection_rate"}, [0.1]),
        ({"measure": "j_rejection_rate"}, [0.1]),
        ({"measure": "rejection_rate", "value": 0}, []),
    ],
)
def test_rates_share_an_axis_that_holds_their_nominal_level(measure, nominal):
    summary = pd.concat([summary_of({"a": n / 200 + RHO / 100}, "mine", n=n) for n in (80, 120)])
    first, second = figure_of(summary, measures=[measure | {"name": "mine"}], confidence=0.9).axes
    low, high = first.get_ylim()
    assert second.get_ylim() == (low, high) and all(low < value < high for value in [0.4, 0.61, *nominal])
    assert [line.get_ydata()[0] for line in second.lines[1:]] == nominal


def test_parts_at_different_levels_get_no_nominal_line():
    study = study_of(*({"measures": ["coverage"], "confidence": level} for level in (0.9, 0.95)))
    assert default_figures(summary_of({"a": RHO}, "coverage"), study)["coverage"].reference is None


def test_a_nested_loop_is_tame_too():
    lines = {"a": 0.1 + RHO / 10, "b": 0.2 + RHO / 10, "cue": [0.2, 40, 900]}
    summary = pd.concat([summary_of(lines, n=n).assign(k=k) for n in range(5) for k in range(6)], ignore_index=True)
    summary = pd.concat([summary.assign(j=j) for j in range(2)], ignore_index=True)
    figure = figure_of(summary)
    assert figure.axes[0].get_xlabel() == "cell" and figure.axes[0].get_ylim()[1] < 0.5 and "cue" in remarks(figure)


def test_one_cell_shows_error_bars():
    (axes,) = figure_of(summary_of({"a": [1], "b": [2]}, mcse=0.1)).axes
    bars = [container.lines[2][0].get_segments()[0] for container in axes.containers]
    np.testing.assert_allclose(bars, [[[0, 0.8], [0, 1.2]], [[1, 1.8], [1, 2.2]]])
    assert [label.get_text() for label in axes.get_xticklabels()] == ["a", "b"]


@pytest.mark.parametrize(
    ("keys", "shares", "ends"),
    [
        ({}, ["mine"], (0, 1)),
        ({"where": {"rho": 1}}, ["mine"], (0.79, 1)),
        ({}, [], (-0.19, 1.19)),
        ({"reduce": {"over": "rho", "take": "change"}}, ["mine"], (0.1 - 0.08**0.5, 0.88 + 0.08**0.5)),
    ],
)
def test_the_band_of_a_share_ends_at_0_and_1(keys, shares, ends):
    summary, spec = summary_of({"a": [0.01, 0.11, 0.99]}, "mine", mcse=0.1), FigureExhibit(x="rho", **keys)
    (axes,) = figures.prepare(summary, spec, Look(shares=shares))().axes
    heights = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == pytest.approx(ends)


def test_candidates_keep_their_order_where_an_axis_adds_some():
    orders = {50: ["a + b", "a", "none"], 100: ["a to d", "a + b + c", "a + b", "a", "none"]}
    cells = [summary_of({("aic", name): [0.2] for name in names}, "member_weights", n=n) for n, names in orders.items()]
    axes = figure_of(pd.concat(cells, ignore_index=True)).axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == orders[100]
    np.testing.assert_array_equal(axes.images[0].get_array().mask[:, 0], [True, True, False, False, False])


def test_densities_are_scipys():
    rng = np.random.default_rng(0)
    columns = {"draw.estimate": rng.normal(size=50), "draw.truth": 0.2, "draw.standard_error": rng.uniform(1, 2, 50)}
    draws = pd.DataFrame({"estimator": "a", "replication": range(50), **columns})
    kernel, first, _ = figures.prepare(draws, FigureExhibit(kind="density", naive_normal=True), Look())().axes[0].lines
    grid = kernel.get_xdata()
    np.testing.assert_allclose(kernel.get_ydata(), stats.gaussian_kde(columns["draw.estimate"])(grid))
    np.testing.assert_allclose(first.get_ydata(), stats.norm.pdf(grid, 0.2, columns["draw.standard_error"][0]))


def test_of_many_candidates_the_leading_ones_are_shown_and_the_others_summed():
    shares = np.random.default_rng(0).dirichlet(np.ones(1024), 3).T
    lines = {("aic", f"c{i}"): each for i, each in enumerate(shares)} | {("js", "c0"): RHO, ("js", "full"): 1 - RHO}
    summary, leading = summary_of(lines, "member_weights"), np.sort(np.argsort(-shares.max(axis=1))[:20])
    many, two, _ = figure_of(summary).axes
    names = [label.get_text() for label in many.get_yticklabels()]
    assert names == [*(f"c{i}" for i in leading), "the other 1,004, summed"]
    np.testing.assert_allclose(many.images[0].get_array(), [*shares[leading], 1 - shares[leading].sum(axis=0)])
    np.testing.assert_allclose(two.images[0].get_array(), [RHO, 1 - RHO])
    table = default_tables(summary, study_of({}))["member_weights"]
    layout = tables.lay_out(select(summary, table), table, {})
    others = np.delete(shares, [0, *leading], axis=0).sum(axis=0).max()
    assert len(layout.rows) == 3 * 22 and layout.header == [["aic", "js"]] and f"up to {others:.4f}" in layout.note


def test_a_mistyped_scale_is_told_the_words():
    with pytest.raises(DesignError, match="`tame` or `shared`, but `tamed` is given"):
        validated(FigureExhibit, {"y_limits": "tamed"})


def test_shares_refuse_other_numbers():
    with pytest.raises(DesignError, match="from 0 to 1"):
        figures.prepare(summary_of({"a": [1, 2, 3]}), FigureExhibit(kind="shares"), Look())


def test_a_study_of_candidates_keeps_them_out_of_its_other_exhibits():
    study = {
        "replications": 20,
        "grid": {"n": [30]},
        "dgp": {"draws": {"x, v, w, e": {"dist": "normal"}}, "equations": {"y": "x + e"}},
        "model": {"outcome": "y", "regressors": ["x"], "controls": ["v", "w"], "truth": [1], "focus": "x"},
        "estimators": {
            "long": {"method": "ols"},
            "aic": {"method": "select", "base": "long", "among": "subsets", "optional": ["v", "w"], "rule": "aic"},
        },
        "report": {"measures": ["bias", "mean_weight", {"measure": "member_weights", "name": "chosen"}]},
    }
    results = sims.Study(study).run(jobs=1, progress=False)
    chosen = results.summary.query("measure == 'chosen'")
    assert [bar.get_width() for bar in results.figure("chosen").axes[0].patches] == list(chosen["value"])
    assert len(results.figure("bias").axes) == 1 and set(results.table("bias").frame["target"]) == {"x"}
    assert "the robust one" in results.figure("mean_weight").get_suptitle()
    assert "but the first" in results.table("mean_weight").to_markdown()


def test_a_zip_plot_counts_every_interval():
    study = {
        "replications": 400,
        "grid": {"n": [12]},
        "dgp": {"draws": {"y": {"dist": "bernoulli", "p": 0.1}}},
        "model": {"outcome": "y", "regressors": [1], "truth": 0.1},
        "estimators": {"wald": {"method": "ols"}},
        "report": {"measures": ["coverage"], "keep_draws": ["wald"]},
    }
    results = sims.Study(study).run(jobs=1)
    assert (results.draws["draw.lower"] == results.draws["draw.upper"]).mean() == pytest.approx(0.9**12, abs=0.07)
    assert f"{100 * results.summary['value'].item():.1f}% cover" in results.figure(kind="zip").axes[0].get_title()


@pytest.mark.parametrize(("level", "cell"), [(0.5, "0.500"), (3, "2.000§"), (-1, "0.000§")])
def test_a_crossing_beyond_the_grid_is_marked(level, cell):
    summary = pd.DataFrame({"b": [0.0, 1, 2], "value": [0.0, 1, 2], "mcse": 0.1, "reps": 100, "failed": 0})
    spec = TableExhibit(reduce=[{"over": "b", "take": "crossing", "level": level}], show_mcse=False)
    assert tables.lay_out(select(summary, spec), spec, {}).rows == [[cell]]


def test_labels_in_other_scripts_stay_text_or_their_font_is_named(tmp_path, capsys):
    source = latex_in_pieces(TableLayout("Цена 中", "", [], [["value"]], [["1"]]))
    assert source.startswith("% pdflatex has no glyphs for Цена中") and "\\caption{Цена 中}" in source

    def picture():
        figure = Figure(figsize=(2, 1), layout="constrained")
        figure.suptitle("Цена \U00013000")
        return figure

    canvas.save(picture, tmp_path / "labels")
    assert "boxes for \U00013000," in capsys.readouterr().err


def test_the_table_of_shares_orders_nested_candidates_across_sizes():
    sizes = {50: ["none", "z0", "all"], 100: ["none", "z0", "z0 to z1", "all"]}
    summary = pd.concat(
        summary_of({("pick", name): [1 / len(names)] for name in names}, "member_weights", n=n)
        for n, names in sizes.items()
    )
    (table,) = default_tables(summary, study_of({})).values()
    rows = tables.lay_out(select(summary, table), table, {}).rows
    assert [row[:2] for row in rows] == [[str(n), name] for n, names in sizes.items() for name in names]


def test_a_lone_mean_weight_is_named():
    figure = figure_of(summary_of({"avg": RHO}, "mean_weight"), labels={"avg": "Stein"})
    assert "(Stein)" in figure.get_suptitle()


def test_a_figure_tells_where_many_replications_failed():
    summary = summary_of({"a": 1 + RHO, "b": 2 + RHO})
    failed = np.array([0, 0, 1, 0, 10, 40])
    said = " ".join(remarks(figure_of(summary.assign(failed=failed, reps=100 - failed))).split())
    assert "at 2 points; at worst 40% (rho = 1, b)" in said
    assert "failed" not in remarks(figure_of(summary.assign(failed=1, reps=99)))
