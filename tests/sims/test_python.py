"""Studies from Python, against the same studies as files and the command."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pandas.testing import assert_frame_equal

import sims
from sims.config.loading import load_study
from sims.config.reader import read_yaml
from sims.config.values import plain
from sims.config.writing import as_yaml
from sims.plugins import registry
from tests.release.releases import RELEASES
from tests.support import ROOT, SCALAR_EXAMPLE, blocks_simulated, run, value, write_study

QUIET = {"jobs": 1, "progress": False}
CLAIM = {"claim": "Small.", "estimator": "valid", "measure": "rmse", "where": {"rho": 0}, "holds": "value < 9"}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})


def small(**sections):
    data = yaml.safe_load(SCALAR_EXAMPLE.read_text())
    del data["title"]
    data["report"] |= {"tables": {"risk": {"measure": "rmse"}}, **sections.pop("report", {})}
    return data | {"replications": 20, "grid": {"n": [40], "rho": [0, 0.3]}} | sections


def as_file(data, name):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(yaml.safe_dump(data, sort_keys=False))
    return name


def with_failures():
    """The plug-in fails when the first outcome is above 2."""

    @sims.estimator
    def fragile(data):
        return np.full(2, np.nan if data.y[0] > 2 else data.y.mean())

    data = small(report={"keep_draws": ["valid"], "claims": [CLAIM]})
    data["estimators"]["fragile"] = {"method": "fragile"}
    return data


def test_the_page_runs_and_shows_what_it_prints(capsys, monkeypatch):
    monkeypatch.setattr("sims.running.studies.draw", lambda *_: None)
    page, scope = (ROOT / "docs/python.md").read_text(), {}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, scope)
    assert re.search(r"```text\n(.*?)```", page, re.DOTALL)[1] in capsys.readouterr().out
    assert_frame_equal(scope["stored"].summary, scope["results"].summary)
    assert set(scope["summary"]["estimator"]) == {"valid", "full"} and Path("risk.pdf").exists()
    figure, summary = scope["figure"], scope["results"].summary
    line = next(line for line in figure.axes[1].lines if line.get_gid() == "averaged")
    drawn = summary.query("n == 400 and estimator == 'averaged' and measure == 'relative_mse'")["value"]
    assert isinstance(figure, Figure) and list(line.get_ydata()) == list(drawn)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_numpys_values_give_the_numbers_of_the_file_and_nothing_is_written():
    data = small(seed=np.int64(1), grid={"n": range(40, 41), "rho": pd.Series([0, 0.3])})
    data["dgp"]["draws"]["e", "v"] = data["dgp"]["draws"].pop("e, v") | {"cov": pd.DataFrame(0.5 + np.eye(2) / 2)}
    data["model"] |= {"regressors": (np.int8(1), np.str_("x")), "suspect": pd.Index(["q"])}
    data["estimators"]["full"]["use_suspect"] = np.True_
    study = sims.Study(data)
    data["dgp"]["parameters"]["beta"] = "changed afterwards"
    found = study.run(reps=np.int64(20), overrides={"dgp.parameters.beta": np.array(1.5)}, **QUIET)
    assert list(Path().iterdir()) == []
    assert_frame_equal(found.summary, run(as_file(small(), "file.yaml")))
    assert found.draws.empty and "draw.estimate" in found.draws and found.failures.empty and found.checks.empty


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sims.Study(small(seed=-1)), "the study: seed: must be"),
        (lambda: sims.Study(small(grid={"n": {40}})), "the study: grid.n: .* set .* use a list"),
        (lambda: sims.Study(small(grid={"n": np.array([40, np.nan])})), r"the study: grid.n.1: .* NaN"),
        (lambda: sims.Study(small(model={"outcome": np.exp})), "the study: model.outcome: .* plug-in"),
        (lambda: sims.Study({"extends": "shi_main", "grid": {"n": [1]}}), "the study: grid.n: sample sizes"),
        (lambda: sims.Study(3), "`study` must be a dict"),
        (lambda: run(small(estimators={"a": {"method": "mine"}}, report={"baseline": "a"})), "a.method: .* `plugins`"),
        (lambda: run(small(), overrides={"grid.rh": [0]}), "`overrides` grid.rh: .* `rho`"),
        (lambda: run(small(), overrides={"grid.n": [1]}), "`overrides`: grid.n: sample sizes"),
        (lambda: run(small(), overrides={"estimators.ful": None}), "no `ful` there. Did you mean `full`"),
        (lambda: run(small(), overrides={"estimators.averaged.truncaton": None}), "Did you mean `truncation`"),
        (lambda: run(small(), reps=0), "`reps` must be"),
        (lambda: run(small(), out=as_file({}, "taken")), "out='taken': cannot write"),
        (lambda: sims.Study(small()).sample(), "`cell`: also give rho"),
        (lambda: sims.Study(small()).sample({"rho": 0.3000001}), "`cell`: `rho` is never"),
        (lambda: sims.Study(small()).sample({"rho": 0}, rep=0), "`rep` must be"),
        (lambda: sims.load(small()), "no results of `study`"),
    ],
)
def test_a_fault_names_the_keys_or_the_argument(call, message):
    with pytest.raises(sims.InputError, match=message) as caught:
        call()
    assert "--" not in str(caught.value)


def test_a_sample_is_that_of_replay_and_of_the_run(cli):
    study = sims.Study(small(grid={"n": [40], "rho": np.arange(4) * 0.1}, block=4, report={"keep_draws": "full"}))
    data = study.sample(cell={"rho": 0.3}, rep=7)
    assert cli("replay", study.save("mine"), "--cell", "rho=0.3", "--rep", 7)[0] == 0
    assert_frame_equal(data, pd.read_csv("results/mine/replay.csv"))
    x, z = (data.filter(regex=names).assign(one=1).to_numpy() for names in ("^x", "^[zq]"))
    slope = np.linalg.lstsq(z @ np.linalg.lstsq(z, x)[0], data["y"])[0][0]
    results = study.run(**QUIET)
    assert value(results.draws, "draw.estimate", rho=3 * 0.1, replication=7) == pytest.approx(slope)
    assert len(results.table("risk", where={"rho": {"from": 0.2, "to": 0.3}}).frame) == 2 * 3


def test_none_removes_a_key():
    data = small(seed=5, report={"labels": {"full": "Full"}})
    data["estimators"]["averaged"] |= {"rule": "j_pretest", "level": 0.5}
    data["estimators"] |= {"more": {"method": "ols"}, "test": dict(data["estimators"]["averaged"])}
    gone = ["seed", "estimators.more", "estimators.averaged.level", "estimators.test.level", "report.labels.full"]
    found = run(data, overrides=dict.fromkeys(gone) | {"estimators.averaged.rule": "empirical_optimal"})
    expected = small(seed=0)
    expected["estimators"]["test"] = expected["estimators"]["averaged"] | {"rule": "j_pretest"}
    assert_frame_equal(found, run(expected))


def test_none_stays_where_null_is_a_value():
    @sims.estimator
    def constant(data, at="default"):
        return np.full(2, {None: 1.5, "default": 2.5, "given": 3.5}[at])

    def study(truncation):
        data = small()
        data["estimators"]["averaged"] |= {"rule": "general", "covariance": "bootstrap", "resamples": 20}
        data["estimators"]["averaged"]["truncation"] = truncation
        data["estimators"]["constant"] = {"method": "constant", "at": truncation and "given"}
        return data

    found = run(study(0.1), overrides=dict.fromkeys(["estimators.averaged.truncation", "estimators.constant.at"]))
    assert_frame_equal(found, run(study(None)))
    assert value(found, estimator="constant", measure="bias", rho=0) == 0
    # Stored results are known by a digest of the data, null included.
    nulls = dict.fromkeys(["model.focus", "dgp.draws.w.sd", "report.measures"])
    data = load_study(SCALAR_EXAMPLE, nulls).source.data
    assert [data["model"]["focus"], data["dgp"]["draws"]["w"]["sd"], data["report"]["measures"]] == [None] * 3


def test_results_are_the_same_in_memory_with_out_and_loaded(capsys):
    study = sims.Study(with_failures())
    memory = study.run(**QUIET)
    hint = re.search("See one with: (.*)", capsys.readouterr().err)[1]
    assert eval(hint)["y"][0] > 2
    for other in (study.run(out="out", **QUIET), sims.load(study, out="out"), sims.load("study", out="out")):
        for frame in ("summary", "draws", "failures", "checks"):
            assert len(getattr(memory, frame))
            assert_frame_equal(getattr(other, frame), getattr(memory, frame))
    assert value(memory.checks, kind="claim") == value(memory.summary, estimator="valid", measure="rmse", rho=0)
    written = Path("out/results/study/risk.md").read_text()
    assert memory.table().to_markdown() == written.replace("failures.csv", "the results' failures")
    assert f"{memory.failures['count'].sum()} failures" in repr(memory)


def test_the_commands_work_on_a_dicts_results_and_a_file_shares_them(cli):
    data = with_failures() | {"title": "My study"}
    run(data, out=".")
    replay = pd.read_csv("results/my_study/failures.csv")["replay"][0]
    assert cli(*shlex.split(replay)[1:])[0] == 0 and pd.read_csv("results/my_study/replay.csv")["y"][0] > 2
    assert cli("check", "--fresh", "--jobs", 1)[0] == 0 and "stay as they are" not in cli("report")[1]
    assert "Removed 0 " in cli("prune")[1]
    code, printed = cli("run", as_file(data, "my_study.yaml"), "--jobs", 1, "--seed", 1)
    assert code == 0 and "blocks simulated" in printed and blocks_simulated(printed) == 0
    # The folder is now the file's.
    other = run(data | {"seed": 2}, out=".")
    assert_frame_equal(sims.load(data | {"seed": 2}).summary, other)
    assert not sims.load("my_study.yaml").summary.equals(other)


def test_stale_results_are_refused_and_overrides_are_told(capsys):
    run(as_file(small(), "s.yaml"), out=".", overrides={"dgp.parameters.beta": np.float64(2)})
    as_file(small(report={"tables": {"new": {"measure": "bias"}}}), "s.yaml")
    assert set(sims.load("s.yaml").table("new").frame["measure"]) == {"bias"}
    assert "overrides {'dgp.parameters.beta': 2.0}" in capsys.readouterr().err
    without_beta = small()
    without_beta["dgp"]["parameters"] = {}
    for changed in (small(seed=2), small(replications=21), without_beta):
        with pytest.raises(sims.InputError, match="another version of the study"):
            sims.load(as_file(changed, "s.yaml"))


def test_a_measure_may_be_respelt_but_not_changed():
    def with_measures(*measures):
        return as_file(small(report={"measures": ["rmse", *measures]}), "s.yaml")

    stored = run(with_measures("bias", {"measure": "quantile", "at": 0.25}), out=".")
    assert_frame_equal(
        sims.load(with_measures({"at": 0.25, "measure": "quantile"}, {"measure": "bias"})).summary, stored
    )
    for other in (["bias"], ["bias", {"measure": "quantile", "at": 0.5}]):
        with pytest.raises(sims.InputError, match="another version of the study"):
            sims.load(with_measures(*other))


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_the_results_of_earlier_releases_load(release, tmp_path):
    release.copy_studies(tmp_path)
    shutil.copytree(release.stored, "results")
    names = [path.parent.name for path in release.stored.glob("*/manifest.json")]
    assert len(names) > 2
    for name in names:
        results = sims.load(name)
        if (path := release.stored / name / "summary.parquet").exists():
            assert_frame_equal(results.summary, pd.read_parquet(path))
        for table in json.loads((release.stored / name / "page.json").read_text())["tables"]:
            stored = pd.read_csv(release.stored / name / f"{table}.csv")["value"]
            assert list(results.table(table).frame["value"]) == pytest.approx(list(stored), nan_ok=True)


def test_a_saved_study_finds_its_base_parts_and_published_numbers(tmp_path, monkeypatch):
    published = {"file": "theirs.csv", "replications": 20, "measure": "bias"}
    base = small(grid={"n": [40], "rho": [0], "kind": ["a", "b"]}, report={"published": [published]})
    base["dgp"]["parameters"]["beta"] = "where(kind == 'a', 1, 2)"
    as_file(base, "bases/base.yaml")
    Path("theirs.csv").write_text("estimator,value\nvalid,0.00\n")
    child = sims.Study(
        {"extends": Path("bases/base.yaml"), "grid": {"kind": ["b"]}, "report": {"published": published}}
    )
    before = child.run(**QUIET)
    whole = sims.Study({"parts": {"studies": {"one": child.save("a/child.yaml")}}})
    whole.save("b/c/whole.yaml")
    monkeypatch.chdir(tmp_path / "b")
    for study in (whole, sims.Study("c/whole.yaml")):
        after = study.run(**QUIET)
        assert_frame_equal(after.summary.drop(columns="part"), before.summary)
        assert list(after.checks["value"]) == [value(before.summary, estimator="valid", measure="bias")]
    assert_frame_equal(whole.sample({"part": "one"}), child.sample())


@pytest.mark.parametrize("name", ["shi", "shi_bootstrap", "clustered"])
def test_a_shipped_study_is_saved_under_its_own_name(name):
    saved, shipped = load_study(sims.Study(name).save(name)), load_study(name)
    assert not saved.shipped and saved.numbers_digest == shipped.numbers_digest
    assert all(saved.published_path(i).is_file() for i in range(len(shipped.config.report.published)))


def test_saving_loses_no_file():
    path = write_study(Path())
    text, child = path.read_text(), sims.Study({"extends": "study.yaml", "seed": 3})
    with pytest.raises(sims.InputError, match="overwrite=True"):
        sims.Study(small()).save(path)
    with pytest.raises(sims.InputError, match="cycle"):
        child.save(path, overwrite=True)
    assert path.read_text() == text
    assert sims.Study(small()).save(path, overwrite=True) == sims.Study(small()).save(path)
    with pytest.raises(sims.InputError, match="other numbers"):
        child.save("child.yaml")


TRAPS = [
    "1e3",
    "true",
    "Null",
    "~",
    "",
    "1,000",
    "1 2",
    "f(x",
    "a: b",
    "#",
    "–1",
    " a",
    "a\n\tb\n```",
    "é",
    "[0]",
    "*a",
    "no",
]
SCALARS = st.one_of(st.none(), st.booleans(), st.integers(), st.floats(allow_nan=False), st.sampled_from(TRAPS))
KEYS = st.sampled_from(["a", "title", "e,v", "1", "null", "x y", "z[0]"])


@settings(max_examples=100)
@given(
    st.dictionaries(
        KEYS, st.recursive(SCALARS, lambda inner: st.lists(inner) | st.dictionaries(KEYS, inner), max_leaves=6)
    )
)
def test_what_is_written_reads_back(data):
    assert json.dumps(read_yaml(as_yaml(plain(data)), "text")[0]) == json.dumps(plain(data))


def test_what_jupyter_shows_is_escaped():
    study = sims.Study(small(title="<b>", report={"labels": {"full": "<b>", "rho": "<b>"}}))
    results = study.run(**QUIET)
    table = results.table("risk", title="<b>", note="<b>", digits=5)
    for shown in (study, results, table):
        assert "<table" in shown._repr_html_() and "&lt;b&gt;" in shown._repr_html_()
        assert "<b>" not in shown._repr_html_() and "<b>" in repr(shown)
    assert f"{value(results.summary, estimator='full', measure='rmse', rho=0):.5f}" in table._repr_html_()
    for call, message in [
        (lambda: results.table("riks"), "table: unknown name `riks`. Did you mean `risk`"),
        (lambda: results.table(digit=2), "table: digit: unknown key"),
        (lambda: results.figure(kind="zip"), "keep_draws"),
    ]:
        with pytest.raises(sims.InputError, match=message):
            call()


@pytest.mark.processes
def test_workers_run_a_dict_with_the_sessions_plug_ins():
    data = with_failures() | {"block": 5}
    assert_frame_equal(run(data, jobs=2), run(data))
