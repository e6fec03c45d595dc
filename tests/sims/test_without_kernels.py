"""Compiled code is an acceleration: it may be switched off, fail, be damaged or be out of date."""

import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import sims
from estimators import speed
from estimators.kernels import errors, normals
from runners import notices
from tests.support import ROOT, VECTOR_EXAMPLE, command, run, stored_summary, write_study

#: Tuned, plain with GEL, a limit experiment, valid intervals, time series, and nonlinear moments.
STUDIES = {
    "race_vector": {"grid.n": [100]},
    "race_iv": {},
    "race_intervals_iv": {},
    "race_intervals_limit": {"limit.points": 16, "grid.violation": [0, 1, 3, 6]},
    "autocorrelated": {},
    "hall_horowitz": {},
}
FEW_TABLES = {"report.tables": {"mse": {"measure": "mse"}}}


def assert_agree(found, expected):
    assert found["reps"].equals(expected["reps"])
    pd.testing.assert_series_equal(found["value"], expected["value"], rtol=1e-5, atol=1e-7)


def refuse(*_):
    raise RuntimeError("no compiler today")


@pytest.mark.parametrize("study", STUDIES)
def test_each_kind_of_study_has_the_same_numbers_with_the_kernels_switched_off(study, monkeypatch):
    options = {"reps": 2 if "limit" in study else 9, "overrides": STUDIES[study]}
    expected = run(study, **options)
    monkeypatch.setenv("SIMS_NO_KERNELS", "1")
    monkeypatch.setattr(speed, "_kernel", refuse)
    assert_agree(run(study, **options), expected)


@pytest.mark.parametrize("method", ["2sls", "gmm", "cue", "el"])
def test_a_fit_uses_no_kernel(mroz, method, monkeypatch):
    monkeypatch.setenv("SIMS_NO_KERNELS", "1" if method == "2sls" else "")
    monkeypatch.setattr(speed, "_kernel", refuse)
    found = sims.fit(mroz, "lwage ~ 1 + [educ ~ motheduc + fatheduc]", "huseduc", method=method, focus="educ")
    assert found.params.at["educ", "valid"] == pytest.approx(0.05, abs=0.003)


def test_a_kernel_that_fails_gives_one_warning_and_the_same_numbers(tmp_path, monkeypatch, capsys):
    path = write_study(tmp_path, FEW_TABLES | {"block": 10}, VECTOR_EXAMPLE)
    expected = run(path, reps=30)
    monkeypatch.setattr(errors, "_moments", refuse)
    assert_agree(run(path, reps=30), expected)
    assert capsys.readouterr().err.count("no compiler today") == 1
    speed.failures.clear()
    notices._given.clear()


@pytest.mark.processes
def test_workers_that_cannot_load_the_compilers_give_one_warning_between_them(tmp_path):
    (broken := tmp_path / "broken").mkdir()
    (broken / "sitecustomize.py").write_text(
        "import sys\nif 'loky' in ' '.join(sys.orig_argv):\n    sys.modules['llvmlite'] = sys.modules['numba'] = None\n"
    )
    path = write_study(tmp_path, FEW_TABLES | {"block": 10, "replications": 60}, VECTOR_EXAMPLE)
    done = command("run", path, "--jobs", 2, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(broken)})
    assert done.returncode == 0 and done.stderr.count("compiled code cannot be used") == 1, done.stderr
    assert_agree(stored_summary(tmp_path), run(path))


@pytest.mark.processes
def test_cached_code_follows_a_constant_in_another_file_and_is_rebuilt_if_damaged(tmp_path):
    shutil.copytree(ROOT / "estimators", tmp_path / "estimators", ignore=shutil.ignore_patterns("__pycache__"))
    cache, factor = tmp_path / "cache", tmp_path / "estimators/numerics/linalg.py"
    program = "import numpy as np; from estimators.numerics.linalg import whiten; print(whiten(np.eye(2) + 1e6, np.ones((2, 1)))[1])"

    def is_singular():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
        return b"nan" in subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=environment)

    assert not is_singular()
    [entry] = cache.rglob("*.code")
    entry.write_bytes(b"")
    assert not is_singular() and entry.stat().st_size
    factor.write_text(factor.read_text(encoding="utf-8").replace("= 1e-11", "= 1e-03"), encoding="utf-8")
    assert is_singular()


def test_normals_that_are_not_numpys_are_not_used(monkeypatch):
    monkeypatch.setattr(normals, "_draw", lambda generator, size, layers: -generator.standard_normal(size))
    with pytest.raises(RuntimeError, match="other normals"):
        normals._ziggurat.__wrapped__()
