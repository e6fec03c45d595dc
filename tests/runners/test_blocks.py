import os
import threading
from contextlib import closing

import numpy as np
import psutil
import pytest

from runners.backends import Backend
from runners.blocks import Job, run_jobs
from runners.grid import Grid
from runners.store import Store
from runners.streams import stream
from runners.tally import Draws, Events, Moments


def simulate(block, count):
    values = stream(1, "x", 0, block).normal(size=(count, 2)).T[None] + 1e6
    return {("m",): Moments.of(values), ("d",): Draws(values), ("e",): Events.of(values[:, 0] > 1e6 + 1, 10 * block)}


def run(folder, replications):
    fresh = []
    [(_, tally)] = run_jobs(
        [Job("key", simulate, replications, 10)], Store(folder), Backend(1), lambda _, n, new: fresh.append(n * new)
    )
    return [array.tobytes() for record in tally.values() for array in record.arrays()], sum(fresh), tally


def test_merged_moments_are_those_of_all_draws():
    tally = run(None, 95)[2]
    draws = tally["d",].values[0]
    np.testing.assert_allclose(tally["m",].mean[0], draws.mean(axis=1), rtol=1e-14)
    np.testing.assert_allclose(tally["m",].covariance()[0], np.cov(draws), rtol=1e-8)
    assert (tally["e",].count, tally["e",].first) == ((draws[0] > 1e6 + 1).sum(), np.argmax(draws[0] > 1e6 + 1))


def test_a_replication_counts_only_if_all_its_features_are_finite():
    moments = Moments.of(np.array([[[1, np.nan, 3, 4]], [[np.nan] * 4]]), np.array([[[2, 2, 6, np.inf]]]))
    assert moments.count.tolist() == [2, 0] and moments.mean[0].tolist() == [2, 4]


def test_more_replications_add_only_the_missing_blocks(tmp_path):
    assert run(tmp_path, 35)[1] == 35
    assert run(tmp_path, 35)[1] == 0
    bits, simulated, _ = run(tmp_path, 60)
    assert simulated == 30 and bits == run(None, 60)[0]
    assert run(tmp_path, 20)[0] == run(None, 20)[0]
    assert run(tmp_path, 60)[1] == 0


@pytest.mark.parametrize(
    "damage", [lambda raw: raw[: len(raw) // 2], lambda raw: b"", lambda raw: raw[:900] + b"x" * 40 + raw[940:]]
)
def test_a_damaged_checkpoint_is_recomputed(tmp_path, damage):
    bits = run(tmp_path, 35)[0]
    path = tmp_path / "key/0-30.npz"
    path.write_bytes(damage(path.read_bytes()))
    assert run(tmp_path, 35)[:2] == (bits, 30)


def test_blocks_merge_in_order_whenever_they_finish(monkeypatch):
    expected = run(None, 50)[0]
    monkeypatch.setattr(Backend, "run", lambda _, tasks: (task() for task in reversed(list(tasks))))
    assert run(None, 50)[0] == expected


def test_streams_differ_by_every_part_of_their_key():
    keys = [(1, "x", 50, 0), (2, "x", 50, 0), (1, "y", 50, 0), (1, "x", 51, 0), (1, "x", 50, 1), (1, "x", 50, 0)]
    assert len({stream(*key).random() for key in keys}) == 5


def test_groups_cover_the_grid_once():
    grid = Grid([{"a": [1, 2]}, {"b": [3, 4, 5], "c": ["x", "y", "z"]}, {"d": [[0, 1], [1, 0]]}])
    groups = grid.groups(["c"])
    assert sorted(np.concatenate(groups)) == list(range(12))
    assert [set(grid.column("b", cells)) for cells in groups] == [{3}, {4}, {5}]
    assert grid.describe(11) == "a=2,b=5,c=z,d=[1,0]"


@pytest.mark.processes
@pytest.mark.parametrize(("jobs", "tasks", "here"), [(None, 1, True), (None, 3, False), (1, 3, True), (2, 1, False)])
def test_workers_start_unless_there_is_one_job_or_by_default_one_task_and_end_with_the_run(
    monkeypatch, jobs, tasks, here
):
    monkeypatch.setattr("runners.backends.cpu_count", lambda: 2)
    found = list(Backend(jobs).run([os.getpid] * tasks))
    assert len(found) == tasks and [pid for pid in found if psutil.pid_exists(pid)] == [os.getpid()] * tasks * here


def test_no_flipped_bit_and_no_file_in_anothers_place_is_loaded(tmp_path):
    store, path = Store(tmp_path), tmp_path / "key/0-10.npz"
    store.save("key", (0, 10), {("d",): Draws(np.arange(600.0).reshape(1, 60, 10))})
    raw = path.read_bytes()
    for place in range(0, len(raw), 7):
        path.write_bytes(raw[:place] + bytes([raw[place] ^ 1 << place % 8]) + raw[place + 1 :])
        assert store.load("key", (0, 10)) is None
    for name in ("0-10.npz", "10-20.npz"):
        path.with_name(name).write_bytes(raw)
    assert store.load("key", (10, 20)) is None and store.load("key", (0, 10))


@pytest.mark.processes
def test_workers_that_are_stopped_with_tasks_waiting_end_in_silence(monkeypatch):
    raised = []
    monkeypatch.setattr(threading, "excepthook", raised.append)
    with closing(Backend(2).run([os.getpid] * 3000)) as results:
        assert next(results) != os.getpid()
    assert not raised
