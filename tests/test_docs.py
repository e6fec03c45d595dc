"""The docs' examples are run as they stand."""

import re
import runpy
import shlex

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
from sims.config.loading import load_study
from sims.config.source import gallery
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


def test_the_tutorial(cli, tmp_path):
    for block in blocks("adding-a-design.md", "(?:yaml|python)"):
        (tmp_path / re.match(r"# (\S+)", block)[1]).write_text(block)
    assert cli("run", "attenuation.yaml")[0] == 0
    assert blocks("adding-a-design.md", "text")[0] in (tmp_path / "results/attenuation/risk.md").read_text()
    run_commands(cli, "adding-a-design.md")
    assert (tmp_path / "figures/attenuation/risk.png").exists()
    assert {"ridge", "halfway"} <= set(pd.read_csv(tmp_path / "results/attenuation_race/summary.csv")["estimator"])


def test_the_worked_example(cli):
    scope = {}
    for block in blocks("your-own-data.md", "python"):
        exec(block, scope)
    theirs = IV2SLS.from_formula(
        "lwage ~ 1 + exper + [educ ~ motheduc + fatheduc + huseduc]", scope["data"].dropna()
    ).fit()
    assert scope["result"].params.at["educ", "full"] == pytest.approx(theirs.params["educ"])
    assert blocks("your-own-data.md", "text")[0] in run_commands(cli, "your-own-data.md")[0]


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
    rows = re.search(rf"(?m)^\| {re.escape(heading)} \|.*\n.*\n((?:\|.*\n)+)", (ROOT / "docs" / page).read_text())[1]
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
    assert listed["`method`"] == {name: defaults(kind.model_fields) for name, kind in METHODS.items()}
    assert listed["`rule`"] == {
        rule: defaults({name: each for name, each in variant.model_fields.items() if name not in kind.model_fields})
        for kind in METHODS.values()
        for rule, variant in kind.variants().items()
    }
    assert listed["`dist`"] == {name: each.defaults for name, each in DISTRIBUTIONS.items()}


def test_the_reference_names_everything_else():
    models = [each for each in vars(schema).values() if isinstance(each, type) and issubclass(each, schema.Section)]
    words = set(re.findall(r"\w+", (ROOT / "docs/yaml.md").read_text() + (ROOT / "docs/reports.md").read_text()))
    assert {*(key for model in models for key in schema.keys_of(model)), *MEASURES, *FUNCTIONS} - words == set()


def test_the_gallerys_page_shows_every_design_as_its_config_describes_it():
    page = " ".join((ROOT / "docs/gallery.md").read_text().split())
    for path in gallery():
        assert " ".join(load_study(path).config.description.split()) in page and f"figures/{path.stem}/main.png" in page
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


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", ROOT / "results/README.md", *ROOT.glob("docs/*.md")):
        for link in re.findall(r"\]\(([^)#]+)", re.sub(r"```.*?```|`[^`]*`", "", page.read_text(), flags=re.DOTALL)):
            assert (page.parent / link).exists(), (page, link)
