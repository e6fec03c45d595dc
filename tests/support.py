"""What several test files share."""

import json
import os
import re
import shlex
import subprocess
import sys
import time
from copy import deepcopy
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import sims
from estimators.averaging.pair import Focus, Joint, Pair
from estimators.models.rows import Rows
from estimators.models.sample import Sample
from sims.config.loading import load_study
from sims.estimation.estimation import Estimation
from sims.estimation.resolving import checked_set, read_methods
from sims.estimation.specification import Specification
from sims.study.plan import plan
from sims.study.replay import replay
from sims.study.summary import group_tables, joined

ROOT = Path(__file__).resolve().parent.parent
SCALAR_EXAMPLE = ROOT / "tests/examples/one_suspect_instrument.yaml"
VECTOR_EXAMPLE = ROOT / "tests/examples/three_endogenous_regressors.yaml"
SIMS = [sys.executable, "-m", "sims"]
#: Skips drawing, which is most of a small run's time.
NO_FIGURES = {"report.tables": {"rmse": {"measure": "rmse"}}}

SMALL = NO_FIGURES | {"grid.n": [50], "replications": 400, "block": 20}


def write_study(folder, changes=None, base=SCALAR_EXAMPLE, name="study"):
    """The example with dotted keys replaced; None removes a key."""
    data = yaml.safe_load(base.read_text())
    for dotted, value in (changes or {}).items():
        *path, last = dotted.split(".")
        holder = data
        for key in path:
            holder = holder.setdefault(key, {})
        if value is None:
            holder.pop(last, None)
        else:
            holder[last] = deepcopy(value)
    path = folder / f"{name}.yaml"
    path.write_text(yaml.safe_dump(data, sort_keys=False, allow_unicode=True))
    return path


def one_block(study, overrides=None, tuned=True):
    """The groups, and the tables of a study that is one block long."""
    loaded = load_study(study, overrides)
    groups = plan(loaded, {}, tuned)
    return groups, joined([group_tables(group, group.simulate(0, loaded.config.replications)) for group in groups])


def value(summary, column="value", **where):
    for name, wanted in where.items():
        summary = summary[summary[name] == wanted]
    return summary[column].item()


def command(*arguments, cwd=None, **options):
    return subprocess.run(
        [*SIMS, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, timeout=200, **options
    )


def iv_sample(seed, n=200, replications=3, k=2, p=4, q=2, strength=0.5):
    """Heteroskedastic samples (1, replications, n, …) with an intercept and k − 1 endogenous regressors."""
    rng = np.random.default_rng(seed)
    z, suspect, v = (rng.normal(size=(1, replications, n, width)) for width in (p, q, k))
    x = strength * z @ rng.normal(size=(p, k)) + strength * suspect.sum(axis=-1, keepdims=True) + v
    u = (v[..., -1] + rng.normal(size=(1, replications, n))) * np.sqrt(0.5 + z[..., -1] ** 2) / 2
    exogenous = {0: 0} if k > 1 else {}
    if exogenous:
        z[..., 0] = x[..., 0] = 1
    return Sample(x.sum(axis=-1) + u, x, z, suspect, Rows(n), exogenous)


def pair_of(robust, efficient, v_robust, v_efficient, cross=None, **options):
    cross = v_efficient if cross is None else cross
    joint = Joint(*(np.atleast_2d(np.asarray(part, dtype=float)) for part in (v_robust, v_efficient, cross)))
    return Pair(np.asarray(robust, dtype=float), np.asarray(efficient, dtype=float), lambda: joint, **options)


def stored_summary(out, name="study"):
    return pd.read_parquet(Path(out) / "results" / name / "summary.parquet")


def estimation_of(sample, estimators, reported=None, **keys):
    """The estimators on a batch of linear samples whose suspect instruments are one block each."""
    k, blocks = sample.x.shape[-1], {f"q{j}": (j,) for j in range(sample.suspect.shape[-1])}
    names, focus = [f"x{j}" for j in range(k)], Focus(reported or k)
    spec = Specification(names, focus, sample.rows, sample.z.shape[-1], blocks=blocks, **keys)
    return Estimation(checked_set(read_methods(estimators, None, {}), spec), {spec: sample})


def run(study, **options):
    return sims.run(study, **{"jobs": 1, "progress": False, **options})


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def start(stack, arguments, **options):
    process = subprocess.Popen(
        arguments,
        env=os.environ | {"PAUSE": "0.3"},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )
    stack.enter_context(process)
    stack.callback(process.kill)
    return process


def words_of_command(line):
    """As this system's shell splits a command that the product has printed."""
    if sys.platform != "win32":
        return shlex.split(line)
    return json.loads(
        subprocess.check_output(f'"{sys.executable}" -c "import json, sys; print(json.dumps(sys.argv[1:]))" {line}')
    )


def blocks_simulated(printed):
    return sum(map(int, re.findall(r"(\d+) blocks? simulated", printed)))


def new_study(folder, **sections):
    path = folder / "study.yaml"
    path.write_text(yaml.safe_dump(sections, sort_keys=False, allow_unicode=True))
    return path


def group_of(folder, **sections):
    [group] = plan(load_study(new_study(folder, **sections)), {}, tuned=False)
    return group


def replayed(study, cell=0, replication=1, overrides=None):
    """One sample's data, and its estimates by estimator."""
    data, estimates = replay(load_study(study, overrides), cell, replication, {})
    return data, estimates.set_index("estimator")


NORMAL = {"dist": "normal"}
