"""What Windows does differently, imitated here; input that is too large; and errors that nobody foresaw."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import sims
from runners import files, memory
from sims import InputError
from sims.config.loading import load_study
from sims.study.plan import plan
from tests.support import NORMAL, SIMS, SMALL, new_study, write_study

FEW = SMALL | {"replications": 8}


def test_results_on_another_drive_than_their_study_open_again(cli, tmp_path, monkeypatch):
    def no_way(*_):
        raise ValueError("path is on mount 'C:', start on mount 'D:'")

    monkeypatch.setattr(os.path, "relpath", no_way)
    assert cli("run", write_study(tmp_path, FEW), "--out", "elsewhere", "--jobs", 1)[0] == 0
    assert cli("report", "--out", "elsewhere")[0] == 0


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_that_is_open_elsewhere_is_waited_for_and_then_named(cli, tmp_path, monkeypatch, refusals):
    replace, tries = Path.replace, []

    def held_open(temporary, path):
        if path.name == "summary.csv" and (tries.append(1) or len(tries) <= refusals):
            raise PermissionError(13, "Access is denied")
        return replace(temporary, path)

    monkeypatch.setattr(Path, "replace", held_open)
    monkeypatch.setattr(files, "_PAUSES", (0, 0, 0))
    code, printed = cli("run", write_study(tmp_path, FEW), "--jobs", 1)
    assert (code, bool(re.search("summary.csv: .*close any program", printed))) == (
        (0, False) if refusals < 3 else (2, True)
    )


@pytest.mark.processes
def test_no_file_is_read_or_written_in_the_locales_encoding_and_piped_output_is_utf8(tmp_path):
    path = write_study(tmp_path, FEW | {"estimators.θ": {"method": "ols"}})
    environment = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    strict = [sys.executable, "-X", "warn_default_encoding", *SIMS[1:]]
    for arguments in (["run", path, "--jobs", "1"], ["replay", path, "--cell", "n=50,rho=0", "--rep", "1"]):
        done = subprocess.run([*strict, *arguments], cwd=tmp_path, env=environment, capture_output=True)
        assert done.returncode == 0 and not re.search(
            rb"(sims|dgp|runners|estimators)[/\\].*EncodingWarning", done.stderr
        )
    assert "θ" in done.stdout.decode("utf-8")


def test_an_unforeseen_error_has_its_own_exit_code_and_leaves_its_traceback_in_a_file(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("sims.running.studies.plan", lambda *_: 1 / 0)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    code, printed = cli("run", write_study(tmp_path, FEW))
    [log] = tmp_path.glob("sims-error-*")
    assert code == 4 and len(printed.splitlines()) == 1 and "ZeroDivisionError" in printed and str(log) in printed
    assert "Traceback" in log.read_text(encoding="utf-8")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not limit the address space")
@pytest.mark.processes
def test_too_large_a_sample_is_refused_before_memory_is_taken_for_it(tmp_path):
    dgp = {"n": 10**8, "groups": {"a": 2, "b": 4, "c": 5, "d": 10}, "draws": {"x": NORMAL, "y": NORMAL}}
    model = {"outcome": "y", "regressors": ["x"], "truth": 0}
    path = new_study(tmp_path, dgp=dgp, model=model, estimators={"it": {"method": "ols"}})
    limited = ["sh", "-c", 'ulimit -v 2000000; exec "$@"', "sh", *SIMS, "validate", path]
    done = subprocess.run(limited, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}, capture_output=True, text=True)
    assert done.returncode == 2 and "lower n" in done.stderr


WIDE = {"n": 200, "draws": {"x": NORMAL, "y": NORMAL, "z": NORMAL | {"size": 1000}, "c": NORMAL | {"size": 10}}}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"replications": 10**8, "report.keep_draws": ["it"]}, "replications: the draws that"),
        ({"replications": 10**8, "report.measures": ["median_bias"]}, "replications: the draws that"),
        (
            {"model.instruments": [f"z * {i}" for i in range(1, 9)], "estimators.it.method": "2sls"},
            "matrices of 8,01. moments",
        ),
        ({"dgp.n": 10**7, "dgp.draws.z.size": 1, "estimators.it": {"method": "series", "degree": 4}}, "lower n"),
    ],
)
def test_so_is_whatever_else_cannot_fit(tmp_path, monkeypatch, changes, words):
    monkeypatch.setattr(memory, "_usable_bytes", lambda: 10**9)
    model = {"outcome": "y", "regressors": ["x"], "controls": ["c"], "truth": 0}
    path = new_study(tmp_path, dgp=WIDE, model=model, estimators={"it": {"method": "ols"}})
    with pytest.raises(InputError, match=words):
        plan(load_study(path, changes), {})


@pytest.mark.parametrize("term", ["C(a):C(b)", "C(id)", "name", "poly(x, 100000)", "bs(x, df=100000)"])
def test_and_a_formula_with_too_many_columns(monkeypatch, term):
    monkeypatch.setattr(memory, "_usable_bytes", lambda: 10**8)
    data = pd.DataFrame({"id": range(10_000)}).eval("a = id % 90\nb = id // 90\nx = id / 7\ny = id % 11")
    with pytest.raises(InputError, match=r"or more columns.*`absorb`"):
        sims.fit(
            data.assign(name="n" + (data["id"] // 2).astype(str)).astype({"name": "category"}), f"y ~ 1 + x + {term}"
        )
