"""Programs and commands that use everything that release e98b633 added. Each returns what a user could rely on.

They use the public interface alone, so that `record.py` can run them against the released commit.
Each starts in a folder that holds a copy of `studies`.

Their inputs are ones on which the release is right: weights are positive, absorbed effects lie within the clusters,
series have no gaps, a model's lags come with `keep`, and no average has a nonlinear focus or mixes kinds of errors.
"""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

import sims

from ..outputs import command, described, rows

STUDIES = ("design", "panel", "serial", "methods", "nested", "moments", "objective", "limit", "plugged")
FORMULA = "y ~ 1 + w + [x ~ z1 + z2]"


def data():
    """A balanced panel of 40 units, in order. By `t` it is one series."""
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(rng.normal(size=(200, 6)), columns=["z1", "z2", "z3", "w", "v", "e"])
    frame["t"] = np.arange(200)
    frame["unit"], frame["period"] = divmod(frame["t"], 5)
    frame["region"] = np.array(["north", "south", "west"])[frame["unit"] % 3]
    frame["share"] = rng.uniform(0.5, 2, 200)
    frame["x"] = frame[["z1", "z2", "z3", "v"]].sum(axis=1)
    frame["y"] = 1 + frame[["x", "w", "v", "e"]].sum(axis=1) + rng.normal(size=40).repeat(5)
    frame["coded"] = frame["w"].mask(frame["t"] % 25 == 3, -999)
    return frame


def shuffled(frame):
    return frame.iloc[np.random.default_rng(4).permutation(len(frame))]


def printed(line):
    return json.loads(command(f"{line} --format json"))


def described_in_full(result):
    """With the fields that this release added. The values of `meanings` are prose."""
    plain = ("guarantee", "anderson_rubin", "diagnostics", "combinations", "targets", "dummies", "interval_kinds")
    return described(result) | {name: getattr(result, name) for name in plain} | {"meanings": list(result.meanings)}


def studies():
    options = {"jobs": 1, "plugins": ["plugins.py"], "progress": False}
    return {name: rows(sims.run(f"{name}.yaml", **options)) for name in STUDIES}


def study_commands():
    command("new counts --from exponential_mean")
    assert "moments:" in Path("counts.yaml").read_text(encoding="utf-8") and "exponential_mean" in command("list")
    command("run nested.yaml --jobs 1 --out o")
    command("""run nested.yaml --seed 2 --set 'estimators.two.model.regressors=["x[:2]"]' --jobs 1 --out o""")
    before = set(Path("o").rglob("*"))
    command("prune --out o")
    assert set(Path("o").rglob("*")) < before
    command("check nested --out o")
    return {"summary": rows(pd.read_csv("o/results/nested/summary.csv"))}


def fits():
    frame = data()
    results = {
        "liml": sims.fit(frame, FORMULA, "z3", method="liml", fuller=1, focus=["x", "w"], loss=[1, 4]),
        "jive": sims.fit(frame, FORMULA, method="jive", focus=lambda params: params["x"] / params["w"]),
        "adaptive": sims.fit(frame, FORMULA, "z3", focus="x + w", rule="adaptive", interval="fixed_length"),
        "against ols": sims.fit(frame, FORMULA, "x", focus="x", rule="hausman_pretest", rule_options={"level": 0.2}),
        "absorbed": sims.fit(frame, "y ~ w + [x ~ z1 + z2]", absorb="unit", cluster="unit"),
        "two ways": sims.fit(frame, "y ~ w + z1", absorb=["unit", "period"], errors="classical"),
        "hac": sims.fit(shuffled(frame), "y ~ 1 + w + lag(w)", hac=3, time="t"),
        "weighted": sims.fit(frame, FORMULA, weights="share"),
        "many_iv": sims.fit(frame, FORMULA, method="many_iv", weights="equal", sampling_weights="share"),
        "some rows": sims.fit(frame, "y ~ 1 + coded + C(region)", where="period >= 1", missing=-999),
        "series": sims.fit(frame.eval("y = y + w**2"), "y ~ x", method="series", controls="w", degree=[1, 2]),
    }
    return {name: described_in_full(result) for name, result in results.items()}


def model_fits():
    """On the samples that `sims replay` writes, with the study as the model; and with models for data alone."""
    found = {}
    for name in ("nested", "moments", "objective", "plugged"):
        command(f"replay {name}.yaml --rep 3 --plugin plugins.py")
        found[name] = printed(f"fit results/{name}/replay.csv --model {name}.yaml --plugin plugins.py")
    frame = data()
    linear = {
        "model": {"outcome": "y", "regressors": [1, "x"], "instruments": [1, "z1", "z2"], "suspect": ["z3"]},
        "estimators": {
            "valid": {"method": "2sls"},
            "full": {"method": "2sls", "use_suspect": True},
            "averaged": {"method": "average", "among": ["valid", "full"], "rule": "general", "covariance": "influence"},
        },
    }
    moments = {
        "model": {"coefficients": {"b": {"start": 0}}, "moments": ["z1 * (y - b * x)"]},
        "estimators": {"gmm": {"method": "gmm"}},
    }
    lagged = {
        "model": {"outcome": "y", "regressors": [1, "lag(y, 1)"], "keep": "position() >= 1"},
        "estimators": {"ols": {"method": "ols"}},
    }
    results = {
        "linear": sims.fit(frame, model=linear, cluster="unit", level=0.9),
        "weighted moments": sims.fit(frame, model=moments, weights="share"),
        "lagged series": sims.fit(shuffled(frame), model=lagged, time="t", hac=2),
        "lagged panel": sims.fit(frame, model="lagged.yaml"),
        "plug-ins": sims.fit(frame.rename(columns={"x": "u"}), model=Path("plugged.yaml"), plugins=["plugins.py"]),
    }
    return found | {name: described_in_full(result) for name, result in results.items()}


def data_commands():
    shuffled(data()).to_csv("d.csv", index=False)
    lines = {
        "loss": f'"{FORMULA}" --suspect z3 --method gmm --option iterate=true --focus x --focus w --loss [[2,1],[1,3]]',
        "absorb": '"y ~ w + [x ~ z1 + z2]" --suspect z3 --focus x --absorb unit --cluster unit --rule soft_threshold',
        "hac": f'--hac auto --time t "{FORMULA}"',
        "rows": '"y ~ 1 + coded" --weights share --missing -999 --where "period >= 1 and region != \'west\'"',
        "bootstrap": f'"{FORMULA}" --suspect z3 --focus x --option covariance=bootstrap --option resamples=30',
    }
    return {name: printed(f"fit d.csv {line}") for name, line in lines.items()}


def two_estimates():
    results = {
        "adaptive": sims.combine((1, 0.5), (0.4, 0.3), rule="adaptive", interval="fixed_length"),
        "soft": sims.combine((1, 0.5), (0.4, 0.3), 0.08, 0.9, rule="soft_threshold", interval="two_step"),
    }
    line = "combine --robust 1 0.5 --efficient 0.6 0.3 --rule soft_threshold --interval fixed_length --plot risk.png"
    found = {name: asdict(result) for name, result in results.items()} | {"command": printed(line)}
    assert Path("risk.png").exists() and results["adaptive"].plot().axes
    return found


PROGRAMS = [studies, study_commands, fits, model_fits, data_commands, two_estimates]
#: The commands that wrote `format_1`.
STORING = [f"run {' '.join(f'{name}.yaml' for name in STUDIES)} --plugin plugins.py --jobs 1"]
