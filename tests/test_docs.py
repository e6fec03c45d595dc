"""The docs' examples are run as they stand."""

import re
import runpy
import shlex
import shutil

import nbformat
import pandas as pd
import pytest
import yaml
from linearmodels.iv import IV2SLS
from nbclient import NotebookClient

import sims
from dgp.draws import DISTRIBUTIONS
from dgp.functions import FUNCTIONS
from sims.config import schema
from sims.config.source import gallery
from sims.estimation.combining import variants
from sims.estimation.methods import METHODS
from sims.study.measures import MEASURES
from tests.support import ROOT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def run_commands(cli, page):
    lines = [
        line
        for block in blocks(page, "sh")
        for line in block.replace("\\\n", "").splitlines()
        if line.startswith("sims ")
    ]
    results = [cli(*shlex.split(line, comments=True)[1:]) for line in lines]
    assert results and [code for code, _ in results] == [0] * len(results), results
    return [printed for _, printed in results]


def test_the_readmes_examples(cli, capsys, monkeypatch):
    monkeypatch.setattr("sims.running.studies.draw", lambda *_: None)
    run_commands(cli, "../README.md")
    [code] = blocks("../README.md", "python")
    exec(code, {})
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("relative_mse", "2SLS on 400 observations", "0.303\n"))


def test_the_replicators_example(cli, tmp_path):
    for folder in ROOT.glob("results/shi*"):
        shutil.copytree(folder, tmp_path / "results" / folder.name)
    assert run_commands(cli, "replication.md") == blocks("replication.md", "text")
    page = (ROOT / "docs/replication.md").read_text()
    numbers = pd.read_csv(ROOT / "results/check.csv").query("table == 'shi_table1'")
    stored = {
        f"| `{row.cell}` | {row.published:.4f} | {row.value:.4f} | {row.mcse:.4f} | {row.verdict} |"
        for row in numbers.itertuples()
    }
    shown = re.findall(r"(?m)^\| `rho=.*", page)
    assert shown and set(shown) <= stored


def test_the_tutorial_and_the_plug_ins(cli, tmp_path, monkeypatch):
    for page in ("adding-a-design.md", "plugins.md"):
        for block in blocks(page, "(?:yaml|python)"):
            (tmp_path / re.match(r"# (\S+)", block)[1]).write_text(block)
        run_commands(cli, page)
        monkeypatch.setattr("sims.running.studies.draw", lambda *_: None)  # the first page's figures are enough
    for study, shown in zip(("attenuation", "with_ridge"), blocks("adding-a-design.md", "text"), strict=True):
        assert shown in (tmp_path / "results" / study / "risk.md").read_text()
    assert (tmp_path / "figures/attenuation/risk.png").exists()
    summary = pd.read_csv(tmp_path / "results/with_halfway/summary.csv")
    assert "halfway" in set(summary["estimator"]) and "absolute_error" in set(summary["measure"])
    next_steps = re.findall(r"\| `sims (.*)` \|", (ROOT / "docs/adding-a-design.md").read_text())
    assert next_steps and [cli(*shlex.split(line))[0] for line in next_steps] == [0] * len(next_steps)


def test_the_worked_example_and_the_fits_reference(cli, capsys):
    scope = {}
    for block in blocks("your-own-data.md", "python"):
        exec(block, scope)
    fit, combination = blocks("your-own-data.md", "text")
    assert capsys.readouterr().out == fit
    theirs = IV2SLS.from_formula(
        "lwage ~ 1 + exper + [educ ~ motheduc + fatheduc + huseduc]", scope["data"].dropna()
    ).fit()
    assert scope["result"].params.at["educ", "full"] == pytest.approx(theirs.params["educ"])
    assert run_commands(cli, "your-own-data.md") == [
        fit.replace("summary(controls=True)", "--show-controls"),
        combination,
    ]
    for block in blocks("fit.md", "python"):
        exec(block, scope)
    run_commands(cli, "fit.md")


def test_the_python_reference_is_current_and_whole():
    page = runpy.run_path(str(ROOT / "docs/reference.py"))["page"]()
    assert (ROOT / "docs/python-reference.md").read_text(encoding="utf-8") == page, "run python docs/reference.py"
    assert set(re.findall(r"### sims\.(\w+)", page)) == set(sims.__all__)


@pytest.mark.processes
def test_the_notebook_shows_tables_and_figures(tmp_path):
    notebook = nbformat.read(ROOT / "docs/tour.ipynb", as_version=4)
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [cell.outputs[-1].data for cell in notebook.cells if cell.cell_type == "code"]
    kinds = ["figure" if "image/png" in each else "table" * ("<table" in each["text/html"]) for each in shown]
    assert kinds == ["table", "figure", "table", "table", "figure"]


def table(page, heading):
    """Each name in the first column of the table with this heading → its last cell."""
    text = (ROOT / "docs" / page).read_text()
    rows = re.search(rf"(?m)^\| {re.escape(heading)} \|.*\n\|--.*\n((?:\|.*\n)+)", text)[1]
    cells = [row.strip("|").split("|") for row in rows.splitlines()]
    return {name: row[-1].strip() for row in cells for name in re.findall(r"`(\w+)`", row[0])}


def options_in(cell):
    """Name → its default, where it has one."""
    return {
        name: yaml.safe_load(default)
        for name, default in re.findall(r"(?:^|[;,] |and )`(\w+)`(?: (?!or)([\w.]+))?", cell)
    }


def defaults(fields):
    shown = (bool, int, float, str)
    return {
        each.alias or name: each.default if isinstance(each.default, shown) and each.default != "" else None
        for name, each in fields.items()
    }


@pytest.mark.parametrize(
    ("page", "heading", "section"),
    [
        ("yaml.md", "Key of `dgp`", schema.Dgp),
        ("yaml.md", "Key of `model`", schema.ModelSection),
        ("yaml.md", "Key of `limit`", schema.Limit),
        ("yaml.md", "Key", schema.Config),
        ("reports.md", "Key", schema.Report),
    ],
)
def test_the_references_keys_are_the_schemas(page, heading, section):
    assert set(table(page, heading)) - {"extends"} == set(schema.keys_of(section))


def test_the_references_options_and_defaults_are_the_entries():
    listed = {
        heading: {name: options_in(cell) for name, cell in table("yaml.md", heading).items()}
        for heading in ("`method`", "`rule`", "`dist`")
    }
    common = {"errors": "adjusted", "interval": "adjusted", "resamples": 200}
    assert listed["`method`"] == {
        name: dict(defaults(kind.model_fields).items() - common.items()) for name, kind in METHODS.items()
    }
    assert listed["`rule`"] == {
        rule: defaults({name: each for name, each in variant.model_fields.items() if name not in kind.model_fields})
        for kind in METHODS.values()
        for rule, variant in variants(kind).items()
    }
    assert listed["`dist`"] == {name: each.defaults for name, each in DISTRIBUTIONS.items()}


def test_the_reference_names_everything_else():
    models = [each for each in vars(schema).values() if isinstance(each, type) and issubclass(each, schema.Section)]
    words = set(re.findall(r"\w+", (ROOT / "docs/yaml.md").read_text() + (ROOT / "docs/reports.md").read_text()))
    assert {*(key for model in models for key in schema.keys_of(model)), *MEASURES, *FUNCTIONS} - words == set()


def test_the_gallerys_page_shows_every_design():
    page = " ".join((ROOT / "docs/gallery.md").read_text().split())
    for path in gallery():
        assert f"configs/gallery/{path.name}" in page and f"figures/{path.stem}/main.png" in page
        assert (ROOT / "figures" / path.stem / "main.png").exists()


def test_the_readmes_scorecard_is_that_of_the_results():
    def scores(page):
        rows = [
            line
            for line in (ROOT / page).read_text().splitlines()
            if re.match(r"\| (Chen|Shi|de Ch|Tian).*\(20\d\d\) \|", line)
        ]
        return {row.split("|")[1]: re.findall(r"\d+ of \d+", row) for row in rows}

    assert len(scores("README.md")) == 5 and scores("README.md") == scores("results/README.md")


def anchors(page):
    """Those that GitHub makes of the page's headings."""
    text = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in re.findall(r"(?m)^#+ (.*)", text)}


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", ROOT / "results/README.md", *ROOT.glob("docs/*.md")):
        prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(), flags=re.DOTALL)
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            assert not anchor or anchor in anchors(target), (page, file, anchor)
