"""Runs that are killed, repeated or overlapped, and folders that are not as expected."""

import errno
import os
import signal
import subprocess
import sys
from contextlib import ExitStack

import numba
import numpy as np
import pandas as pd
import psutil
import pytest

import sims
from estimators.kernels.compiling import kernel
from runners.backends import wait_for_end
from tests.support import SIMS, SMALL, start, stored_summary, wait_until, write_study

SLOW_PLUGIN = """
import os, time
import numpy as np
import sims

@sims.estimator(batched=True)
def slow(data):
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return (np.linalg.pinv(data.x) @ data.y[..., None])[..., 0]
"""


@pytest.fixture
def slow_run(tmp_path):
    """The command of a run that takes a few seconds, and the summary that it must end with."""
    (tmp_path / "plugin.py").write_text(SLOW_PLUGIN)
    path = write_study(tmp_path, SMALL | {"estimators.slow": {"method": "slow"}})
    expected = sims.run(path, jobs=1, plugins=[tmp_path / "plugin.py"], progress=False)
    return ["run", str(path), "--plugin", str(tmp_path / "plugin.py"), "--out", str(tmp_path)], expected


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.processes
@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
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
        if len(calls) > 4:  # the plug-in's probe, and three blocks
            file.write(b"half a file")
            raise OSError(errno.ENOSPC, "No space left on device")
        save(file, **arrays)

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", fill_up)
        code, printed = cli(*arguments, "--jobs", 1)
    assert code == 3 and "disk is full" in printed and not list(tmp_path.rglob("*.partial"))
    assert "; 17 blocks simulated" in cli(*arguments, "--jobs", 1)[1]
    pd.testing.assert_frame_equal(stored_summary(tmp_path), expected, check_exact=True)


@pytest.mark.processes
def test_two_runs_on_one_folder_take_turns(tmp_path, slow_run):
    arguments, expected = slow_run
    with ExitStack() as stack:
        processes = [start(stack, [*SIMS, *arguments, "--jobs", "1"]) for _ in range(2)]
        said = "".join(process.communicate(timeout=150)[1] for process in processes)
    assert [process.returncode for process in processes] == [0, 0] and said.count("blocks simulated") == 1
    pd.testing.assert_frame_equal(stored_summary(tmp_path), expected, check_exact=True)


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


@pytest.mark.processes
def test_a_closed_pipe_keeps_the_exit_code(tmp_path):
    claim = {
        "claim": "No",
        "estimator": "full",
        "measure": "sd",
        "reduce": {"over": "rho", "take": "max"},
        "holds": "value < 0",
    }
    path = write_study(tmp_path, SMALL | {"report.claims": [claim]})
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*SIMS, "run", path, "--jobs", "1"], cwd=tmp_path, stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == 1 and set(stored_summary(tmp_path)["reps"]) == {400}


def test_a_folder_that_cannot_be_written_is_bad_input(cli, tmp_path, monkeypatch):
    def refuse(path):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr("pathlib.Path.touch", refuse)
    code, printed = cli("run", write_study(tmp_path, SMALL))
    assert code == 2 and "name a writable folder" in printed and "again" not in printed


def test_kernels_run_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    with pytest.raises(RuntimeError, match="no locator"):
        numba.njit(cache=True)(lambda: 1)
    assert kernel(lambda x: x + 1)(1) == 2


def test_other_files_in_the_results_folder_do_no_harm(cli, tmp_path):
    cli("run", write_study(tmp_path, SMALL, name="first"), "--jobs", 1)
    (tmp_path / "results/first/failures.csv").write_text("")
    for name, text in (("theirs", '{"name": "x", "format_version": "3.1"}'), ("listed", "[1]"), ("empty", "")):
        (tmp_path / "results" / name).mkdir()
        (tmp_path / "results" / name / "manifest.json").write_text(text)
    code, printed = cli("run", write_study(tmp_path, SMALL), "--jobs", 1)
    assert code == 0 and "failures.csv is damaged" in printed
    assert cli("report")[0] == cli("check")[0] == 0


def test_a_worker_watches_the_parent_itself_and_not_its_own_parent_id():
    with subprocess.Popen([sys.executable, "-c", "import time; time.sleep(0.7)"]) as process:
        wait_for_end(process.pid)
        assert process.poll() == 0
