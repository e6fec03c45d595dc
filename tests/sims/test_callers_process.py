"""The library leaves its caller's process as it found it."""

import gc
import os
import signal
import sys
import warnings
from types import ModuleType

import matplotlib as mpl
import numpy as np
import psutil
import pytest

import sims
from tests.support import SMALL, run, write_study

PLUGIN = """
import warnings
import numpy as np
import sims
from tools import early

@sims.estimator
def own(data):
    import late
    warnings.warn("shaky")
    return np.random.normal(size=2) + early.SHIFT + late.SHIFT

@sims.rule
def half(pair):
    import late
    return late.SHIFT / 2
"""


def state():
    """Finders of other libraries are left out, as they come with those libraries' imports."""
    generator = np.random.get_state()
    return {
        "warnings": (list(warnings.filters), warnings.showwarning),
        "gc": (gc.isenabled(), gc.get_freeze_count(), gc.get_threshold()),
        "finders": [each for each in sys.meta_path if type(each).__module__.startswith("sims")],
        "path": list(sys.path),
        "modules": {name: each for name, each in sys.modules.items() if name.startswith(("sims_", "tools", "late"))},
        "environment": dict(os.environ),
        "style": dict(dict.items(mpl.rcParams)),
        "numpy": (generator[1].tobytes(), generator[2:], np.geterr()),
        "signals": [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)],
        "workers": [each for each in psutil.Process().children() if "popen_loky" in " ".join(each.cmdline())],
    }


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """The caller has a module of its own with the name of a helper. Tuning malloc cannot be seen, so it is made to fail."""
    (tmp_path / "tools").mkdir()
    for name, text in {"plugin": PLUGIN, "tools/early": "SHIFT = 1", "late": "SHIFT = 1"}.items():
        (tmp_path / f"{name}.py").write_text(text)
    monkeypatch.setitem(sys.modules, "late", ModuleType("late"))
    monkeypatch.setattr("runners.own_process.ctypes", None)
    return tmp_path / "plugin.py"


def assert_leaves_no_trace(call):
    """The first call imports other libraries, which change some of these. What it leaves of ours still shows."""
    first = state()
    call(0)
    with warnings.catch_warnings():
        warnings.filterwarnings("default", "the caller's own")  # adding a filter again would move it before this
        before = state()
        call(1)
        assert state() == before
    for key in ("gc", "finders", "modules", "style", "numpy", "signals", "workers"):
        assert before[key] == first[key], key
    assert before["warnings"][1] is first["warnings"][1]


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.processes)])
def test_a_run(tmp_path, plugin, jobs):
    path = write_study(tmp_path, SMALL | {"estimators.own": {"method": "own"}, "replications": 4, "block": 2})

    def call(seed):
        assert not run(path, plugins=plugin, out=tmp_path, jobs=jobs, seed=seed)["failed"].any()

    assert_leaves_no_trace(call)


def test_a_fit(mroz, plugin):
    formula = "lwage ~ np.log(age) + [educ ~ motheduc]"
    assert_leaves_no_trace(lambda _: sims.fit(mroz, formula, "huseduc", rule="half", plugins=plugin).plot())


def test_a_combination(plugin):
    assert_leaves_no_trace(lambda _: str(sims.combine((0, 1), (1, 0.5), rule="half", plugins=plugin)))
