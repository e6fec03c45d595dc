"""The files of `sims combine`, and the page that describes them."""

import json
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import sims
from tests.combining.test_inputs import B1, B2, NAMES, ROOT, V1, V2, C, by_formula
from tests.test_docs import blocks, run_commands

FILES = ["combine", "--robust", "robust.csv", "--efficient", "efficient.csv", "--format", "json"]
WRITERS = {
    "pandas": lambda table, file: table.to_csv(file),
    "no header": lambda table, file: table.to_csv(file, header=False),
    "numbered rows": lambda table, file: table.reset_index().to_csv(file),
    "decimal commas": lambda table, file: table.to_csv(file, sep=";", decimal=",", index_label="name"),
    "shuffled columns": lambda table, file: table[["estimate", *NAMES[::-1]]].to_csv(file, index_label="name"),
    "names last": lambda table, file: (
        table[[*NAMES, "estimate"]].assign(name=NAMES, remark="").to_csv(file, index=False)
    ),
    "other headers": lambda table, file: table.set_axis([f"T{i}" for i in range(5)], axis=1).to_csv(file),
}


def write_estimates(write):
    for file, params, cov in (("robust.csv", B1, V1), ("efficient.csv", B2, V2)):
        write(pd.DataFrame(np.column_stack([params, cov]), NAMES, ["estimate", *NAMES]), file)


@pytest.mark.parametrize("writer", WRITERS)
def test_estimates_as_programs_write_them(cli, writer):
    write_estimates(WRITERS[writer])
    pd.DataFrame(C, NAMES, NAMES).iloc[::-1, ::-1].to_csv("cov.csv")
    found = json.loads(cli(*FILES, "--cov", "cov.csv", "--focus", "a", "--focus", "c", "--loss", "[1, 1]")[1])
    some = np.ix_([0, 2], [0, 2])
    weight, statistic = by_formula(B1[[0, 2]], B2[[0, 2]], V1[some], V2[some], C[some])
    assert (found["weight"], found["test"]["statistic"]) == pytest.approx((weight, statistic))
    assert found["estimate"]["c"] == pytest.approx(3 + 2 * weight) and found["cov"]["a"]["c"] == pytest.approx(C[0, 2])


@pytest.mark.parametrize("prefixes", [("robust:", "efficient:"), ("", "")])
def test_draws(cli, prefixes):
    write_estimates(WRITERS["pandas"])
    draws = np.concatenate([B1, B2]) + np.random.default_rng(2).normal(size=(100, 14)) @ ROOT.T
    draws[7] = np.nan
    pd.DataFrame(draws, columns=[prefix + name for prefix in prefixes for name in NAMES]).to_csv(
        "draws.csv", index=False
    )
    found = json.loads(cli(*FILES, "--draws", "draws.csv")[1])
    assert found["weight"] == pytest.approx(sims.combine(B1, B2, draws=np.split(draws, 2, axis=1)).weight)
    assert found["failed"] == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,estimate,se\na,1,0.5\nb,2,0.4\n", "need 4 columns"),
        (",Coef.,Std.Err.\na,1,0.5\n", "not the standard error"),
        ("name,coef,robust_se\na,1,0.5\n", "not the standard error"),
        ("name,estimate,a\na,1.2***,0.5\n", "holds the text `1.2***`"),
    ],
)
def test_faulty_files_are_refused(cli, tmp_path, text, words):
    (tmp_path / "robust.csv").write_text(text)
    code, printed = cli(*FILES)
    assert code == 2 and "robust.csv" in printed and words in printed


@pytest.mark.processes
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_the_pages_lines_for_r(cli, tmp_path):
    checks = """
    b <- coef(long(mtcars))["wt"]; d <- coef(short(mtcars))["wt"] - b
    gain <- vcov(long(mtcars))["wt", "wt"] - vcov(short(mtcars))["wt", "wt"]
    cat(sprintf("%.3f", gain / (gain + d^2)), sprintf("%.4g", sd(draws[, "robust.hp"])))
    """
    checks += """
    by_level <- function(d) lm(mpg ~ wt + factor(carb), d)
    whole <- coef(by_level(mtcars))
    stopifnot(all(is.na(again(by_level, mtcars[mtcars$carb > 1, ], whole))), again(by_level, mtcars, whole) == whole)
    """
    (tmp_path / "save.R").write_text(blocks("combining.md", "r")[0] + checks)
    weight, error = subprocess.check_output(["Rscript", "save.R"], text=True).split()
    *_, by_matrices, by_draws = run_commands(cli, "combining.md")
    assert re.search(rf"Weight on Efficient +{weight}\n", by_matrices) and f"({error})" in by_draws


@pytest.mark.regression
def test_the_pages_example_prints_what_it_shows(capsys):
    scope = {}
    for code, shown in zip(blocks("combining.md", "python"), blocks("combining.md", "text"), strict=True):
        exec(code, scope)
        assert capsys.readouterr().out == shown
