"""Programs and commands that use everything that release 246adfa offered. Each returns what a user could rely on.

They use the public interface alone, so that `record.py` can run them against the released commit.
Each starts in a folder that holds a copy of `studies`.
"""

import json
from dataclasses import asdict

import numpy as np
import pandas as pd

import sims

from ..outputs import command, described, rows

FORMULA = "y ~ 1 + w + [x ~ z1 + z2]"


def data():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(300, 7)), columns=["z1", "z2", "z3", "z4", "w", "v", "e"])
    frame["g"] = np.arange(300) // 6
    frame["x"] = frame[["z1", "z2", "z3", "z4", "v"]].sum(axis=1)
    frame["y"] = 1 + frame["x"] + frame["w"] + frame["v"] + frame["e"] * (1 + frame["z1"].abs())
    return frame


def studies():
    options = {"jobs": 1, "plugins": ["plugins.py"], "progress": False, "scheduler": None}
    found = {name: rows(sims.run(f"{name}.yaml", **options)) for name in ("methods", "limit", "scalar_limit")}
    changed = sims.run(study="gathered.yaml", reps=25, seed=9, overrides={"grid.n": [70]}, out="out", **options)
    return found | {"gathered": rows(changed), "shipped": rows(sims.run("race_iv", reps=10, **options).head(20))}


def study_commands():
    command("new mine")
    command("validate mine.yaml --reps 2 --seed 1 --set grid.n=[50] --plugin plugins.py")
    command(
        "run design.yaml --reps 20 --seed 2 --set grid.rho=[0,0.1] --jobs 1 --backend local --out o --plugin plugins.py "
        "--target-mcse 1e-9 --target-measure bias --max-reps 40"
    )
    command("run design.yaml --backend dask", code=2)
    command("reproduce --quick --jobs 1 --backend local --scheduler tcp://127.0.0.1:1 --out o", code=2)
    command("check design --fresh --jobs 1 --plugin plugins.py --out o")
    command("report design --out o")
    command("replay design.yaml --cell rho=0,kind=a,omega=[1,1] --rep 3 --reps 5 --seed 2 --out o")
    assert "ridge" in command("list --plugin plugins.py") and "properties" in json.loads(command("schema"))
    assert command("--version").startswith("averaging-sims ")
    summary, replayed = (pd.read_csv(f"o/results/design/{name}.csv") for name in ("summary", "replay"))
    return {"summary": rows(summary), "replay": replayed.mean().to_dict()}


def fits():
    frame, blocks = data(), ["z3", "z4"]
    results = {
        "2sls": sims.fit(data=frame, formula=FORMULA, errors="hc1", level=0.9),
        "2sls averaged": sims.fit(frame, FORMULA, "z3", focus="x"),
        "general": sims.fit(frame, FORMULA, suspect=blocks, focus="x", rule="general", cluster="g"),
        "gmm": sims.fit(frame, FORMULA, blocks, method="gmm", criterion="bic", first_step="2sls", centred=False),
        "many_iv": sims.fit(frame, FORMULA, "z3", method="many_iv", weights="equal", focus="x"),
        "series": sims.fit(
            {name: frame[name].to_numpy() for name in frame}, "y ~ x", method="series", controls="w + z1"
        ),
    } | {name: sims.fit(frame, FORMULA, "z3", method=name, focus="x", criterion="fmac") for name in ("cue", "el", "et")}
    one = results["gmm"]
    assert (
        isinstance(one, sims.FitResult) and one.plot().axes and one.summary() == one.summary and one.notes is not None
    )
    assert "tabular" in one.to_latex() and one.to_csv().startswith(
        "estimator,coefficient,estimate,std_error,lower,upper"
    )
    frame.to_excel("d.xlsx", sheet_name="s")
    read = sims.fit("d.xlsx", FORMULA, sheet="s", encoding=None, decimal=".")
    found = {name: described(result) for name, result in results.items()}
    return found | {"dict": one.to_dict(), "frame": one.to_frame().to_dict(), "file": read.params.to_dict()}


def data_commands():
    data().rename(columns={"w": "é"}).to_csv("d.csv", sep=";", decimal=",", encoding="cp1252", index=False)
    data().to_excel("d.xlsx", sheet_name="s")
    lines = {
        "fit": 'fit d.csv "y ~ 1 + é + [x ~ z1 + z2]" --suspect z3 --suspect z4 --method gmm --focus x --cluster g '
        "--rule empirical_mse --criterion fmlc --option first_step=2sls --level 0.9 --plot p.png --encoding cp1252 --decimal ,",
        "series": 'fit d.xlsx "y ~ x" --sheet s --method series --controls w --option degree=2 --criterion fmsc',
        "combine": "combine --robust 1 0.5 --efficient 0.6 0.3 --cov 0.08 --level 0.9",
    }
    for form in ("text", "csv", "latex"):
        assert "Intercept" in command(f'fit d.xlsx "{FORMULA}" --suspect z3 --criterion aic --format {form}')
    return {name: json.loads(command(f"{line} --format json")) for name, line in lines.items()}


def moment_functions():
    x = np.random.default_rng(2).normal(3, 1, 400)

    def moments(theta, x):
        return np.column_stack([x - theta, (x - theta) ** 2 - 1])

    def jacobian(theta, x):
        return np.column_stack([-np.ones_like(x), -2 * (x - theta)])

    singles = [lambda theta, x, power=power: (x - theta) ** power for power in (1, 3)]
    slopes = [lambda theta, x, power=power: -power * (x - theta) ** (power - 1) for power in (1, 3)]
    results = {
        "el": sims.fit_gel(moments, x, start=[[2.5], [3.5]], method="el", bounds=(0, 5), names=["mean"]),
        "cue": sims.fit_gel(moments=moments, data=x, start=2.5, method="cue", jacobian=jacobian),
        "average": sims.average_moments(singles, x, 2.5, weights="optimal", jacobians=slopes, names=["mean"]),
        "screened": sims.average_moments(singles, x, start=2.5, weights="equal", step=1e-5, screen=1, keep=1),
    }
    assert isinstance(results["el"], sims.MomentResult) and results["average"].plot().axes
    combined = sims.combine(robust=(1, 0.5), efficient=(0.6, 0.3), cov=None, level=0.95)
    assert isinstance(combined, sims.Combination)
    try:
        sims.combine((1, 0.5), (0, 0.6))
    except sims.InputError as error:
        refusal = isinstance(error, ValueError)
    found = {
        name: {key: value.to_dict() if hasattr(value, "to_dict") else value for key, value in asdict(result).items()}
        for name, result in results.items()
    }
    return found | {"combine": asdict(combined), "refusal": refusal}


PROGRAMS = [studies, study_commands, fits, data_commands, moment_functions]
#: The commands that wrote `format_1`.
STORING = [
    "run exhibits.yaml gathered.yaml scalar_limit.yaml --jobs 1",
    "run shi --reps 4 --set grid.rho=[0,0.2,1] --jobs 1",
]
