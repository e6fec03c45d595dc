"""Tiny studies that cross valid options at random. Each runs or is refused; none meets an unforeseen exception."""

from contextlib import contextmanager
from functools import cache
from itertools import islice
from random import Random

import pytest
import yaml

import sims
from estimators.speed import plain_twins
from sims.estimation.combining import Combining, variants
from sims.estimation.methods import METHODS
from sims.study.measures import MEASURES
from sims.study.measuring import options_class
from tests.support import NORMAL, new_study

DGP = {
    "groups": {"id": 3},
    "draws": {"z": NORMAL | {"size": 3}, "a, b, f, u, e": NORMAL, "w": {"dist": "lognormal"}},
    "equations": {"t": "position(id)", "x": "sum(z) + f + u", "q": "f + s * u", "y": "x + a + u + e"},
}
COEFFICIENTS = {"c": {"truth": 1, "start": 0.5}, "g": {"truth": 1, "start": 0, "bounds": [-4, 4]}}
ROWS = {
    "cluster": ["id", "t"],
    "hac": [0, 2, "auto"],
    "weights": ["w", "w * (b > -1)"],
    "keep": ["t > 0", "b > -1", "b > 1"],
}
#: Values for the options whose types do not list them, or whose defaults are slow. An empty list leaves one out.
VALUES = {
    "use_suspect": [True, True, ["q"]],
    "weights": ["w"],
    "group": ["id", "t"],
    "bounds": [[-3, 3]],
    "variables": [["a"], ["a", "b"]],
    "groups": [[["a"]]],
    "value": [0],
    "null_cell": [{"s": 0}],
    "against": ["robust", "efficient"],
    "at": [0.5, "auto"],
    "invalid_unshifted": [False] * 5 + [True],
} | {key: [] for key in ("measure", "name", "estimators", "rule", "robust", "efficient", "among", "base", "optional")}
RULES = [(name, rule, variant) for name, kind in METHODS.items() for rule, variant in variants(kind).items()]
PAIR = {"among": ["robust", "efficient"]}
NEEDED = {"random_effects": {"group": "id"}}
QUICK = {"resamples": 5, "draws": 200, "points": 4}


def values_of(key, schema):
    """What an option may be, by its JSON Schema."""
    parts = schema.get("anyOf", [schema])
    if words := [word for part in parts for word in part.get("enum", ())]:
        return words
    by_type = {"boolean": [True, False], "integer": [1, 2], "number": [0.1, 0.9]}
    values = VALUES.get(key, [value for part in parts for value in by_type.get(part.get("type"), ())])
    assert values or key in VALUES, f"list some values of `{key}` in VALUES"
    return values


@cache
def options_of(kind):
    properties = kind.model_json_schema()["properties"]
    return {key: values_of(key, schema) for key, schema in properties.items() if key not in QUICK}


def some(rng, options, share):
    return {key: rng.choice(values) for key, values in options.items() if values and rng.random() < share}


def model_of(rng, form):
    """A model, and the lists of terms that its candidates may leave out."""
    if form != "linear":
        residual = rng.choice(["y - c * x - g * a", "y - exp(c - 1) * x - g * a"])
        fitted = {"moments": ["r * a", "r * z"], "suspect": {"q": "r * q", "b": "r * b"}}
        model = {"coefficients": COEFFICIENTS, "equations": {"r": residual}}
        model |= fitted if form == "moments" else {"objective": "r^2 / 2"}
        return model | some(rng, {"focus": ["c", "c", "c / g"]}, 0.7) | some(rng, ROWS, 0.15), [["g"]]
    regressors, controls = ["x"], []
    for term in (1, "a", "b"):
        rng.choice([regressors, controls, controls, []]).append(term)
    if rng.random() < 0.1:
        regressors, controls = regressors + controls, []
    model = {"outcome": "y", "regressors": regressors, "controls": controls, "truth": [1] * len(regressors)}
    model["instruments"] = [*(term for term in regressors if term != "x"), rng.choice(["z", "z", "z[0]"])]
    model["suspect"] = rng.choice([["q"], ["q", "f"], {"q": "x"}])
    model |= some(rng, {"focus": ["x", "x", "x", "exp(x)", ["x"]]}, 0.6)
    model |= some(rng, ROWS | {"absorb": [["id"], ["id", "t"]]}, 0.12)
    if "focus" not in model:
        model |= some(rng, {"loss": [list(range(1, len(regressors) + 1)), list(range(len(regressors)))]}, 0.3)
    return model, [controls or ["x"], regressors[1:] or controls or ["x"], (regressors + controls)[-1:], ["z"]]


def single(rng, form, name=None):
    fitting = [key for key, kind in METHODS.items() if form in kind.needs.forms and not issubclass(kind, Combining)]
    name = name or rng.choice(fitting)
    own = ROWS | {"cluster": ["id", None], "focus": ["c", "exp(c)"]}
    if form == "linear":
        own |= {"focus": ["x"], "regressors": [["x"]], "controls": [[], [1, "b"]], "absorb": [["id"], None]}
    changes = some(rng, own, 0.04)
    options = some(rng, options_of(METHODS[name]), 0.2) | ({"model": changes} if changes else {})
    return {"method": name} | NEEDED.get(name, {}) | options


def combined(rng, members, rule=None):
    name, rule, kind = rule or rng.choice(RULES)
    return {"method": name, "rule": rule} | members | QUICK | some(rng, options_of(kind), 0.2)


def estimators_of(rng, form, optional):
    """Two single estimators, and mostly an average or a selection whose members tend to suit its rule."""
    rule = rng.choice(RULES)
    entry = rule[2].entry
    suited = "ols" if entry.needs_residuals else "2sls" if entry.reads_first_stages else None
    robust = single(rng, form, suited if form == "linear" and rng.random() < 0.8 else None)
    efficient = single(rng, form, rng.choice([robust["method"], robust["method"], None]))
    if METHODS[efficient["method"]].needs.instruments:
        robust.pop("use_suspect", None)
        efficient.setdefault("use_suspect", True)
    estimators = {"robust": robust, "efficient": efficient}
    made = {"among": rng.choice(["subsets", "nested"]), "base": "robust"} | some(rng, {"optional": optional}, 0.8)
    if rng.random() < 0.8:
        estimators["joined"] = combined(rng, made if rng.random() < (0.7 if entry.many else 0.2) else PAIR, rule)
        if rng.random() < 0.15:
            estimators["again"] = combined(rng, {"among": rng.choice([["robust", "joined"], list(estimators)])})
    return estimators


def study_of(seed):
    rng = Random(seed)
    form = rng.choice(["linear"] * 6 + ["moments", "moments", "objective", "limit"])
    study = {"seed": seed, "replications": rng.choice([1, 3, 4]), "grid": {"s": rng.choice([[0.3], [0, 0.5]])}}
    if form == "limit":
        unit, gap = rng.choice([("1", "s"), ("eye(3)", "s * ones(3)")])
        limit = {"robust_cov": f"2 * {unit}", "efficient_cov": unit, "gap": gap, "points": 16}
        study["limit"] = limit | some(rng, {"cross_cov": [f"{unit} / 2"], "bias": [gap], "sequence": ["halton"]}, 0.3)
        estimators = {"joined": combined(rng, PAIR)}
    else:
        model, optional = model_of(rng, form)
        study |= {"dgp": DGP | {"n": rng.choice([3, 6, 9, 12] + [36] * 8)}, "model": model}
        estimators = estimators_of(rng, form, optional)
    names = dict.fromkeys(rng.sample(list(MEASURES), 2) + rng.choice([[], ["coverage"]]))
    measures = [{"measure": name} | some(rng, options_of(options_class(MEASURES[name])), 0.2) for name in names]
    if rng.random() < 0.2:
        measures = [each | {"estimators": [rng.choice(list(estimators))]} for each in measures]
    report = some(rng, {"measures": [measures]}, 0.7) | some(rng, {"keep_draws": [list(estimators)]}, 0.2)
    return study | {"estimators": estimators, "report": {"baseline": "robust"} | report}


@contextmanager
def shown_on_failure(study):
    try:
        yield
    except Exception as error:
        pytest.fail(f"{error!r} from this study:\n{yaml.safe_dump(study, sort_keys=False)}")


def runs(study):
    with shown_on_failure(study):
        try:
            sims.Study(study).run(jobs=1, progress=False)
        except sims.InputError:
            return False
    return True


def test_a_study_runs_or_is_refused():
    with plain_twins():
        ran = [runs(study_of(seed)) for seed in range(100)]
    assert sum(ran) > len(ran) / 5


def test_the_command_makes_tables_and_figures(cli, tmp_path):
    with plain_twins():
        for study in islice(filter(runs, map(study_of, range(100, 200))), 2):
            out = tmp_path / str(study["seed"])
            with shown_on_failure(study):
                code, printed = cli("run", new_study(tmp_path, **study), "--jobs", 1, "--out", out)
                # 1 is for an estimator that failed in every replication.
                assert code in (0, 1), printed
                assert list(out.glob("results/study/*.tex")) and list(out.glob("figures/study/*.png"))
