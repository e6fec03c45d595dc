"""The docs' examples are run as they stand."""

import re
import shlex

import pandas as pd
import pytest
from linearmodels.iv import IV2SLS

from dgp.functions import FUNCTIONS
from sims.config import schema
from sims.estimation.methods import METHODS
from sims.estimation.rules import AVERAGING_RULES, SELECTION_RULES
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


def test_the_reference_names_every_key():
    models = [each for each in vars(schema).values() if isinstance(each, type) and issubclass(each, schema.Section)]
    keys = {key for model in (*models, *METHODS.values()) for key in schema.keys_of(model)}
    words = set(re.findall(r"\w+", (ROOT / "docs/yaml.md").read_text() + (ROOT / "docs/reports.md").read_text()))
    assert {*keys, *METHODS, *AVERAGING_RULES, *SELECTION_RULES, *MEASURES, *FUNCTIONS} - words == set()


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
