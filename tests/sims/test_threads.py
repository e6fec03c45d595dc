"""`sims.run`, `sims.fit` and `sims.combine` give in threads what they give one after another."""

import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import matplotlib as mpl
import pandas as pd
import pytest

import sims
from runners.threads import caught_warnings
from tests.support import SMALL, run, write_study

PLUGIN = """
import warnings
import numpy as np
import sims

@sims.estimator
def own(data):
    from helper import SHIFT
    np.random.seed(int(data.seed) % 2**32)
    if SHIFT:
        warnings.warn("shifted")
    return np.linalg.lstsq(data.x, data.y)[0] + SHIFT + np.random.normal()
"""
COMPILING = """
import threading
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from estimators.numerics import linalg

together = threading.Barrier(4)

def inverse(_):
    stack = np.moveaxis(np.empty((2, 4, 4, 5000)), -1, 1)
    stack[...] = 4 * np.eye(4)
    together.wait()
    return {linalg.whiten(each, each)[-1, -1, -1, -1] for each in [stack] * 30 + [np.array(stack, order="C")]}

with ThreadPoolExecutor(4) as pool:
    assert list(pool.map(inverse, range(4))) == [{2.0}] * 4
"""
OVERLAPPING = """
import threading
from concurrent.futures import ThreadPoolExecutor
import numpy
from threadpoolctl import threadpool_info
from runners.one_core import on_one_core

def threads():
    return {each["num_threads"] for each in threadpool_info()}

usual, first_began, second_began = threads(), threading.Event(), threading.Event()
with ThreadPoolExecutor(2) as pool:
    first = pool.submit(on_one_core, lambda: first_began.set() or second_began.wait())
    first_began.wait()
    second = pool.submit(on_one_core, lambda: second_began.set() or (first.result() and threads()))
    assert second.result() <= {1} and threads() == usual
"""


def in_threads(tasks):
    """Python is made to change threads far more often than it usually does."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(4) as pool:
            return list(pool.map(lambda task: task(), tasks))
    finally:
        sys.setswitchinterval(usual)


@pytest.mark.processes
def test_threads_that_meet_one_kernel_at_once_share_its_code(tmp_path):
    subprocess.run([sys.executable, "-c", COMPILING], env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, check=True)


def test_runs_fits_and_combinations_side_by_side(tmp_path, mroz):
    def study(shift):
        """Plug-ins and helpers of the same names, of which one warns."""
        (folder := tmp_path / str(shift)).mkdir(exist_ok=True)
        (folder / "plugin.py").write_text(PLUGIN)
        (folder / "helper.py").write_text(f"SHIFT = {shift}")
        path = write_study(folder, SMALL | {"estimators.own": {"method": "own"}, "replications": 40})
        return partial(run, path, plugins=[folder / "plugin.py"])

    def fitted(method):
        found = sims.fit(mroz, "lwage ~ 1 + np.log(age) + [educ ~ motheduc + fatheduc]", "huseduc", method=method)
        found.plot()
        return found.to_frame()

    def combined(rule):
        return pd.DataFrame([sims.combine((0, 1), (1, 0.5), rule=rule)])

    tasks = [study(0), study(1), *(partial(fitted, method) for method in ("gmm", "el")), partial(combined, "adaptive")]
    tasks += [partial(run, write_study(tmp_path, SMALL), seed=seed, reps=60) for seed in range(2)]
    expected = [task() for task in tasks]
    style = dict(mpl.rcParams)
    for found, wanted in zip(in_threads(tasks * 2), expected * 2, strict=True):
        pd.testing.assert_frame_equal(found, wanted, check_exact=True)
    assert dict(mpl.rcParams) == style


def test_runs_into_one_folder_take_turns(tmp_path):
    paths = [write_study(tmp_path, SMALL | {"replications": 40, "seed": seed}, name=f"seed{seed}") for seed in range(3)]
    for found, path in zip(in_threads([partial(run, path, out=tmp_path) for path in paths]), paths, strict=True):
        pd.testing.assert_frame_equal(found, run(path), check_exact=True)


def test_a_thread_catches_its_own_warnings_and_no_others():
    with pytest.warns(UserWarning) as shown, caught_warnings() as caught:
        (other := threading.Thread(target=warnings.warn, args=["theirs"])).start()
        other.join()
        warnings.warn("ours", stacklevel=1)
    assert caught == ["UserWarning: ours"] and [str(each.message) for each in shown] == ["theirs"]


def test_blas_stays_on_one_thread_until_the_last_task_ends():
    """In a process of its own, because the tests' process has limited BLAS already."""
    subprocess.run([sys.executable, "-c", OVERLAPPING], env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}, check=True)
