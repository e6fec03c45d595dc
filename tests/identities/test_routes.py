"""A formula, its YAML model, the same model as moments, and a study's replication give the same numbers."""

import json
import re

import numpy as np
import pytest

import sims
from calibration.choices import REQUIRED, RULES, words_of
from sims.applied.compiling.choices import OFFERED
from sims.config.loading import load_study
from sims.config.schema import ModelSection
from sims.estimation.methods import METHODS
from sims.study.identity import entry_ids, experiment_id
from sims.study.replay import replay
from tests.identities.catalogue import (
    CASES,
    DGP,
    MODELS,
    STRUCTURES,
    SUSPECT,
    VECTORS,
    differing,
    fit,
    numbers,
    of_form,
    panel,
    plain_estimators,
    usual,
    without_refused,
)
from tests.support import blocks_simulated, new_study, one_block

pytestmark = pytest.mark.identities
FORMULA = "y ~ w + c + d + [x ~ `z[0]` + `z[1]`]"


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_formula_is_its_model(structure):
    """Each method alone, as its formula has it; with independent rows, each of its options too."""
    keys, (expected, wanted) = dict(STRUCTURES[structure]), usual("linear", structure)
    data, keys["where"] = panel(), keys.pop("keep", None)
    of_model, compared = numbers(expected, "x"), set()
    for name, estimator in wanted.items():
        options = {key: value for key, value in estimator.items() if key != "use_suspect"}
        is_varied = name not in METHODS and structure != "independent"
        if (
            estimator["method"] not in OFFERED
            or is_varied
            or estimator.get("use_suspect")
            or {"interval", "model"} & set(estimator)
        ):
            continue
        if "weights" in options and not OFFERED[estimator["method"]].needs.instruments:
            continue  # A formula's weights are a column, and not an expression.
        if OFFERED[estimator["method"]].parametric:
            found = sims.fit(data, "y ~ x + w + c", controls="d", focus="x", **options, **keys)
        else:
            clashing = {"weights": options.pop("weights")} if "weights" in options else None
            formula = FORMULA if OFFERED[estimator["method"]].needs.instruments else "y ~ w + c + d + x"
            found = sims.fit(data, formula, rule_options=clashing, **options, **keys)
        ours, theirs = numbers(found, "x")["valid"], of_model[name]
        for table in ours:
            np.testing.assert_allclose(ours[table], theirs[table], rtol=2e-6, err_msg=f"{name}: {table}")
        compared.add(estimator["method"])
    assert compared == set(OFFERED) & set(wanted)


@pytest.mark.parametrize("rule", RULES)
def test_a_formulas_rule_is_its_models(rule):
    (expected, wanted), (method, kind) = usual("linear", "independent"), RULES[rule]
    if kind.entry.needs_residuals:
        options = {"formula": "y ~ x + w + c", "controls": "d", "method": "series", "variables": ["c", "d"]}
    else:
        valid = wanted["2sls" if kind.entry.reads_first_stages else "valid"]
        options = {"formula": f"{FORMULA} + 1", "suspect": " + ".join(SUSPECT), **valid}
    focus = VECTORS["linear"] if rule not in wanted else "x"
    if rule not in wanted:
        some = {name: plain_estimators()[name] for name in ("valid", "full", rule)}
        expected = fit(panel(), "linear", {"focus": focus}, some)
    chosen = {"rule": rule} if method == "average" else {"criterion": rule}
    found = sims.fit(panel(), focus=focus, **options, **chosen, **REQUIRED.get(rule, {}))
    weights = found.combinations["averaged" if method == "average" else "selected"]
    assert list(weights.values()) == pytest.approx(list(expected.combinations[rule].values()), abs=1e-7)


@pytest.mark.parametrize("errors", words_of(METHODS["series"], "errors"))
def test_both_members_of_a_formulas_pair_get_its_options(errors):
    expected, wanted = usual("linear", "independent")
    options = {"method": "series", "variables": ["c", "d"], "errors": errors}
    found = sims.fit(panel(), "y ~ x + w + c", controls="d", focus="x", **options)
    [linear] = (
        name for name, each in wanted.items() if {"errors": "adjusted"} | each == {"method": "ols", "errors": errors}
    )
    assert found.std_errors.at["x", "full"] == pytest.approx(expected.std_errors.at["x", linear])


@pytest.mark.parametrize("structure", [structure for form, structure in CASES if form == "moments"])
def test_a_linear_model_is_its_moments(structure):
    (linear, wanted), (moments, others) = (usual(form, structure) for form in MODELS)
    both = set(wanted) & set(others)
    assert differing(moments, linear, both, ["params", "weights"], ("b", "x")) == ""
    # The default errors allow for leverage in a linear model alone.
    named = [name for name in both if wanted[name].get("errors") in ("hc0", "windmeijer")]
    assert len(named) > 5 and differing(moments, linear, named, rows=("b", "x")) == ""
    ratios = moments.std_errors.loc["b", list(both)] / linear.std_errors.loc["x", list(both)]
    assert ratios.dropna().between(0.9, 1.1).all()
    for table in ("params", "std_errors"):
        least_squares = getattr(linear, table).at["x", "ols_errors_hc1"]
        assert getattr(moments, table).at["b", "m_estimator_errors_hc1"] == pytest.approx(least_squares, rel=1e-6)


def test_so_it_is_for_several_targets():
    results = []
    for form in MODELS:
        wanted, keys = of_form("moments", plain_estimators()), {"focus": VECTORS[form], "loss": [1, 2, 3]}
        del wanted["m_estimator"], wanted["optional_h"]
        results.append(without_refused(lambda some: fit(panel(), form, keys, some), wanted))  # noqa: B023
    (linear, wanted), (moments, _) = results
    assert "james_stein" in wanted and differing(moments, linear, wanted, ["params", "weights"], ("b", "x")) == ""


def study_of(folder, form, keys, wanted, **sections):
    report = {"measures": ["bias"], "keep_draws": list(wanted), "tables": {"bias": {"measure": "bias"}}}
    sections = {"replications": 2, "dgp": DGP, "model": MODELS[form] | keys, "report": report} | sections
    return new_study(folder, estimators=wanted, **sections)


@pytest.mark.parametrize(("form", "structure"), CASES)
def test_a_replication_is_the_fit_of_its_replay(tmp_path, form, structure):
    """With drawn weights of zero, which give each sample rows of its own."""
    keys, target = dict(STRUCTURES[structure]), MODELS[form]["focus"]
    if structure in ("weights and keep", "absorb within clusters", "hac"):
        keys["weights"] = "weight * there"
    wanted = {}
    for name, estimator in usual(form, structure)[1].items():
        # Whatever draws random numbers has another seed in a fit.
        is_random = "bootstrap" in estimator.values() or estimator.get("interval") == "two_step"
        takes_no_weights = estimator["method"] == "random_effects" or estimator.get("base") == "m_estimator"
        if not is_random and not ("weights" in keys and takes_no_weights):
            wanted[name] = estimator
    path = study_of(tmp_path, form, keys, wanted)
    draws = one_block(path, tuned=False)[1].draws.query("replication == 2").set_index("estimator")
    data = replay(
        load_study(path, {"estimators": {"it": wanted["gmm"], "full": wanted["full"]}, "report": {}}), 0, 2, {}
    )[0]
    found = sims.fit(data, model=path, time="position(id)" if "cluster" in keys else None)
    for column, table in {"estimate": found.params, "lower": found.lower, "upper": found.upper}.items():
        ours, theirs = table.loc[target], draws.loc[table.columns, f"draw.{column}"]
        assert list(table.columns[~np.isclose(ours, theirs, rtol=2e-6, equal_nan=False)]) == [], column


@pytest.mark.parametrize(("form", "structure"), [case for case in CASES if "weights" not in case[1]])
def test_a_random_keep_is_a_drawn_weight_of_zero_and_a_samples_truth_moves_the_errors_alone(tmp_path, form, structure):
    accepted = usual(form, structure)[1]
    wanted = {name: accepted[name] for name in ("valid", "full", "general", "fmsc", "gmm_interval_t")}
    wanted["drawn"] = wanted["general"] | {"covariance": "bootstrap", "resamples": 10}
    own = {"truth": ["1 + sample_mean(e)", 1, 1]}
    if form == "moments":
        own = {"coefficients": MODELS[form]["coefficients"] | {"b": {"truth": "1 + sample_mean(e)", "start": 1}}}
    kept, weighted = (
        one_block(study_of(tmp_path, form, STRUCTURES[structure] | keys, wanted))[1].draws
        for keys in ({"keep": "there"} | own, {"weights": "there"})
    )
    same = [f"draw.{column}" for column in ("estimate", "standard_error", "lower", "upper", "weight")]
    np.testing.assert_allclose(kept[same], weighted[same], rtol=2e-6)
    assert kept["draw.estimate"].notna().all() and kept["draw.truth"].nunique() == 2


def respaced(value):
    if isinstance(value, dict):
        return {key: respaced(item) for key, item in value.items()}
    if isinstance(value, list):
        return [respaced(item) for item in value]
    is_expression = isinstance(value, str) and re.search(r"[-+*/>]", value)
    return f" ({value.replace(' ', '')})" if is_expression else value


def with_defaults(kind, given):
    fields = kind.model_fields.items()
    defaults = {each.alias or name: each.default for name, each in fields if not each.is_required()}
    return defaults | given


@pytest.mark.parametrize("form", MODELS)
def test_respacing_and_spelling_out_the_defaults_change_nothing_fresh_or_stored(cli, tmp_path, form):
    keys, wanted = STRUCTURES["weights and keep"], usual(form, "weights and keep")[1]
    spelt = {
        name: with_defaults(RULES[each["rule"]][1] if "rule" in each else METHODS[each["method"]], respaced(each))
        for name, each in wanted.items()
    }
    model = with_defaults(ModelSection, respaced(MODELS[form] | keys))
    spelt["gmm"]["model"] = {"controls": model["controls"], "hac": None}
    draws = {
        name: {"sd": 1, "mean": 0} | draw if draw["dist"] == "normal" else draw for name, draw in DGP["draws"].items()
    }
    dgp = respaced(DGP) | {"draws": draws}
    results, blocks = [], []
    for estimators, sections in ((wanted, {}), (spelt, {"model": model, "dgp": dgp, "seed": 0, "block": 250})):
        path = study_of(tmp_path, form, keys, estimators, **sections)
        [group], tables = one_block(path)
        results.append((experiment_id(group), entry_ids(group), tables.draws.to_csv()))
        few = {"estimators": {"gmm": estimators["gmm"]}, "report.keep_draws": []}
        blocks.append(
            blocks_simulated(cli("run", path, *(f"--set={key}={json.dumps(each)}" for key, each in few.items()))[1])
        )
    assert results[0] == results[1] and blocks == [1, 0]
