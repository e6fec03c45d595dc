"""Runs on a real dask scheduler, on this machine."""

import json
import sys
import time
from contextlib import ExitStack
from functools import partial

import pandas as pd
import pytest
from distributed import LocalCluster

from runners.backends import Backend
from tests.support import SIMS, SMALL, run, start, stored_summary, wait_until, write_study

pytestmark = pytest.mark.processes
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
PLUGIN = """
from __future__ import annotations
import os, time
from dataclasses import dataclass
import numba
import sims
import helper

@dataclass
class Shift:
    by: float = 0.0

@numba.njit(cache=True)
def plus(values, by):
    return values + by

@sims.estimator(batched=True)
def slow(data, fatal=False):
    if fatal and "PAUSE" in os.environ:  # only the workers have it
        os._exit(1)
    time.sleep(float(os.environ.get("PAUSE", 0)) / 2)
    return plus(helper.fitted(data), Shift().by)
"""
HELPER = "import numpy as np\ndef fitted(data):\n    return (np.linalg.pinv(data.x) @ data.y[..., None])[..., 0]\n"


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, a way to start a worker in a folder of its own, and a way to start a command."""
    dask, node, info = [sys.executable, "-m", "dask"], tmp_path / "node", tmp_path / "scheduler.json"
    node.mkdir()
    (tmp_path / "plugin.py").write_text(PLUGIN)
    (tmp_path / "helper.py").write_text(HELPER)
    with ExitStack() as stack:
        start(stack, [*dask, "scheduler", *LOCAL, "--port", "0", "--scheduler-file", str(info)], cwd=node)
        wait_until(lambda: info.exists() and info.read_text().rstrip().endswith("}"))
        address = json.loads(info.read_text())["address"]
        worker = partial(start, stack, [*dask, "worker", address, *LOCAL, "--no-nanny", "--nthreads", "1"], cwd=node)
        yield address, worker, partial(start, stack)


def test_workers_may_come_late_lack_the_files_and_be_lost(tmp_path, cluster):
    address, worker, begin = cluster
    (tmp_path / "rows.csv").write_text("noise\n0.1\n-0.3\n0.2\n")
    data = {"dgp.data": {"file": "rows.csv"}, "model.outcome": "y + noise"}
    path = write_study(tmp_path, SMALL | data | {"estimators.slow": {"method": "slow"}})
    expected = run(path, plugins=[tmp_path / "plugin.py"])
    process = begin([*SIMS, "run", path, "--plugin", "plugin.py", "--scheduler", address], cwd=tmp_path)
    assert any("no workers yet" in line for line in process.stderr)
    (tmp_path / "plugin.py").unlink()
    (tmp_path / "helper.py").unlink()
    (tmp_path / "rows.csv").unlink()
    workers = [worker(), worker()]
    wait_until(lambda: len(list(tmp_path.rglob("*.npz"))) >= 4 or process.poll() is not None)
    workers[0].kill()
    said = process.communicate(timeout=150)[1]
    assert process.returncode == 0, said
    pd.testing.assert_frame_equal(stored_summary(tmp_path), expected, check_exact=True)


def test_a_worker_with_four_threads_and_no_compiled_code_gives_the_same_bits(tmp_path, cluster, monkeypatch):
    address, _, begin = cluster
    path = write_study(tmp_path, SMALL)
    expected = run(path)
    with monkeypatch.context() as patch:
        patch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "empty"))
        begin([sys.executable, "-m", "dask", "worker", address, *LOCAL, "--no-nanny", "--nthreads", "4"])
    pd.testing.assert_frame_equal(run(path, scheduler=address), expected, check_exact=True)


def test_a_block_that_kills_its_workers_stops_the_run(cli, tmp_path, cluster, monkeypatch):
    address, worker, _ = cluster
    monkeypatch.setattr("runners.cluster.PATIENCE", 1)
    only = worker()
    path = write_study(tmp_path, SMALL | {"estimators.slow": {"method": "slow", "fatal": True}})
    code, printed = cli("run", path, "--plugin", "plugin.py", "--scheduler", address)
    # This process is alive, so the one worker ran the block.
    assert code == 3 and "lost all its workers" in printed and only.wait(10) == 1


def timed(pause):
    begun = time.monotonic()
    time.sleep(pause)
    return begun, time.monotonic()


def test_a_cluster_that_grows_is_kept_busy_with_a_bounded_queue():
    taken, spans = [], []
    tasks = (taken.append(1) or partial(timed, 0.25) for _ in range(90))
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "processes": False}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as local:
        for span in Backend(scheduler=local.scheduler_address).run(tasks):
            spans.append(span)
            assert len(taken) - len(spans) < 45
            if len(spans) == 1:
                local.scale(12)
    assert len(spans) == 90 and max(sum(begun <= at < end for begun, end in spans) for at, _ in spans) >= 10
