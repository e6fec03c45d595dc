"""Tables and figures as an author sets them, the two counts of a scorecard, and the report's pages."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from PIL import Image

import sims
from sims import InputError
from sims.check.claims import judge_claim
from sims.config.schema import Claim

PAIR = {"method": "average", "robust": "iv", "efficient": "ols"}
STUDY = {
    "replications": 100,
    "grid": {"n": [60], "rho": [0, 0.3, 0.6], "budget": [0.02, 0.2]},
    "dgp": {
        "draws": {"z": {"dist": "normal", "size": 4}, "v": {"dist": "normal"}, "e": {"dist": "normal"}},
        "equations": {"x": "sum(z) / 2 + v", "y": "x + rho * v + e"},
    },
    "model": {"outcome": "y", "regressors": [1, "x"], "instruments": [1, "z"], "truth": [0, 1]},
    "estimators": {
        "iv": {"method": "2sls"},
        "ols": {"method": "ols"},
        "safe": PAIR | {"rule": "bounded_loss", "max_loss": "budget"},
    },
    "report": {
        "measures": ["rmse", "bias"],
        "labels": {
            "rho": {"text": "ρ", "latex": r"$\rho_{u v}$"},
            "safe": {"latex": r"$\hat\theta_w$"},
            "iv": "IV in $",
        },
    },
}


@pytest.fixture(scope="module")
def results():
    return sims.Study(STUDY).run(jobs=1, progress=False)


def looks(figure):
    return {line.get_gid(): (line.get_color(), line.get_marker()) for line in figure.axes[0].lines if line.get_gid()}


def test_an_estimator_keeps_its_look_and_is_drawn_once(results):
    every, fewer = (results.figure(measure="rmse", x="rho", **keys) for keys in ({}, {"estimator": ["safe", "ols"]}))
    assert list(looks(every))[:2] == ["IV in $", "ols"] and len(looks(every)) == 4
    assert looks(fewer).items() <= looks(every).items() and len(set(looks(every).values())) == 3
    assert len({str(line.get_linestyle()) for line in every.axes[0].lines[2:4]}) == 2


def test_size_bands_and_latex_in_a_figure(results, tmp_path):
    figure = results.figure(measure="rmse", x="rho", size=[4, 3], bands=False, title="$ 5 or $ 6")
    figure.savefig(tmp_path / "it.png")
    assert Image.open(tmp_path / "it.png").size == (800, 600) and not figure.axes[0].collections
    label = figure.axes[0].xaxis.label
    assert (label.get_text(), label.get_parse_math()) == (
        r"$\rho_{u v}$",
        True,
    ) and not figure._suptitle.get_parse_math()
    broken = sims.Study(STUDY | {"report": {"labels": {"rho": {"latex": r"$\nosuch$"}}}})
    with pytest.raises(InputError, match="LaTeX label of `rho`"):
        broken.run(reps=2, jobs=1, progress=False).figure("bias")


def test_a_table_as_an_author_sets_it(results):
    keys = {"measure": "rmse", "where": {"budget": 0.2}, "rows": "rho", "bold": "min", "errors_below": True}
    table = results.table(**keys, latex_label="tab:risk")
    latex, best = table.to_latex(), table.frame.groupby("rho")["value"].min()
    assert re.findall(r"\\boldmath ([\d.]+)", latex) == [f"{value:.3f}" for value in best]
    assert all(
        part in latex for part in (r"\label{tab:risk}", r"$\rho_{u v}$", r"$\hat\theta_w$", r"IV in \$", "\n & (0.")
    )
    assert "all" not in re.search(r"caption\{(.*?)\}", latex)[1] and "hat" not in str(table)
    assert f"**{best.iloc[0]:.3f}**" in table.to_markdown() and "| ρ |" in table.to_markdown()
    bare = results.table(**keys, bare=True).to_latex()
    assert bare.startswith(r"\begin{tabular}") and bare.endswith("\\end{tabular}\n")
    wide = {"measure": ["rmse", "bias"], "rows": "measure", "columns": ["rho", "estimator"]}
    assert (
        results.table(**wide).to_latex().count(r"\caption")
        > 1
        == results.table(**wide, split=False).to_latex().count(r"\caption")
    )
    with pytest.raises(InputError, match="belongs in your own float"):
        results.table(**keys, bare=True, latex_label="a")


@pytest.mark.parametrize(
    ("holds", "measured", "verdict"),
    [
        ("value < 0", (-0.0005, 0.0015), "inconclusive"),
        ("value < 1", (1.009, 0.005), "inconclusive"),
        ("value < 1", (0.98, 0.005), "holds"),
        ("value < 1", (1.02, 0.005), "does not hold"),
        ("value < 1 + 2 * mcse", (1.009, 0.005), "holds"),
        ("value < 1 + 2 * mcse", (0.5, np.nan), "inconclusive"),
    ],
)
def test_a_claim_within_its_noise_is_inconclusive(holds, measured, verdict):
    assert judge_claim("it", Claim(claim="So.", holds=holds), {"": measured})[0]["verdict"] == verdict


def test_numbers_are_counted_twice_and_each_count_links_to_its_comparison(results, tmp_path):
    ours = results.summary.query("measure == 'rmse' and budget == 0.2 and estimator == 'ols'")
    ours[["rho", "value"]].round(3).to_csv(tmp_path / "theirs.csv", index=False)
    published = {
        "file": "theirs.csv",
        "replications": 10**4,
        "measure": "rmse",
        "estimator": "ols",
        "where": {"budget": 0.2},
    }
    report = STUDY["report"] | {
        "published": published | {"undefined": [{"cells": {"rho": 0.3}, "evidence": "No such moment."}]},
        "readings": {"the letter": {"ols": "iv"}, "our guess": {}},
        "as_printed": "the letter",
        "tables": {"risk": {"measure": "rmse"}},
    }
    (tmp_path / "paper.yaml").write_text(yaml.safe_dump(STUDY | {"report": report}, sort_keys=False))
    (tmp_path / "whole.yaml").write_text(
        "parts: {studies: {a: paper.yaml}}\nreport: {figures: {risk: {measure: rmse, x: rho, estimator: ols}}}"
    )
    sims.run(tmp_path / "whole.yaml", out=tmp_path, jobs=1, progress=False)
    numbers = pd.read_csv(tmp_path / "results/check.csv")
    assert list(numbers["verdict"]) == ["match", "inconclusive", "match"] and numbers["note"][1] == "No such moment."
    assert numbers["printed_verdict"][2] == "differs"
    links = re.findall(r'href="([^"#]+)#([^"]+)">\d+ of 3<', (tmp_path / "results/report.html").read_text())
    assert [anchor for _, anchor in links] == ["as-printed", "published"]
    assert all(f'id="{anchor}"' in (tmp_path / "results" / page).read_text() for page, anchor in links)
    # The whole takes its part's labels and looks.
    figure = sims.load(tmp_path / "whole.yaml", out=tmp_path).figure("risk")
    assert figure.axes[0].get_xlabel() == r"$\rho_{u v}$"


def test_a_mean_that_one_replication_rules_matches_nothing(tmp_path):
    (tmp_path / "theirs.csv").write_text("estimator,value\niv,0.186\n")
    study = STUDY | {"grid": {"n": [60], "rho": [0.5]}, "replications": 200, "estimators": {"iv": {"method": "2sls"}}}
    study["model"] = STUDY["model"] | {"instruments": [1, "e**2"]}
    study["report"] = {"measures": ["mse"], "published": {"file": str(tmp_path / "theirs.csv"), "replications": 200}}
    assert list(sims.Study(study).run(jobs=1, progress=False).checks["verdict"]) == ["inconclusive"]


def test_a_scatter_puts_one_selection_against_another(results):
    values = {end: {"reduce": {"over": "rho", "take": end}} for end in ("min", "max")}
    keys = {"kind": "scatter", "measure": "rmse", "where": {"budget": 0.2}, "values": values}
    lines = {
        line.get_gid(): line for line in results.figure(**keys, x="min", curves={"both": ["iv", "safe"]}).axes[0].lines
    }
    risks = results.summary.query("measure == 'rmse' and estimator == 'ols'")["value"]
    assert (
        lines["ols"].get_xydata().ravel() == pytest.approx([risks.min(), risks.max()])
        and len(lines["both"].get_xdata()) == 2
    )
    with pytest.raises(InputError, match="`x` names one"):
        results.figure(**keys, x="rho")
