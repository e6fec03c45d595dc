import subprocess
import sys

import pandas as pd
import pytest

from tests.support import NO_FIGURES, ROOT, command, write_study


@pytest.fixture
def crowded(tmp_path):
    """A working folder with files named like our packages."""
    for name in ("estimators", "dgp", "runners"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module was imported')")
    return tmp_path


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
    subprocess.run([tools / "sims", "new", "mine"], cwd=crowded, check=True)
    assert len(pd.read_csv(crowded / "results/check.csv")) == 945
