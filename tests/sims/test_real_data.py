"""Designs on the rows of a user's file, and factors in a model."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import yaml

import sims
from tests.support import NORMAL, blocks_simulated, new_study, run, stored_summary, value

RNG = np.random.default_rng(1)
ROWS = pd.DataFrame({"firm": np.repeat(list("abcdefghij"), 4), "x": RNG.lognormal(size=40).round(3)})
ROWS = ROWS.assign(site=RNG.choice(["field", "lab", "web"], 40), noise=RNG.normal(size=40).round(3))


def sections(file="rows.csv", model=(), **data):
    return {
        "replications": 2000,
        "dgp": {"data": {"file": file, **data}, "draws": {"e": NORMAL}, "equations": {"y": "x + e"}},
        "model": {"outcome": "y", "regressors": ["x"], "truth": 1, **dict(model)},
        "estimators": {"ols": {"method": "ols"}},
        "report": {"measures": ["sd"], "tables": {"sd": {"measure": "sd"}}},
    }


@pytest.fixture(autouse=True)
def saved(tmp_path):
    ROWS.to_csv(tmp_path / "rows.csv", index=False)


def test_fixed_rows_give_the_exact_variance_of_least_squares(tmp_path):
    summary = run(new_study(tmp_path, **sections(rows="fixed")))
    assert abs(value(summary) - (ROWS["x"] @ ROWS["x"]) ** -0.5) < 4 * value(summary, "mcse")


def test_resampled_rows_give_the_bootstrap_variance_of_a_mean(tmp_path):
    study = sections(model={"outcome": "x", "regressors": [1], "truth": None})
    study["dgp"] = {"data": study["dgp"]["data"], "n": 25}
    study["report"] = {"measures": ["sd", "mean_estimate"]}
    summary = run(new_study(tmp_path, **study))
    for measure, exact in (("sd", ROWS["x"].std(ddof=0) / 5), ("mean_estimate", ROWS["x"].mean())):
        assert abs(value(summary, measure=measure) - exact) < 4 * value(summary, "mcse", measure=measure)


def test_groups_are_resampled_whole_and_two_copies_are_two_groups(tmp_path):
    sample = sims.Study(new_study(tmp_path, **sections(by="firm", model={"cluster": "firm"}))).sample()
    drawn, firms = (list(rows.groupby("firm")["x"].agg(tuple)) for rows in (sample, ROWS))
    assert len(drawn) == 10 > len(set(drawn)) and set(drawn) <= set(firms)


def test_an_edited_file_is_simulated_afresh_and_a_moved_one_is_not(cli, tmp_path):
    def blocks(file):
        return blocks_simulated(cli("run", new_study(tmp_path, **sections(file)), "--reps", 250)[1])

    assert blocks("rows.csv") == 1
    before = value(stored_summary(tmp_path))
    (tmp_path / "rows.csv").rename(tmp_path / "moved.csv")
    assert blocks("moved.csv") == 0
    ROWS.assign(x=2 * ROWS["x"]).to_csv(tmp_path / "moved.csv", index=False)
    assert cli("check")[0] == 1 and blocks("moved.csv") == 1
    assert value(stored_summary(tmp_path)) == pytest.approx(before / 2)


def test_a_missing_value_is_refused_with_its_line_unless_it_is_dropped_or_unused(tmp_path):
    ROWS.assign(x=ROWS["x"].mask(ROWS.index == 6), noise=np.nan).to_csv(tmp_path / "rows.csv", index=False)
    with pytest.raises(sims.InputError, match=r"`x` is missing in .*line 8.*drop_missing: true"):
        run(new_study(tmp_path, **sections()))
    sample = sims.Study(new_study(tmp_path, **sections(rows="fixed", drop_missing=True))).sample()
    assert list(sample["x"]) == list(ROWS["x"].drop(6))


def test_a_frame_and_a_file_as_excel_saves_it_give_the_clean_files_numbers(tmp_path):
    text = ROWS.rename(columns=str.upper).to_csv(index=False, sep=";", decimal=",")
    (tmp_path / "saved.csv").write_text(f"Our firms;;;\n{text};;;\n", encoding="utf-8-sig")
    found = [value(run(sections(file), reps=50)) for file in (ROWS, *map(str, tmp_path.glob("*.csv")))]
    assert len(found) == 3 and found == pytest.approx([found[0]] * 3)


def test_the_results_of_a_frame_open_again_without_it(cli, tmp_path):
    stored = sims.Study(sections(ROWS) | {"title": "framed"}).run(reps=50, out=tmp_path, jobs=1)
    assert sims.load("framed", out=tmp_path).summary.equals(stored.summary) and cli("report")[0] == 0


def test_a_gallery_design_is_copied_with_its_data(cli, tmp_path):
    assert cli("new", "mine", "--from", "engel_curve")[0] == cli("validate", "mine.yaml")[0] == 0
    (tmp_path / "data/engel.csv").write_text("mine")
    assert cli("new", "other", "--from", "engel_curve")[0] == 2 and (tmp_path / "data/engel.csv").read_text() == "mine"


@pytest.mark.parametrize("term", ["site", "C(site)"])
def test_a_factor_is_its_dummies_and_one_optional_term(tmp_path, term):
    data = ROWS.assign(y=ROWS["x"] + 0.3 * (ROWS["site"] == "lab") + ROWS["noise"])
    model = {"outcome": "y", "regressors": ["x"], "controls": [1, term]}
    averaged = {"method": "average", "base": "long", "among": "subsets", "optional": [term], "rule": "smoothed_aic"}
    (tmp_path / "model.yaml").write_text(
        yaml.safe_dump({"model": model, "estimators": {"long": {"method": "ols"}, "it": averaged}})
    )
    found = sims.fit(data, model=tmp_path / "model.yaml")
    long, short = (smf.ols(formula, data).fit() for formula in ("y ~ x + site", "y ~ x"))
    weight = 1 / (1 + np.exp((long.aic - short.aic) / 2))
    assert sorted(found.combinations["it"].values()) == pytest.approx(sorted([weight, 1 - weight]))
    assert found.params.at["x", "it"] == pytest.approx(weight * long.params["x"] + (1 - weight) * short.params["x"])
    assert "MSE vs site" not in found.summary and "MSE vs C(" not in found.summary


@pytest.mark.parametrize("term", ["firm == 'a'", "firm"])
def test_the_column_that_is_resampled_by_has_no_values_to_calculate_with(tmp_path, term):
    with pytest.raises(sims.InputError, match="numbers the drawn groups"):
        run(new_study(tmp_path, **sections(by="firm", model={"controls": [term]})))
    dummies, absorbed = ({"controls": ["C(firm)"]}, {"absorb": ["firm"]})
    found = [
        value(run(new_study(tmp_path, **sections(by="firm", model=each)), reps=20)) for each in (dummies, absorbed)
    ]
    assert found[0] == pytest.approx(found[1])


def test_a_refit_has_the_controls_too_and_never_sees_the_other_rows(tmp_path):
    @sims.rule
    def on_even_rows(members, data):
        x, y = data.x[::2], data.y[::2]
        short = np.append(np.linalg.lstsq(x[:, :-1], y)[0], 0)
        assert members.refit(np.arange(0, 40, 2)) == pytest.approx(np.array([np.linalg.lstsq(x, y)[0], short]))
        return [1, 0]

    def study(**model):
        found = sections(rows="fixed", model=model)
        family = {"among": "nested", "base": "ols", "optional": ["noise"]}
        found["estimators"]["it"] = {"method": "select", "rule": "on_even_rows", **family}
        return new_study(tmp_path, **found)

    assert list(run(study(controls=[1, "noise"]), reps=5)["failed"]) == [0, 0]
    failures = sims.Study(study(controls=["noise"], absorb=["firm"])).run(reps=5, jobs=1).failures
    assert failures["message"].str.contains("would carry the other rows").any()
