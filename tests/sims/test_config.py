import contextlib
import gzip
import json
import re

import jsonschema
import numpy as np
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sims import InputError
from sims.cli.json_schema import json_schema
from sims.config.axes import build_grid
from sims.config.loading import load_study
from sims.config.reader import read_yaml
from sims.config.source import by_name
from sims.study.plan import plan
from sims.text import read_text
from tests.support import ROOT, SCALAR_EXAMPLE, VECTOR_EXAMPLE, write_study

TEXT = SCALAR_EXAMPLE.read_text()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[1e-3, 1e4, -.5, 010, +3, 1_000]", [0.001, 10000, -0.5, 10, 3, 1000]),
        ("[on, no, y, 1:10, 2020-01-02, True]", ["on", "no", "y", "1:10", "2020-01-02", True]),
        ("{on: 1, null: 2, 3: 4}", {"on": 1, "null": 2, "3": 4}),
        ("[1, bspline(z, 5), w]", [1, "bspline(z, 5)", "w"]),
        ("[[1,0],[0,1]]", [[1, 0], [0, 1]]),
        ("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}", {"a": {"x": 1, "y": 2}, "b": {"x": 1, "y": 3}}),
        ("a:\t1", {"a": 1}),
    ],
)
def test_scalars_mean_what_they_say(text, expected):
    assert read_yaml(text, "f")[0] == expected


BOMB = "a: &a [1, 1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"{b}: &{b} [{', '.join(['*' + a] * 10)}]\n" for a, b in zip("abcdefgh", "bcdefghi", strict=True)
)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x: 1\nn: 10,000", "f:2: `10,000` is not a number"),
        ("n: [10,000]", "one number or two"),
        ("n: [0,1, 0,2]", "one number or two"),
        ("n: {from: 0, to: 0,4, step: 1}", "comma cuts"),
        ("a: 1\nb: 2\na: 3", "f:3: duplicate key `a`, first given at f:1"),
        ("a:\n\tb: 1", "f:2: .* tab"),
        ("a: !!python/object/apply:os.system [ls]", "tags"),
        ("a: &a [*a]", "alias"),
        ("a: [z[0]]", "quote"),
        ("a: 1\n---\nb: 2", "one study"),
        (BOMB, "100,000 values"),
        ("[" * 5000, "30 levels"),
    ],
    ids=lambda each: each[:20],
)
def test_traps_are_refused(text, words):
    with pytest.raises(InputError, match=words):
        read_yaml(text, "f")


def test_a_possible_decimal_comma_draws_a_warning(capsys):
    assert read_yaml("rho: [0,5]", "f")[0] == {"rho": [0, 5]}
    assert "f:1: [0,5] is read as two numbers" in capsys.readouterr().err


DATA = st.recursive(
    st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.booleans() | st.text("abc ρ:#-", max_size=6),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text("abcρ", min_size=1, max_size=3), inner, max_size=3)
    ),
    max_leaves=12,
)


@given(DATA)
def test_json_reads_back(data):
    assert read_yaml(json.dumps(data, ensure_ascii=False), "f")[0] == data


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, len(TEXT)), st.integers(0, 8), st.text("[]{},:-&*!#'\"\n\t 01.enxρ", max_size=3))
def test_any_slip_of_the_hand_runs_or_is_an_input_error(tmp_path, place, cut, typed):
    path = tmp_path / "study.yaml"
    path.write_text(TEXT[:place] + typed + TEXT[place + cut :])
    with contextlib.suppress(InputError):
        assert plan(load_study(path), {})


@pytest.mark.parametrize(
    "raw",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace(" ", "\u00a0").encode(),
        TEXT.replace("1 - rho", "1 − rho").encode(),
    ],
    ids=["bom", "utf16", "utf16-unmarked", "crlf", "nbsp", "minus"],
)
def test_files_as_people_save_them(tmp_path, raw):
    (tmp_path / "s.yaml").write_bytes(raw)
    assert load_study(tmp_path / "s.yaml").config_digest == load_study(SCALAR_EXAMPLE).config_digest


def test_a_compressed_file_that_is_cut_short_or_damaged_is_bad_input(tmp_path):
    whole = gzip.compress(TEXT.encode())
    for raw in (whole[:-40], whole[:10] + b"\xff" * 40):
        (tmp_path / "s.gz").write_bytes(raw)
        with pytest.raises(InputError, match="cut short or damaged"):
            read_text(tmp_path / "s.gz")


def test_a_code_page_and_a_huge_file_are_named(tmp_path):
    for raw, words in (
        (TEXT.replace("Is one", "Où").encode("cp1252"), "s.yaml:1: .*code page"),
        (b"#" * 1_000_001, "larger"),
    ):
        (tmp_path / "s.yaml").write_bytes(raw)
        with pytest.raises(InputError, match=words):
            load_study(tmp_path / "s.yaml")


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("replications:", "replication:", 3, "Did you mean `replications`"),
        ("seed:", "Seed:", 2, "Letter case"),
        ("[100, 400]", "[100, 40.5]", 6, "whole numbers"),
        ("[100, 400]", "1:10", 6, "neither a number nor a name"),
        ("to: 0.4", "to: 0.45", 7, "never land"),
        ("step: 0.1", "step: 1e-9", 7, "limit"),
        ("  rho: {", "  value: [1]\n  rho: {", 7, "column of the summary"),
        ("to: 0.4", "to: 1.2", 17, "not a finite number .*rho=1.1"),
        ("[[1, 0.5], [0.5, 1]]", "[[1, 3 * rho], [3 * rho, 1]]", 15, "positive definite in the cell n=100,rho=0.4"),
        ("[[1, 0.5], [0.5, 1]]", "[[1, 0.5], [0.2, 1]]", 15, "symmetric"),
        ("[[1, 0.5], [0.5, 1]]", "eye(3)", 15, "sizes disagree"),
        ("w: {dist: normal}", "w: {dist: Normal}", 14, "Letter case"),
        ("w: {dist: normal}", "w: {dist: normal, scale: 2}", 14, "no argument `scale`"),
        ("size: 4", "size: 1e6", 13, "between 1 and 1000"),
        ("beta * x", "betta * x", 19, "Did you mean `beta`"),
        ("0.5 * w + v", "0.5 * y + v", 18, "x → y → x depend on each other"),
        ("0.2 * sum(z)", "0.2 * z", 22, "random scalar"),
        ("instruments: [1, z]", "instruments: [1]", 24, "fewer instruments \\(1\\) than regressors \\(2\\)"),
        ("truth: [1, beta]", "truth: beta", 26, "must hold 2 values"),
        ("focus: x", "focus: q", 27, "not a regressor"),
        ("valid: {method: 2sls}", "valid: {method: tsls}", 30, "Did you mean `2sls`"),
        ("use_suspect", "use_suspects", 31, "Did you mean `use_suspect`"),
        ("robust: valid", "robust: averaged", 32, "cycle"),
        ("robust: valid, efficient: full", "robust: full, efficient: valid", 32, "swap them"),
        ("empirical_optimal", "james_stein", 32, "at least 3"),
        ("empirical_optimal", "fmsc", 32, "method: select"),
        ("empirical_optimal", "j_pretest, level: 5", 32, "less than 1"),
        ("empirical_optimal", "j_pretest, lambda: 5", 32, "unknown key `lambda`"),
        ("  baseline: valid\n", "", 35, "baseline"),
        ("rmse,", "rsme,", 36, "Did you mean `rmse`"),
        ("  baseline:", "  tables: {../../x: {}}\n  baseline:", 35, "cannot name a file"),
        ("  baseline:", "  figures: {f: {x: rh}}\n  baseline:", 35, "Did you mean `rho`"),
        ("  baseline:", "  figures: {f: {kind: zip}}\n  baseline:", 35, "keep_draws"),
    ],
)
def test_bad_input_stops_before_simulating_with_file_and_line(cli, tmp_path, old, new, line, words):
    assert old in TEXT
    (tmp_path / "s.yaml").write_text(TEXT.replace(old, new))
    code, printed = cli("run", "s.yaml")
    assert code == 2 and not list(tmp_path.rglob("*.npz"))
    assert re.search(f"s.yaml:{line}: .*{words}", printed), printed


def test_an_exogenous_regressor_left_out_draws_a_hint(cli, tmp_path):
    assert "`1` looks exogenous" in cli("validate", write_study(tmp_path, {"model.instruments": ["z"]}))[1]
    assert "hint" not in cli("validate", SCALAR_EXAMPLE)[1]


def test_ranges_do_not_drift_and_directions_are_the_papers():
    grid = build_grid(
        {
            "c": {"from": 0, "to": 1, "step": 0.02},
            "w": [{"directions": each, "size": 6} for each in ("binary", "polar")],
        }
    )
    assert grid.values["c"] == [i / 50 for i in range(51)]
    polar = np.array(grid.values["w"][63:])
    assert len(polar) == 64 == len({tuple(np.sign(row)) for row in polar})
    np.testing.assert_allclose(np.abs(polar), np.tile(np.sqrt([1, 1, 2, 4, 8, 16]) / np.sqrt(32), (64, 1)))


def test_extends_keeps_order_removes_by_null_and_refuses_cycles(tmp_path):
    (tmp_path / "a.yaml").write_text(TEXT)
    (tmp_path / "b.yaml").write_text(
        "extends: a.yaml\ndgp: {equations: {s: 2 * v, x: s}}\nestimators: {averaged: null}"
    )
    config = load_study(tmp_path / "b.yaml").config
    assert list(config.dgp.equations) == ["q", "s", "x", "y"] and list(config.estimators) == ["valid", "full"]
    (tmp_path / "a.yaml").write_text("extends: b.yaml")
    with pytest.raises(InputError, match="cycle"):
        load_study(tmp_path / "b.yaml")


def test_a_name_must_be_on_its_axis_unless_an_override_took_it_off(tmp_path):
    changes = {"grid.kind": ["on", "no"], "dgp.parameters.beta": "where(kind == 'on', 1, 2)"}
    assert plan(load_study(write_study(tmp_path, changes), {"grid.kind": ["no"]}), {})
    with pytest.raises(InputError, match="never 'on'"):
        plan(load_study(write_study(tmp_path, changes | {"grid.kind": ["On", "no"]})), {})


def test_an_override_of_a_mistyped_axis_is_refused(cli):
    code, printed = cli("run", SCALAR_EXAMPLE, "--set", "grid.rh=[0.1]")
    assert code == 2 and "Did you mean `rho`" in printed


def test_the_shipped_json_schema_is_current_and_fits_every_study():
    schema = json_schema()
    assert json.loads((ROOT / "configs/study.schema.json").read_text()) == schema, (
        "run: sims schema > configs/study.schema.json"
    )
    validator = jsonschema.Draft202012Validator(schema)
    for path in (*by_name().values(), SCALAR_EXAMPLE, VECTOR_EXAMPLE):
        validator.validate(load_study(path).source.data)
    for old, new in (("seed", "sead"), ("use_suspect", "use_suspects")):
        assert not validator.is_valid(yaml.safe_load(TEXT.replace(old, new)))
