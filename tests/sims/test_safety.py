"""Runs that are killed, repeated, overlapped or sent to a cluster."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pandas as pd
import psutil
import pytest

import sims
from tests.support import NO_FIGURES, SIMS, stored_summary, value, write_study

SLOW_PLUGIN = """
import os, time
import numpy as np
import sims

@sims.estimator(batched=True)
def slow(data):
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return (np.linalg.pinv(data.x) @ data.y[..., None])[..., 0]
"""
SMALL = NO_FIGURES | {"grid.n": [50], "replications": 400, "block": 20}


@pytest.fixture
def slow_run(tmp_path):
    """The command of a run that takes a few seconds, and the summary that it must end with."""
    (tmp_path / "plugin.py").write_text(SLOW_PLUGIN)
    path = write_study(tmp_path, SMALL | {"estimators.slow": {"method": "slow"}})
    expected = sims.run(path, jobs=1, plugins=[tmp_path / "plugin.py"], progress=False)
    return ["run", str(path), "--plugin", str(tmp_path / "plugin.py"), "--out", str(tmp_path)], expected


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


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(("blow", "code"), [("ctrl-c", 130), ("sigkill", -9), ("worker", 3)])
def test_a_stopped_run_leaves_no_worker_and_resumes_to_the_same_bits(cli, tmp_path, slow_run, blow, code):
    arguments, expected = slow_run
    with ExitStack() as stack:
        process = start(
            stack, [*SIMS, *arguments, "--jobs", "2"], preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        )
        wait_until(lambda: len(list(tmp_path.rglob("*.npz"))) >= 2)
        children = psutil.Process(process.pid).children(recursive=True)
        if blow == "ctrl-c":
            os.killpg(process.pid, signal.SIGINT)
        else:
            next(
                child for child in children if "popen_loky" in " ".join(child.cmdline())
            ).kill() if blow == "worker" else process.kill()
        said = process.communicate(timeout=60)[1]
        assert process.returncode == code and (
            blow == "sigkill" or ("same command" in said and "Traceback" not in said)
        ), said
        wait_until(lambda: not any(map(alive, children)), 20)
    kept = len(list(tmp_path.rglob("*.npz")))
    code, printed = cli(*arguments, "--jobs", 1)
    assert code == 0 and 2 <= kept < 20 and f"; {20 - kept} blocks simulated" in printed
    pd.testing.assert_frame_equal(stored_summary(tmp_path), expected, check_exact=True)


def test_a_full_disk_stops_cleanly_and_resumes(cli, tmp_path, slow_run, monkeypatch):
    arguments, expected = slow_run
    save, calls = np.savez, []

    def fill_up(file, **arrays):
        calls.append(1)
        if len(calls) > 3:
            file.write(b"half a file")
            raise OSError(errno.ENOSPC, "No space left on device")
        save(file, **arrays)

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", fill_up)
        code, printed = cli(*arguments, "--jobs", 1)
    assert code == 3 and "disk is full" in printed and not list(tmp_path.rglob("*.partial"))
    assert "; 17 blocks simulated" in cli(*arguments, "--jobs", 1)[1]
    pd.testing.assert_frame_equal(stored_summary(tmp_path), expected, check_exact=True)


def test_two_runs_on_one_folder_take_turns(tmp_path, slow_run):
    arguments, expected = slow_run
    with ExitStack() as stack:
        processes = [start(stack, [*SIMS, *arguments, "--jobs", "1"]) for _ in range(2)]
        said = "".join(process.communicate(timeout=150)[1] for process in processes)
    assert [process.returncode for process in processes] == [0, 0] and said.count("blocks simulated") == 1
    pd.testing.assert_frame_equal(stored_summary(tmp_path), expected, check_exact=True)


def test_a_cluster_that_loses_a_worker_gives_the_same_bits(tmp_path, slow_run):
    arguments, expected = slow_run
    dask, elsewhere, info = [sys.executable, "-m", "dask"], tmp_path / "node", tmp_path / "scheduler.json"
    elsewhere.mkdir()
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        start(stack, [*dask, "scheduler", *local, "--port", "0", "--scheduler-file", str(info)], cwd=elsewhere)
        wait_until(lambda: info.exists() and info.read_text().rstrip().endswith("}"))
        address = json.loads(info.read_text())["address"]
        workers = [
            start(stack, [*dask, "worker", address, *local, "--no-nanny", "--nthreads", "1"], cwd=elsewhere)
            for _ in range(2)
        ]
        process = start(stack, [*SIMS, *arguments, "--backend", "dask", "--scheduler", address])
        wait_until(lambda: list(tmp_path.rglob("*.npz")) or process.poll() is not None)
        # The workers cannot be reading these.
        (tmp_path / "plugin.py").unlink()
        wait_until(lambda: len(list(tmp_path.rglob("*.npz"))) >= 4 or process.poll() is not None)
        workers[0].kill()
        said = process.communicate(timeout=150)[1]
    assert process.returncode == 0, said
    pd.testing.assert_frame_equal(stored_summary(tmp_path), expected, check_exact=True)


def test_the_store_is_keyed_by_what_decides_the_numbers(cli, tmp_path, monkeypatch):
    def simulated(changes, *flags):
        printed = cli("run", write_study(tmp_path, SMALL | changes), "--jobs", 1, *flags)[1]
        return int(printed.split(" blocks simulated")[0].split()[-1]) if "blocks simulated" in printed else 0

    assert simulated({}) == 20
    assert simulated({"title": "Another", "report.figures": {"f": {"x": "rho", "measure": "sd"}}}) == 0
    assert (tmp_path / "figures/study/f.png").exists()
    assert simulated({}, "--reps", 500) == 5 and not (tmp_path / "figures/study/f.png").exists()
    assert simulated({"grid.n": [50, 60]}) == 20
    for change in ({"seed": 9}, {"dgp.parameters.beta": 2}, {"estimators.valid.method": "gmm"}):
        assert simulated(change) == 20
    for text in (SLOW_PLUGIN, SLOW_PLUGIN.replace("[..., 0]", "[..., 0] + 1")):
        (tmp_path / "plugin.py").write_text(text)
        assert simulated({"estimators.slow": {"method": "slow"}}, "--plugin", "plugin.py") == 20
    monkeypatch.setattr("sims.study.plan.source_digest", lambda: "edited")
    assert simulated({}) == 20


def test_a_small_run_never_replaces_a_full_one(cli, tmp_path):
    path = write_study(tmp_path, SMALL)
    cli("run", path, "--jobs", 1)
    assert "smaller run goes to" in cli("run", path, "--jobs", 1, "--reps", 40)[1]
    assert set(stored_summary(tmp_path)["reps"]) == {400} and set(stored_summary(tmp_path / "quick")["reps"]) == {40}


def test_target_mcse_adds_replications_up_to_the_cap(cli, tmp_path):
    arguments = [
        "run",
        write_study(tmp_path, SMALL | {"grid.n": [400], "replications": 40}),
        "--jobs",
        1,
        "--target-measure",
        "sd",
    ]
    assert "meets the target" in cli(*arguments, "--target-mcse", 0.005)[1]
    summary = stored_summary(tmp_path)
    assert 0.003 < summary.query("measure == 'sd'")["mcse"].max() <= 0.005 and summary["reps"].min() > 40
    assert "still misses" in cli(*arguments, "--target-mcse", 1e-6, "--max-reps", 700)[1]
    assert set(stored_summary(tmp_path)["reps"]) == {700}


MOODY_PLUGIN = """
import warnings
import numpy as np
import sims

@sims.estimator
def moody(data, limit=0.0):
    if data.z[0, 1] > limit:
        raise RuntimeError("no luck")
    if data.z[1, 1] > 0:
        warnings.warn("shaky")
    return np.linalg.lstsq(data.x, data.y)[0]

@sims.rule
def fixed(pair, share=0.5):
    return share

@sims.measure(batched=True)
def power(error, p=1):
    return np.abs(error[:, 0]) ** p
"""


def test_plugins_work_and_their_failures_and_warnings_are_recorded(cli, tmp_path):
    (tmp_path / "plugin.py").write_text(MOODY_PLUGIN)
    changes = SMALL | {
        "grid.rho": [0.1],
        "estimators.moody": {"method": "moody"},
        "estimators.never": {"method": "moody", "limit": -99},
        "estimators.ols": {"method": "ols"},
        "estimators.averaged": {
            "method": "average",
            "robust": "valid",
            "efficient": "full",
            "rule": "fixed",
            "share": 1,
        },
        "report.baseline": "ols",
        "report.measures": ["rmse", "mse", "relative_mse", {"measure": "power", "p": 2}],
    }
    code, printed = cli("run", write_study(tmp_path, changes), "--plugin", "plugin.py", "--jobs", 2)
    summary, notes = stored_summary(tmp_path), pd.read_csv(tmp_path / "results/study/failures.csv")
    assert code == 0 and "`never` has no value in 1 cells" in printed
    assert summary.query("estimator == 'never'")["value"].isna().all()
    failed = value(summary, "failed", estimator="moody", measure="mse")
    assert 160 < failed < 240 and value(notes, "count", estimator="moody", message="RuntimeError: no luck") == failed
    assert 60 < value(notes, "count", estimator="moody", kind="warning", message="UserWarning: shaky") < 140
    # `moody` is OLS where it works, so the ratio is 1 only if both use the same replications.
    assert value(summary, estimator="moody", measure="relative_mse") == pytest.approx(1)
    assert value(summary, estimator="averaged", measure="power") == pytest.approx(
        value(summary, estimator="full", measure="mse")
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("import sims\n1 / 0", "plugin.py:2: the plug-in does not load"),
        ("x = 1", "nothing is registered"),
        ("import sims\n@sims.estimator\ndef slow(data): return [1, 2, 3]", "must be (2,)"),
    ],
)
def test_faulty_plugins_are_refused(cli, tmp_path, slow_run, text, words):
    (tmp_path / "plugin.py").write_text(text)
    code, printed = cli(*slow_run[0])
    assert code == 2 and words in printed
