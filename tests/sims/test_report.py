import html
import json
import re
import shutil
import subprocess
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest

import sims
from sims.config.schema import Query
from sims.config.source import gallery, shipped
from sims.report import escaping
from sims.report.latex import latex_in_one, latex_in_pieces
from sims.report.layout import TableLayout, html_grid, number
from sims.results.query import select
from tests.support import ROOT, run, write_study

SUMMARY = pd.DataFrame(
    [
        (n, rho, "a", "x", measure, value, 0.1, 10, 0)
        for n, values in {1: [0.5, 1.5, 1.2], 2: [0.2, 0.4, np.nan], 3: [0.1, 0.2, 0.3]}.items()
        for rho, risk in enumerate(values)
        for measure, value in (("risk", risk), ("weight", 10 * n + rho))
    ],
    columns=["n", "rho", "estimator", "target", "measure", "value", "mcse", "reps", "failed"],
)


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({"measure": "risk", "reduce": {"over": "rho", "take": "max"}}, [1.5, np.nan, 0.3]),
        ({"measure": "risk", "reduce": {"over": "rho", "take": "mean"}}, [3.2 / 3, np.nan, 0.2]),
        ({"measure": "risk", "reduce": {"over": "rho", "take": "crossing"}}, [0.5, np.nan, 2]),
        ({"measure": "risk", "where": {"n": 1}, "reduce": {"over": "rho", "take": "change"}}, [1, -0.3]),
        (
            {"measure": "weight", "where": {"n": [1, 3]}, "reduce": {"over": "rho", "take": "max", "of": "risk"}},
            [11, 32],
        ),
        (
            {
                "where": {"n": {"from": 3}},
                "let": {"r": {"measure": "risk"}, "w": {"measure": "weight"}},
                "value": "r * w + n",
            },
            [6, 9.2, 12.6],
        ),
    ],
)
def test_queries(query, expected):
    np.testing.assert_allclose(select(SUMMARY, Query.model_validate(query))["value"], expected)


HOSTILE = "=1+<script>$\\frac{_&%#|ρ é 中"


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    out = tmp_path_factory.mktemp("hostile")
    one = {"title": HOSTILE, "measure": "rmse"}
    draws = {"title": HOSTILE, "where": {"rho": 0.2}}
    changes = {
        "title": HOSTILE,
        "replications": 60,
        "estimators": {"valid": {"method": "2sls"}, HOSTILE: {"method": "ols"}, "_x": {"method": "gmm"}},
        "report.keep_draws": [HOSTILE],
        "report.tables": {"t": one},
        "report.figures": {
            "lines": one | {"x": "rho", "columns": "n"},
            "loop": one | {"kind": "nested_loop"},
            "zip": draws | {"kind": "zip"},
            "density": draws | {"kind": "density", "naive_normal": True},
        },
    }
    sims.run(write_study(out, changes), out=out, jobs=1, progress=False)
    return out


def test_names_stay_text_everywhere(hostile):
    page = (hostile / "results/report.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page and "http://" not in page and "https://" not in page
    assert page.count("data:image/png") == 4 == len(list((hostile / "figures/study").glob("*.pdf")))
    assert "<script" not in (hostile / "results/README.md").read_text() + (hostile / "results/study/t.md").read_text()
    assert f"'{HOSTILE}" in set(pd.read_csv(hostile / "results/study/summary.csv")["estimator"])
    assert HOSTILE in set(pd.read_parquet(hostile / "results/study/summary.parquet")["estimator"])


def test_a_new_study_runs_and_is_redrawn_without_simulating(cli, tmp_path):
    assert cli("new", "mine")[0] == 0 and cli("new", "mine")[0] == 2
    assert cli("run", "mine.yaml", "--reps", 50, "--jobs", 1)[0] == 0
    assert sorted(path.stem for path in (tmp_path / "figures/mine").glob("*.png")) == [
        "bias",
        "mean_weight",
        "relative_mse",
        "rmse",
    ]
    shutil.rmtree(tmp_path / "results/.store")
    (tmp_path / "mine.yaml").write_text(
        (tmp_path / "mine.yaml").read_text() + "  figures: {only: {title: Fresh, x: rho, measure: bias}}\n"
    )
    assert cli("report")[0] == 0 and not list(tmp_path.rglob("*.npz"))
    assert 'alt="Fresh"' in (tmp_path / "results/report.html").read_text()


def test_results_from_a_newer_format_and_a_users_readme_are_left_alone(cli, tmp_path, hostile):
    shutil.copytree(hostile, tmp_path, dirs_exist_ok=True)
    (tmp_path / "results/README.md").write_text("mine")
    assert cli("check")[0] == 0 and (tmp_path / "results/README.md").read_text() == "mine"
    manifest = tmp_path / "results/study/manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    assert "newer" in cli("report")[1]


def test_list_names_what_is_available(cli):
    printed = cli("list")[1]
    assert all(
        name in printed for name in ("shi_main", "many_iv", "james_stein", "fmlc", "coverage", "bernoulli", "bspline")
    )


def test_a_users_matplotlibrc_changes_no_figure(cli, tmp_path):
    path = write_study(
        tmp_path, {"replications": 10, "report.figures": {"f": {"x": "rho", "measure": "sd", "columns": "n"}}}
    )
    cli("run", path, "--jobs", 1)
    before = (tmp_path / "figures/study/f.png").read_bytes()
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "red", "savefig.bbox": "tight"}):
        assert cli("report")[0] == 0
    assert (tmp_path / "figures/study/f.png").read_bytes() == before


def test_markdown_and_latex_keep_text_as_it_is():
    texts = ["# a", "1. b", "~~c~~", "- d", "> e", "-0.5", "1.25 (0.1)"]
    assert list(map(escaping.markdown, texts)) == [r"\# a", r"1\. b", r"\~\~c\~\~", r"\- d", r"\> e", *texts[-2:]]
    assert escaping.latex("łåő") == r"\l{}\r{a}\H{o}"


def test_a_large_latex_table_is_split_and_loses_no_cell(tmp_path):
    rows = [[f"Łódź {i}", *(f"{i}.{j:03} (0.010)" for j in range(20))] for i in range(60)]
    text = latex_in_pieces(TableLayout("Wide", "", ["place"], [[f"column {j}" for j in range(20)]], rows))
    assert all(text.count(f" {cell}") == 1 for row in rows for cell in row[1:])
    if shutil.which("pdflatex"):
        (tmp_path / "t.tex").write_text(
            rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{text}\end{{document}}"
        )
        said = subprocess.run(
            ["pdflatex", "-halt-on-error", "t"], cwd=tmp_path, capture_output=True, text=True, check=True
        ).stdout
        assert "Overfull" not in said and "too large" not in said


def test_the_report_leads_with_the_scorecard_and_keeps_the_readmes_order():
    page, readme = (ROOT / "results/report.html").read_text(), (ROOT / "README.md").read_text()
    papers = re.findall(r"(?m)^\| (.* \(20\d\d\)) \|", readme)
    places = [html.unescape(page).index(name) for name in (*papers, ">Gallery<", ">Calibration<")]
    assert len(papers) == 5 and places == sorted(places)
    assert page.index('<table class="score"') < page.index("<img") < page.index("<h2")
    pages = "".join(path.read_text() for path in ROOT.glob("results/report.pages/*.html"))
    assert pages.count("<dl>") == len(shipped()) + len(gallery())


def test_a_gallery_design_is_copied_changed_and_fitted_to_data(cli, tmp_path):
    assert cli("new", "mine", "--from", "exponential_mean")[0] == 0
    path = tmp_path / "mine.yaml"
    path.write_text(path.read_text().replace("n: [500]", "n: [300]"))
    assert cli("replay", path, "--cell", "rho=0.1", "--rep", 1)[0] == 0
    code, printed = cli("fit", "results/mine/replay.csv", "--model", path, "--format", "json")
    assert code == 0 and set(json.loads(printed)["estimators"]["full_cue"]) >= {"params", "std_errors"}
    assert "not in the gallery" in cli("new", "other", "--from", "exponential")[1]


def test_the_last_bits_do_not_decide_a_tie_in_rounding():
    assert {number(np.nextafter(0.9335, side), 3) for side in (0, 1)} == {"0.934"} and number(-1e-9, 3) == "0.000"


def test_the_last_bits_do_not_decide_which_cell_is_extreme():
    query = Query.model_validate({"reduce": {"over": "n", "take": "max"}})
    for values, expected in (([1, 1 + 1e-15], 0.1), ([1 + 1e-15, 1], 0.1), ([1, 1.001], 0.2), ([1, np.nan], 0.2)):
        frame = pd.DataFrame({"n": [1, 2], "value": values, "mcse": [0.1, 0.2], "reps": 9, "failed": 0})
        assert select(frame, query)["mcse"].item() == expected


def test_where_selects_on_an_axis_of_true_and_false(tmp_path):
    changes = {"grid": {"n": [50], "rho": [0], "clip": [True, False]}, "estimators.averaged.clip": "clip"}
    summary = run(write_study(tmp_path, changes | {"estimators.averaged.rule": "general"}), reps=5)
    for wanted, words in ((True, ["true"]), (False, ["false"]), ([True, False], ["true", "false"])):
        assert list(select(summary, Query(where={"clip": wanted}))["clip"].unique()) == words


def test_a_comparison_in_a_stored_page_shows_both_numbers_and_the_verdict():
    cells = [["0.5", "0.4", "differs"], ["<1", "0.9", "match"], ["2", "no value", "not run"], ""]
    stored = {"title": "", "note": "", "stub": ["n"], "header": [list("abcd")], "rows": [["50", *cells]]}
    row = ElementTree.fromstring(html_grid(TableLayout(**stored))).find("tbody/tr")
    assert ["".join(cell.itertext()) for cell in row] == ["50", "0.5≠ 0.4", "<10.9", "2not run", ""]


def test_a_wide_table_for_a_paper_breaks_its_intervals_before_it_is_scaled():
    def source(columns):
        rows = [["x", *["[-1234.567, 1234.567]"] * (columns - 1), "[-∞, 1.000] ∪ [2.000, ∞]"], ["N", *["9"] * columns]]
        return latex_in_one(TableLayout("", "", [""], [["a"] * columns], rows), 1, [])

    assert "[$-$1234.567, 1234.567]" in source(2)
    assert "[$-$1234.567, & " in source(5) and r"1234.567] & $\cup$ [2.000, $\infty$]" in source(5)
    assert ["graphicx" in source(columns) for columns in (5, 12)] == [False, True] and source(12).isascii()
