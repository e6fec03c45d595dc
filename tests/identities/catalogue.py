"""Every method and rule with every option changed in turn, read from the registries, and one panel to fit them to."""

import re
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import sims
from calibration.choices import BASE_METHODS, REQUIRED, RULES, words_of
from calibration.limits import REFUSED
from sims import InputError
from sims.estimation.methods import METHODS
from tests.support import NORMAL, new_study, replayed

UNITS, PERIODS = 40, 6
DGP = {
    "n": UNITS * PERIODS,
    "groups": {"id": PERIODS, "pair": 2},
    "draws": {
        "z": NORMAL | {"size": 2},
        **dict.fromkeys(["s", "q", "w", "c", "d", "v", "e"], NORMAL),
        "effect": NORMAL | {"per": "id", "sd": 0.5},
        "weight": {"dist": "lognormal", "sd": 0.3},
        "there": {"dist": "bernoulli", "p": 0.85},
    },
    "equations": {
        "t": "position(id)",
        "x": "sum(z) + s + q + v + 0.3 * c**2 + 0.3 * c * d",
        "y": "1 + x + w + c + effect + (0.1 * v + e) * sqrt(0.5 + z[0]**2 / 2) + 0.05 * q",
    },
}
SUSPECT = ["s", "q"]
MODELS = {
    "linear": {
        "outcome": "y",
        "regressors": ["x", "w", "c"],
        "controls": [1, "d"],
        "instruments": ["w", "c", "z"],
        "suspect": SUSPECT,
        "truth": [1, 1, 1],
        "focus": "x",
    },
    "moments": {
        "coefficients": {
            "a": {"start": 1},
            "g": {"truth": [1, 1], "start": 1},
            "h": {"start": 0},
            "b": {"truth": 1, "start": 1},
        },
        "equations": {"r": "y - a - g[0] * w - g[1] * c - h * d - b * x"},
        "moments": ["r", "r * w", "r * c", "r * d", "r * z"],
        "suspect": {name: f"r * {name}" for name in SUSPECT},
        "objective": "r**2 / 2",
        "focus": "b",
    },
}
VECTORS = {"linear": ["x", "w", "c"], "moments": ["b", "g"]}
STRUCTURES = {
    "independent": {},
    "cluster": {"cluster": "id"},
    "hac": {"hac": 2},
    "absorb": {"absorb": ["id"]},
    "absorb within clusters": {"absorb": ["pair"], "cluster": "id"},
    "weights and keep": {"weights": "weight", "keep": "t > 0"},
}
CASES = [
    (form, name) for form in MODELS for name, keys in STRUCTURES.items() if form == "linear" or "absorb" not in keys
]

#: Other values of the options that are no choice of words. `method.option` goes before `option`.
VALUES = {
    "use_suspect": [True, ["q"]],
    "fuller": [4],
    "starts": [0],
    "steps": [1],
    "bounds": [[-0.5, 0.9]],
    "screen": [9],
    "keep": [1],
    "shared": [2],
    "ols.weights": ["exp(d / 3)"],
    "series.variables": [["c"]],
    "robinson.variables": [["d"]],
    "degree": [2, [1, 2]],
    "interactions": [1],
    "own_powers": [4],
    "knots": [1],
    "groups": [[["c"], ["d"]]],
    "random_effects.group": ["pair"],
    "resamples": [40],
    "truncation": [0.001],
    "draws": [200],
    "points": [5],
    "level": [0.99],
    "lambda": [1],
    "c": [-5],
    "p": [0.5],
    "max_bias": [0.2],
    "weight": [0.7],
    "bandwidth": [0.5],
    "confidence": [0.8],
}
#: What an option needs beside it to have an effect.
NEEDS = {
    "first_step_moments": {"use_suspect": True},
    "shared": {"use_suspect": True},
    "resamples": {"covariance": "bootstrap", "resamples": 10},
    "truncation": {"covariance": "bootstrap", "resamples": 10},
    "draws": {"interval": "two_step"},
    "points": {"interval": "two_step", "draws": 200},
    "invalid_unshifted": {"interval": "two_step", "draws": 200},
}
#: A bootstrap of random effects resamples their groups.
BY_CLUSTERS = {"model": {"cluster": "id"}, "group": None}


def needs(estimator, option):
    """What an option of this estimator needs beside it."""
    if option == "resamples" and not members_of(estimator):
        return {"interval": "bootstrap", "resamples": 39} | (BY_CLUSTERS if "group" in estimator else {})
    if (estimator["method"], option) == ("robinson", "variables"):
        return {"model": {"controls": [1, "d", "e * s"]}}
    return NEEDS.get(option, {})


#: Options that say what is joined, and how. The rules' own estimators cover them.
JOINING = ("robust", "efficient", "among", "base", "optional", "rule")
#: The options of `average` and `select` themselves are changed under these rules.
USUAL_RULES = ("general", "fmsc")


#: Candidates that leave out columns. `z` and `d` are terms of the linear model, and `h` and `a` are coefficients.
FAMILIES = {
    "optional_aic": {"method": "select", "rule": "aic", "among": "subsets", "base": "ols", "optional": ["d", "c"]},
    "optional_bic": {
        "method": "average",
        "rule": "smoothed_bic",
        "among": "nested",
        "base": "ols",
        "optional": ["d", "c"],
    },
    "optional_fmsc": {"method": "select", "rule": "fmsc", "among": "nested", "base": "2sls", "optional": ["d", "c"]},
    "optional_z": {"method": "select", "rule": "donald_newey", "among": "subsets", "base": "2sls", "optional": ["z"]},
    "optional_h": {"method": "select", "rule": "hq", "among": "nested", "base": "m_estimator", "optional": ["h"]},
}


def _other_number(field):
    return field.default + 1 if field.annotation is int else field.default / 2 or 0.5


def other_values(method, kind):
    """An option → its values other than the default. For one that is no number, a KeyError asks for a line in `VALUES`."""
    found = {}
    for name, field in kind.model_fields.items():
        option = field.alias or name
        if words := words_of(kind, name):
            found[option] = [word for word in words if word not in (field.default, "bounded_bias")]
        elif field.annotation is bool:
            found[option] = [not field.default]
        elif option not in VALUES and isinstance(field.default, int | float):
            found[option] = VALUES.get(f"{method}.{option}") or [_other_number(field)]
        elif option not in JOINING:
            found[option] = VALUES.get(f"{method}.{option}") or VALUES[option]
    return found


def _plain(method):
    return {"method": method} | {"random_effects": {"group": "id"}, "series": {"variables": ["c", "d"]}}.get(method, {})


def _joined(rule):
    method, kind = RULES[rule]
    members = ["series", "ols"] if kind.entry.needs_residuals else ["valid", "full"]
    members = ["2sls", "wide"] if kind.entry.reads_first_stages else members
    keys = dict(zip(("robust", "efficient"), members, strict=True)) if method == "average" else {"among": members}
    return {"method": method, "rule": rule, **keys} | REQUIRED.get(rule, {})


def changes():
    """(name, the estimator, option, value) for every other value of every option."""
    for method, kind in BASE_METHODS.items():
        for option, values in other_values(method, kind).items():
            yield from ((method, _plain(method), option, value) for value in values)
    for rule, (method, kind) in RULES.items():
        for option, values in other_values(method, kind).items():
            if rule in USUAL_RULES or option not in METHODS[method].model_fields:
                yield from ((rule, _joined(rule), option, value) for value in values)


def label(name, option, value):
    return re.sub(r"[^\w.]+", "_", f"{name} {option} {value}").strip("_")


def plain_estimators():
    """Each method and each rule with no option, and the members that the rules join."""
    members = {"valid": {"method": "gmm", "first_step": "2sls", "centred": False}}
    members["full"] = members["valid"] | {"use_suspect": True}
    members["wide"] = {"method": "2sls", "use_suspect": True}
    subsets = {"method": "select", "rule": "fmsc", "among": "subsets", "base": "valid"}
    three = {"method": "average", "rule": "general", "among": ["valid", "full", "ols"]}
    methods, rules = {name: _plain(name) for name in BASE_METHODS}, {rule: _joined(rule) for rule in RULES}
    return members | methods | rules | {"subsets": subsets, "three": three} | FAMILIES


def estimators():
    """Those, and each with one option changed. Options that all IV methods share are changed for two of them."""
    changed = {
        label(name, option, value): estimator | needs(estimator, option) | {option: value}
        for name, estimator, option, value in changes()
        if option not in ("starts", "bounds", "screen", "shared", "draws", "points")
        and (option != "resamples" or name in ("ols", "quantile", *RULES))
        and (value != "bootstrap" or option != "interval" or name in ("2sls", "general"))
        and (name != "robinson" or option == "bandwidth")
        and (name in ("2sls", "gmm") or ((option != "interval" or name in RULES) and value != ["q"]))
    }
    for each in changed.values():
        if each.get("covariance") == "bootstrap":
            each.setdefault("resamples", 10)
        if each.get("interval") == "bootstrap":
            each.setdefault("resamples", 39)
    return plain_estimators() | changed


#: Beside the refusals of combinations that calibration lists: those of options that it does not vary.
_ALSO_REFUSED = [
    "is an option of `interval: two_step`",
    "(remove|change) `shared`",
    "needs the residuals of a linear model",
    "a kernel (in more than|'s `variables` must)",
    "must be absorbed with the same weights",
    "`first_step: differenced` needs (the panel's units|each cluster to be one unit)",
]


def without_refused(attempt, wanted):
    """`attempt(estimators)` on as many of them as are accepted. Any refusal must be a listed one."""
    wanted = dict(wanted)
    while True:
        try:
            return attempt(wanted), wanted
        except InputError as error:
            assert any(re.search(words, str(error)) for words in (*REFUSED, *_ALSO_REFUSED)), error
            name = re.search(r"estimators\.([\w.]+?)(\.method|\.rule)?: ", str(error))[1]
            wanted = {key: each for key, each in wanted.items() if name not in (key, *members_of(each))}


def members_of(estimator):
    named = [estimator.get(key) for key in ("robust", "efficient", "base")]
    return [
        name for name in (*named, *np.atleast_1d(estimator.get("among", []))) if name not in (None, "subsets", "nested")
    ]


def of_form(form, wanted):
    """Without the methods that take no such model, and whatever joins them."""
    forms = {"linear"} if form == "linear" else {"moments", "objective"}
    lacking = {key for key, each in wanted.items() if each["method"] in BASE_METHODS}
    lacking = {key for key in lacking if not forms & set(BASE_METHODS[wanted[key]["method"]].needs.forms)}
    return {key: each for key, each in wanted.items() if not lacking & {key, *members_of(each)}}


@cache
def panel():
    """One replication of the design."""
    model = MODELS["linear"] | {"keep": "t >= 0", "weights": "weight + there"}
    with TemporaryDirectory() as folder:
        return replayed(new_study(Path(folder), dgp=DGP, model=model, estimators={"it": {"method": "ols"}}))[0]


def fit(data, form, keys, wanted, **arguments):
    """Rows follow the column `row`, for HAC, and `t` within clusters."""
    data = data if "row" in data else data.assign(row=np.arange(len(data)))
    order = {"time": "row"} if "hac" in keys else {"time": "t"} if "cluster" in keys else {}
    return sims.fit(data, model={"model": MODELS[form] | keys, "estimators": wanted}, **order | arguments)


@cache
def usual(form, structure):
    """The fit of every estimator that this model and structure accept, and those estimators.

    Each refusal costs a fit, so those that are known are not sought again: James–Stein needs several targets, and what
    clusters refuse takes the rows to be independent.
    """
    wanted = {name: each for name, each in of_form(form, estimators()).items() if each.get("rule") != "james_stein"}
    if structure in ("hac", "absorb within clusters"):
        wanted = for_dependent_rows(form, wanted)
    return without_refused(lambda some: fit(panel(), form, STRUCTURES[structure], some), wanted)


def for_dependent_rows(form, wanted):
    """Without those that clusters refuse."""
    return {name: each for name, each in wanted.items() if name in usual(form, "cluster")[1]}


def numbers(result, row=None):
    """All that a fit says, by estimator and then by the name of its table: of one row, or of all that it estimates."""
    params = result.params if row is None else result.params.loc[[row]]
    shown = params.notna().to_numpy() | (row is not None)
    found = {name: {"weights": list(result.combinations.get(name, {}).values())} for name in params}
    for table in ("params", "std_errors", "lower", "upper"):
        values = getattr(result, table).loc[params.index, params.columns].to_numpy()
        for place, own in enumerate(found.values()):
            own[table] = values[shown[:, place], place]
    for table in ("j_tests", "first_stage"):
        names, values = getattr(result, table).index.get_level_values(0), getattr(result, table).to_numpy(dtype=float)
        for name in set(names) & set(found):
            found[name][table] = values[names == name]
    return found


def differing(found, expected, names, tables=None, rows=(None, None)):
    """The estimators, each with a table, in which two fits disagree."""
    assert names
    found, expected, faults = numbers(found, rows[0]), numbers(expected, rows[1]), []
    for name in names:
        ours, theirs = found[name], expected[name]
        for table in set(ours) & set(theirs) & set(tables or ours):
            if not np.allclose(ours[table], theirs[table], rtol=2e-6, atol=1e-8, equal_nan=True):
                faults.append(f"{name}: {table}")
    return "; ".join(sorted(faults))
