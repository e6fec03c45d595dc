import json
import re
import subprocess
import sys
import tomllib

import pandas as pd
import pytest
from linearmodels.datasets import mroz

import sims
from tests.support import NO_FIGURES, ROOT, command, write_study


@pytest.fixture
def crowded(tmp_path):
    """A working folder with files named like our packages."""
    for name in ("estimators", "dgp", "runners"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module was imported')")
    return tmp_path


@pytest.mark.processes
def test_a_users_own_files_do_not_break_the_command(crowded):
    done = command("run", write_study(crowded, NO_FIGURES), "--reps", 300, "--jobs", 2, cwd=crowded)
    assert done.returncode == 0, done.stderr


def test_they_get_a_clear_message_on_import(crowded):
    done = subprocess.run([sys.executable, "-c", "import sims"], cwd=crowded, capture_output=True, text=True)
    assert "dgp.py shadows" in done.stderr and "Rename it" in done.stderr


def test_help_loads_no_numerical_library():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "sims", "--help"], capture_output=True, text=True)
    assert "reproduce" in done.stdout and not any(name in done.stderr for name in ("numpy", "pandas", "pydantic"))


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_reproduces(crowded, source):
    """The git URL installs what is committed."""
    tools, target = crowded / "env/bin", f"git+file://{ROOT}"
    subprocess.run([sys.executable, "-m", "venv", crowded / "env"], check=True)
    if source == "wheel":
        subprocess.run([tools / "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", crowded, ROOT], check=True)
        [target] = crowded.glob("*.whl")
    subprocess.run([tools / "pip", "install", "--quiet", "--constraint", ROOT / "constraints.txt", target], check=True)
    subprocess.run([tools / "sims", "reproduce", "--quick"], cwd=crowded, check=True)
    subprocess.run([tools / "sims", "new", "mine", "--from", "exponential_mean"], cwd=crowded, check=True)
    subprocess.run([tools / "sims", "replay", "mine.yaml", "--cell", "rho=0", "--rep", "1"], cwd=crowded, check=True)
    subprocess.run([tools / "sims", "fit", "results/mine/replay.csv", "--model", "mine.yaml"], cwd=crowded, check=True)
    assert len(pd.read_csv(crowded / "results/check.csv")) == 945


@pytest.mark.slow
def test_the_lowest_declared_versions_work(tmp_path):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    lowest, tools = [re.sub(r">=([\d.]+)[^;]*", r"==\1", each) for each in declared], tmp_path / "env/bin"
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    subprocess.run([tools / "pip", "install", "--quiet", *lowest, ROOT], check=True)
    data, formula = mroz.load(), "lwage ~ 1 + exper + C(kidslt6) + [educ ~ motheduc + fatheduc]"
    data.to_csv(tmp_path / "mroz.csv")
    data.to_stata(tmp_path / "mroz.dta")
    expected = sims.fit(data, formula, "huseduc", absorb="city", cluster="age").params.at["educ", "averaged"]
    for file in ("mroz.csv", "mroz.dta"):
        flags = ["--suspect", "huseduc", "--absorb", "city", "--cluster", "age", "--format", "json"]
        printed = subprocess.check_output([tools / "sims", "fit", file, formula, *flags], cwd=tmp_path)
        assert json.loads(printed)["estimators"]["averaged"]["params"]["educ"] == pytest.approx(expected)
    studies = ["race_iv", "race_regret", "hall_horowitz", "dynamic_panel"]
    subprocess.run([tools / "sims", "run", *studies, "--reps", "8"], cwd=tmp_path, check=True)
