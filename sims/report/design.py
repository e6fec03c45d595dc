"""A study's design in a few lines, from its YAML."""

from collections.abc import Iterator, Mapping
from typing import Any

_MOST_VALUES = 6
_MODEL_WORDS = {
    "suspect": "suspect",
    "keep": "rows with",
    "cluster": "clustered by",
    "hac": "HAC lags",
    "absorb": "absorbing",
}


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_nested(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(_nested, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def _nested(value: Any) -> str:
    return f"[{_text(value)}]" if isinstance(value, list | dict) else _text(value)


def _values(spec: Any) -> str:
    if isinstance(spec, dict):
        if "directions" in spec:
            return f"the {spec['directions']} directions in {spec['size']} dimensions"
        return f"{spec['from']} to {spec['to']} by {spec['step']}"
    if not isinstance(spec, list):
        return _text(spec)
    shown = [_values(item) if isinstance(item, dict) else _nested(item) for item in spec]
    return ", ".join(shown if len(shown) <= _MOST_VALUES else [*shown[:2], "…", shown[-1]])


def _draw(name: str, spec: Mapping[str, Any]) -> str:
    arguments = ", ".join(f"{key} = {_nested(value)}" for key, value in spec.items() if key != "dist")
    return f"{name} ~ {spec['dist']}" + (arguments and f"({arguments})")


def _equations(*sections: Mapping[str, Any] | None) -> list[str]:
    return [f"{name} = {_nested(value)}" for section in sections for name, value in (section or {}).items()]


def _model(model: Mapping[str, Any]) -> Iterator[str]:
    if model.get("outcome"):
        yield f"{model['outcome']} on {_text(model.get('regressors'))}"
    if model.get("coefficients"):
        yield f"coefficients {', '.join(model['coefficients'])}"
    yield from _equations(model.get("equations"))
    for key in ("controls", "instruments", "moments", "objective", *_MODEL_WORDS, "weights", "focus"):
        if model.get(key):
            yield f"{_MODEL_WORDS.get(key, key)} {_text(model[key])}"


def _estimator(name: str, given: Mapping[str, Any]) -> str:
    what = given.get("rule") or given.get("method")
    details = [] if what == name else [str(what)]
    details += ["with suspects"] * bool(given.get("use_suspect")) + ["own model"] * bool(given.get("model"))
    return f"{name} ({', '.join(details)})" if details else name


def design_lines(config: Mapping[str, Any]) -> dict[str, list[str]]:
    """A study's design in words: heading → its phrases."""
    dgp, limit = config.get("dgp") or {}, dict(config.get("limit") or {})
    lines = {
        "Made from": [
            str(file).removesuffix(".yaml") for file in (config.get("parts") or {}).get("studies", {}).values()
        ],
        "Grid": [f"{axis} = {_values(spec)}" for axis, spec in (config.get("grid") or {}).items()],
        "Rows": _equations({"n": dgp["n"]} if dgp.get("n") else {})
        + [f"groups {name} of {_nested(size)}" for name, size in (dgp.get("groups") or {}).items()],
        "Draws": [_draw(name, spec) for name, spec in (dgp.get("draws") or {}).items()],
        "Data": _equations(dgp.get("parameters"), dgp.get("equations")),
        "Normal limit": _equations(limit.pop("parameters", None), limit),
        "Model": list(_model(config.get("model") or {})),
        "Estimators": [_estimator(name, given) for name, given in (config.get("estimators") or {}).items()],
    }
    return {heading: phrases for heading, phrases in lines.items() if phrases}
