"""A run replaces and removes only what it wrote for that study."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

STUDY = """\
replications: 20
grid: {n: [30, 40]}
dgp: {draws: {y: {dist: normal}}}
model: {outcome: y, regressors: [1], truth: 0}
estimators: {mean: {method: ols}}
report:
  measures: [bias]
  tables: {t: {}}
  figures: {f: {x: n}}
"""
RUN = "run", "s.yaml", "--jobs", 1


@pytest.fixture
def study(tmp_path):
    (tmp_path / "s.yaml").write_text(STUDY)
    return tmp_path / "s.yaml"


def mine(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("my own work")
    return path


@pytest.mark.parametrize(
    "name",
    [
        *("results/report.html", "results/check.csv", "results/claims.csv", "results/s", "results/s/manifest.json"),
        *("results/s/t.tex", "results/s/draws.parquet", "results/s/check.csv", "figures/s/f.pdf"),
    ],
)
def test_a_users_file_in_the_way_is_refused_before_simulating(cli, tmp_path, study, name):
    path = mine(tmp_path / name)
    code, printed = cli(*RUN)
    assert code == 2 and f"{path.name} is in the way" in printed and "--out" in printed
    assert path.read_text() == "my own work" and not list(tmp_path.rglob("*.npz"))


def test_what_the_user_adds_later_stays(cli, tmp_path, study):
    names = "results/s/notes.md", "figures/s/sketch.png", "figures/papers.gaps.png", "results/s/u.tex"
    assert cli(*RUN)[0] == 0
    added = [mine(tmp_path / name) for name in names]
    study.write_text(STUDY.replace("{t: {}}", "{u: {}}"))
    assert cli(*RUN)[0] == 2 and (tmp_path / "results/s/t.tex").exists()
    study.write_text(STUDY.replace("{t: {}}", "{v: {}}").replace("{f: {x: n}}", "{}"))
    assert cli(*RUN)[0] == 0 and not list(tmp_path.rglob("[tf].*"))
    added += [mine(tmp_path / "results/report.html"), mine(tmp_path / "results/s/replay.csv")]
    assert [cli(*words)[0] for words in (RUN, ["report"], ["replay", "s.yaml", "--cell", "n=30", "--rep", 1])] == [
        2
    ] * 3
    assert {path.read_text() for path in added} == {"my own work"}


def test_results_belong_to_their_file_while_it_exists_wherever_the_project_moves(cli, tmp_path, study, monkeypatch):
    for name in ("p1", "p2"):
        (tmp_path / "project" / name).mkdir(parents=True)
        shutil.copy(study, tmp_path / "project" / name)
    monkeypatch.chdir(tmp_path / "project")
    assert cli("run", "p1/s.yaml", "--jobs", 1)[0] == 0
    monkeypatch.chdir(tmp_path)
    monkeypatch.chdir(moved := (tmp_path / "project").rename(tmp_path / "moved"))
    assert "Removed 0 " in cli("prune")[1]
    for command in ("run", "report"):
        code, printed = cli(command, "p2/s.yaml")
        assert code == 2 and str(Path("p1/s.yaml")) in printed
    (moved / "p1/s.yaml").unlink()
    assert "0 blocks simulated" in cli("run", "p2/s.yaml", "--reps", 20)[1]


@pytest.mark.parametrize("lost", ["results/.store", "results", "figures", "**/.written"])
def test_a_clone_a_partly_removed_folder_and_an_older_one_keep_working(cli, tmp_path, study, lost):
    cli(*RUN)
    for path in list(tmp_path.glob(lost)):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    assert cli(*RUN, "--seed", 5)[0] == 0 and (tmp_path / "figures/s/f.png").exists()


def test_published_numbers_are_never_overwritten(cli, tmp_path, study):
    cli(*RUN)
    (tmp_path / "results/s/t.csv").write_text(numbers := "n,value\n30,0.01\n")
    study.write_text(f"{STUDY}  published: {{file: results/s/t.csv, replications: 100}}\n")
    code, printed = cli(*RUN)
    assert code == 2 and "s.yaml:10" in printed and (tmp_path / "results/s/t.csv").read_text() == numbers


@pytest.mark.processes
@pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full")
@pytest.mark.parametrize("words", [["schema"], ["new", "other"]])
def test_output_to_a_full_disk_stops_with_its_own_exit_code(tmp_path, words):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([sys.executable, "-m", "sims", *words], stdout=full, stderr=subprocess.PIPE, cwd=tmp_path)
    assert done.returncode == 3 and b"Traceback" not in done.stderr
