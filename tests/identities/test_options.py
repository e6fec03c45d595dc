"""Every option and every key of a model changes some result, or is refused, or is said to have no effect."""

import re

import numpy as np
import pytest

from calibration.choices import BASE_METHODS, words_of
from sims.config.schema import ModelSection, keys_of
from sims.study.identity import entry_ids
from sims.study.plan import hints
from tests.identities.catalogue import (
    BY_CLUSTERS,
    DGP,
    MODELS,
    NEEDS,
    VECTORS,
    changes,
    label,
    members_of,
    needs,
    of_form,
    plain_estimators,
    without_refused,
)
from tests.support import new_study, one_block

#: A slope whose search has a second minimum near its start, so that further starts matter.
TWO_MINIMA = {
    "coefficients": {"a": {"start": 1.2, "bounds": [-2.5, 2]}},
    "equations": {"r": "y - 1 - w - c - (a**3 - 3 * a + 4) * x"},
    "moments": ["r * z"],
    "objective": "r**2",
    "focus": "a",
}
MEASURES = ["bias", "mean_standard_error", "interval_length"]


def simulated(folder, model, wanted):
    """Each estimator's numbers, its name in the store, and the options that are said to be idle."""
    report = {"measures": MEASURES}
    [group], tables = one_block(
        new_study(folder, replications=12, dgp=DGP, model=model, estimators=wanted, report=report)
    )
    numbers = {name: rows["value"].to_numpy() for name, rows in tables.summary.groupby("estimator")}
    idle = {place[1:] for place, hint in hints([group]) if re.search("has no effect", hint)}
    # A criterion can move without changing a few samples' choices.
    on, ids = group.estimation(slice(1), *next(group.slices(0, 1, 1))), entry_ids(group)
    for name in (name for name, each in wanted.items() if each["method"] == "select"):
        numbers[name] = np.append(numbers[name], on.selected(name).scores)
    return numbers, {name: ids["note", name] for name in wanted}, idle


def same(first, second):
    return np.allclose(first, second, rtol=1e-6, equal_nan=True)


def with_own_search(estimator):
    coefficients = dict.fromkeys(MODELS["moments"]["coefficients"]) | TWO_MINIMA["coefficients"]
    return estimator | {"model": TWO_MINIMA | {"coefficients": coefficients, "suspect": None}}


def trials(form):
    """For each change of an option: the estimator before and after, as it stands and with what the option needs."""
    for name, estimator, option, value in changes():
        versions = {"bare": estimator, "helped": estimator | needs(estimator, option)}
        if option == "starts" and form == "moments":
            versions["helped"] = with_own_search(estimator)
        if value == "differenced":
            versions["helped"] = estimator | {"model": {"cluster": "id"}}
        if value == "bootstrap":
            clusters = BY_CLUSTERS if "group" in estimator else {}
            versions = {"bare": estimator | clusters | {"resamples": 10 if option == "covariance" else 39}}
        if option in ("covariance", "assume_efficient", "require_gain", "clip"):
            # Under the efficient covariance these are the defaults in other words.
            versions["helped"] = {**estimator, **{key: each for key, each in UNLIKE.items() if key in estimator}}
        if option == "assume_efficient":
            versions["helped"] |= {"clip": False}
        for version, before in versions.items():
            before = before | {"bandwidth": 0.3} if name == "robinson" else before  # cross-validation is slow
            yield (name, option, str(value)), version, before, before | {option: value}


#: Members whose default covariance is `influence`, and whose second is at times the noisier.
UNLIKE = {"robust": "valid", "efficient": "2sls", "among": ["valid", "2sls"]}


def is_tried(key, form, focus):
    """Moments and several targets get only the changes that need them."""
    name, option, _ = key
    if form == "moments":
        return option in ("starts", "shared") or name == "m_estimator"
    return name != "james_stein" if focus == "x" else name == "james_stein" or option == "loss"


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """(method or rule, option, value) → in each trial that is not refused: did it change a number, and was it said idle."""
    found = {key: [] for key, *_ in trials("linear")}
    for form, focus in (("linear", "x"), ("linear", VECTORS["linear"]), ("moments", "b")):
        wanted, pairs = plain_estimators(), []
        for key, _, before, after in trials(form):
            if not is_tried(key, form, focus):
                continue
            names = [
                next((name for name in wanted if wanted[name] == each), f"e{len(wanted)}_{i}")
                for i, each in enumerate((before, after))
            ]
            wanted |= dict(zip(names, (before, after), strict=True))
            pairs.append((key, *names))
        needed = {name for _, *names in pairs for name in names}
        needed |= {member for name in needed for member in members_of(wanted[name])}
        wanted = of_form(form, {name: each for name, each in wanted.items() if name in needed})
        folder, model = tmp_path_factory.mktemp("options"), MODELS[form] | {"focus": focus}
        (numbers, stored, idle), wanted = without_refused(lambda some: simulated(folder, model, some), wanted)  # noqa: B023
        for key, before, after in pairs:
            if before in wanted and after in wanted:
                changed = not same(numbers[before], numbers[after])
                assert not changed or stored[before] != stored[after], key
                found[key].append((changed, (after, key[1]) in idle))
    return found


def test_every_value_of_every_option_changes_some_result(outcomes):
    """But for those that the defaults come to in an ordinary sample."""
    regressions = [method for method, kind in BASE_METHODS.items() if "hc2" in words_of(kind, "errors")]
    usual = {"gmm_first_step_2sls", "m_estimator_errors_hc1", "m_estimator_interval_t"}
    usual |= {f"{method}_errors_hc2" for method in regressions}
    assert {label(*key) for key, seen in outcomes.items() if not any(changed for changed, _ in seen)} == usual


def test_an_option_that_lacks_what_it_needs_is_said_to_be_idle_and_no_other_is(outcomes):
    needy = {
        key: seen for key, seen in outcomes.items() if key[1] in (*NEEDS, "starts") and key[1] != "first_step_moments"
    }
    assert [label(*key) for key, seen in needy.items() if not all(changed or idle for changed, idle in seen)] == []
    assert [label(*key) for key, seen in outcomes.items() if any(changed and idle for changed, idle in seen)] == []


#: Another value for each key of a model, and the form that has that key.
OTHER_MODELS = {
    "outcome": ("linear", "y + q"),
    "regressors": ("linear", ["x", "w", "c", "z[0]"]),
    "controls": ("linear", [1]),
    "instruments": ("linear", ["w", "c", "z[0]"]),
    "suspect": ("linear", ["s"]),
    "truth": ("linear", [0, 1, 1]),
    "absorb": ("linear", ["id"]),
    "coefficients": ("moments", MODELS["moments"]["coefficients"] | {"h": {"start": 0.5, "bounds": [0.4, 1]}}),
    "equations": ("moments", {"r": "y - a - g[0] * w - g[1] * c - h * d - 2 * b * x"}),
    "moments": ("moments", ["r", "r * w", "r * c", "r * d", "r * z[0]"]),
    "objective": ("moments", "sqrt(1 + r**2)"),
    "keep": (None, "t > 0"),
    "cluster": (None, "id"),
    "hac": (None, 2),
    "weights": (None, "weight"),
    "focus": ("linear", ["w", "x", "c"]),
    "loss": (None, [9, 1, 1]),
}


@pytest.mark.parametrize("form", MODELS)
def test_every_key_of_a_model_changes_some_result_and_its_place_in_the_store(tmp_path, form):
    assert set(OTHER_MODELS) == set(keys_of(ModelSection))
    wanted = of_form(form, {name: plain_estimators()[name] for name in ("valid", "full", "general")})
    wanted |= {"m_estimator": {"method": "m_estimator"}} if form == "moments" else {}
    model = MODELS[form] | {"focus": VECTORS[form]}
    numbers, stored, _ = simulated(tmp_path, model, wanted)
    for key, (own_form, value) in OTHER_MODELS.items():
        if own_form in (form, None):
            truth = {"truth": [1, 1, 1, 0]} if key == "regressors" else {}
            others, elsewhere, _ = simulated(tmp_path, model | {key: value} | truth, wanted)
            changed = [name for name in wanted if not same(numbers[name], others[name])]
            assert changed and all(stored[name] != elsewhere[name] for name in changed), key
