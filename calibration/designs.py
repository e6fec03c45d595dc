"""A combination as the sections of a study, whose data meet every assumption that its options state.

The slope of x and those of two exogenous regressors w are 1. z are valid instruments and s is the suspect one. The
axis `bias` is 0, or makes a pair's efficient member biased and leaves its robust one consistent.
"""

from typing import Any, Literal

from calibration.choices import BASE_METHODS, DEFAULT, REQUIRED, RULES, Combination, absorbs, form_of

Section = dict[str, Any]
Source = Literal["none", "invalid instrument", "endogeneity", "curvature", "omitted control", "effects"]

#: The small and the large value of `bias`, times √n. They move the estimate by about 2 and 10 errors of the difference.
BIASES: dict[Source, tuple[float, ...]] = {
    "none": (),
    "invalid instrument": (4, 22),
    "endogeneity": (7, 36),
    "curvature": (7, 50),
    "omitted control": (7, 50),
    "effects": (7, 50),
}
RESAMPLES = 50
_SIZES = {"z": 2, "w": 2, "s": None, "o": None, "v": None, "e": None}
#: A random `keep` has three patterns only, so that many samples are fitted together.
_KEEP = {"no": None, "yes": "unit % 6 > 0", "random": "unit % 12 > floor(3 * lot)"}
_TARGETS = {
    "linear": {"one": "x", "vector": ["x", "w"], "nonlinear": "x / w[0]"},
    "moments": {"one": "a", "vector": ["a", "b"], "nonlinear": "exp(a) / b[0]"},
}
#: The same targets in the coefficients of the other form.
_OWN_TARGETS = {
    "linear": {"one": "exp(a)", "vector": ["exp(a)", "b"], "nonlinear": "exp(a) / b[0]"},
    "moments": {"one": "log(x)", "vector": ["log(x)", "w"], "nonlinear": "x / w[0]"},
}


def is_instrumented(method: str) -> bool:
    """Whether the method uses instruments."""
    return BASE_METHODS[method].needs.instruments


def source_of(combination: Combination) -> Source:
    """What can bias the efficient member alone. A single estimator is an efficient one, for its J test to detect."""
    robust, efficient = combination["method"], combination.get("method2", combination["method"])
    if is_instrumented(efficient):
        return "none" if combination.get("optional") == "yes" else "invalid instrument"
    if "method2" not in combination:
        return "none"
    if is_instrumented(robust):
        return "endogeneity"
    own, other = combination["own"], combination["own2"]
    if robust == "series" != efficient:
        return "curvature"
    if own == "controls" != other:
        return "omitted control"
    absorb = combination["absorb"]
    return "effects" if absorbs(absorb, own) and not absorbs(absorb, other) else "none"


def _shocks(rows: str) -> tuple[Section, Section]:
    """The draws, and equations for variables of variance 1 that have the dependence."""
    draws: Section = {"weight": {"dist": "lognormal", "sd": 0.4}, "level": {"dist": "normal", "per": "pair"}}
    equations = {}
    for name, size in _SIZES.items():
        draws[f"own_{name}"] = {"dist": "normal"} | ({"size": size} if size else {})
        if rows in ("cluster", "crossed"):
            draws[f"common_{name}"] = draws[f"own_{name}"] | {"per": "unit"}
            # The alternating sign keeps what a cluster shares from being swept out with the effects.
            equations[name] = f"0.8 * own_{name} + 0.6 * (1 - 2 * position(pair)) * common_{name}"
        elif rows == "hac":
            equations[name] = f"ar(own_{name}, 0.5) * sqrt(0.75)"
        else:
            equations[name] = f"own_{name}"
    return draws, equations


def dgp_of(setting: Combination, n: int, source: Source, endogenous: bool) -> Section:
    """x is exogenous, unless it is to be `endogenous` in every cell or that is the source of the bias."""
    draws, equations = _shocks(setting["rows"])
    if setting["keep"] == "random":
        draws["lot"] = {"dist": "uniform", "per": "sample"}
    equations["u"] = "e" if setting["rows"] == "homoskedastic" else "e * (0.55 + 0.25 * abs(z[0]) + 0.25 * abs(s))"
    equations["curve"] = "(w[1]**2 - 1) / sqrt(2)"
    x, y = "0.7 * sum(z) + s + 0.5 * (v + o + curve + level)", "x + sum(w) + u"
    if endogenous or source == "endogeneity":
        x += " + 0.5 * u" if endogenous else " + bias * u"
    omitted = {"curvature": "curve", "omitted control": "o", "effects": "level"}
    if source in omitted:
        y += f" + bias * {omitted[source]}"
    equations |= {"x": x, "y": y, "doubtful": "s + bias * u" if source == "invalid instrument" else "s"}
    groups = {"pair": 2, "unit": 3 if setting["rows"] == "crossed" else 4}
    return {"n": n, "groups": groups, "draws": draws, "equations": equations}


def _equation(form: str, controlled: bool = False) -> Section:
    """The keys that differ between the forms. As moments, the slope of x is exp(a)."""
    if form == "linear":
        linear = {"outcome": "y", "regressors": ["x", "w"], "instruments": ["w", "z"], "suspect": ["doubtful"]}
        return linear | ({"controls": ["o"]} if controlled else {})
    coefficients = {"a": {"truth": 0, "start": 0.1}, "b": {"truth": [1, 1], "start": [0.9, 0.9]}}
    return {
        "coefficients": coefficients | ({"c": {"start": 0}} if controlled else {}),
        "equations": {"r": "y - exp(a) * x - dot(b, w)" + " - c * o" * controlled},
        "moments": ["r * w", *["r * o"] * controlled, "r * z"],
        "suspect": ["r * doubtful"],
        "objective": "r**2 / 2",
    }


def model_of(setting: Combination) -> Section:
    """The study's own."""
    form, rows = setting["form"], setting["rows"]
    optional = {
        "truth": [1, 1, 1] if form == "linear" else None,
        "cluster": "unit" if rows in ("cluster", "crossed") else None,
        "hac": 12 if rows == "hac" else None,
        "absorb": ["pair"] if setting["absorb"] == "yes" else None,
        "weights": "weight" if setting["weights"] == "yes" else None,
        "keep": _KEEP[setting["keep"]],
    }
    model = _equation(form) | {"focus": _TARGETS[form][setting["focus"]]}
    return model | {key: value for key, value in optional.items() if value is not None}


def _own_model(setting: Combination, own: str) -> Section | None:
    form = setting["form"]
    if own == "keep":
        return {"keep": "unit % 3 > 0"}
    if own == "controls":
        return _equation(form, controlled=True)
    if own == "absorb":
        return {"absorb": ["pair"] if absorbs(setting["absorb"], own) else None}
    if own == "form":
        other = dict.fromkeys(_equation(form)) | _equation(form_of(form, own))
        return other | {"focus": _OWN_TARGETS[form][setting["focus"]]}
    return None


def member_of(combination: Combination, member: str, use_suspect: bool) -> Section:
    """A single estimator, or a pair's robust one, if `member` is empty; its efficient one if that is "2"."""
    method, own, errors = (combination[factor + member] for factor in ("method", "own", "errors"))
    estimator: Section = {"method": method, "errors": errors}
    if combination.get("steps", DEFAULT) != DEFAULT:
        estimator["steps"] = int(combination["steps"])
    if combination.get("first_step", DEFAULT) != DEFAULT:
        estimator["first_step"] = combination["first_step"]
    if use_suspect and is_instrumented(method):
        estimator["use_suspect"] = True
    if method == "series":
        estimator |= {"variables": ["w[1]"], "degree": 2}
    if method == "random_effects" and combination["rows"] != "cluster":
        estimator["group"] = "unit"
    model = _own_model(combination, own)
    return estimator if model is None else estimator | {"model": model}


def by_optional(estimator: Section, base: str, combination: Combination) -> Section:
    """The same average or selection, with its two members made of the estimator `base`."""
    control = "o" if combination["form"] == "linear" else "c"
    keys = {"among": "nested", "base": base, "optional": ["z" if is_instrumented(combination["method"]) else control]}
    return {key: value for key, value in estimator.items() if key not in ("robust", "efficient")} | keys


def joining(robust: str, efficient: str, rule: str, covariance: str, interval: str, resamples: int) -> Section:
    """An average or a selection of two estimators. It takes fewer resamples and draws than by default, to save time."""
    method = RULES[rule][0] if rule in RULES else "average"
    members = {"robust": robust, "efficient": efficient} if method == "average" else {"among": [robust, efficient]}
    estimator: Section = {"method": method, **members, "rule": rule, "interval": interval, **REQUIRED.get(rule, {})}
    if covariance != DEFAULT:
        estimator["covariance"] = covariance
    if covariance == "bootstrap":
        estimator["resamples"] = resamples
    if interval == "two_step":
        estimator |= {"draws": 400, "points": 4}
    return estimator
