"""Results of the releases before 0.3 rest on other defaults. These are written out wherever such results are described."""

from collections.abc import Mapping
from typing import Any

_RELEASES = ("0.1.", "0.2.")
_NORMAL = {"errors": "hc0", "interval": "normal"}
_WEIGHT_MOMENTS = ("2sls", "series_iv", "gmm", "cue", "el", "et")
_WITHOUT_ERRORS = ("gmm", "cue", "el", "et", "many_iv")
_OF_METHOD: dict[str, dict[str, object]] = {
    **{method: {**_NORMAL} for method in ("ols", "series", "random_effects", "jive", "liml", "many_iv", "m_estimator")},
    **{method: {**_NORMAL} for method in _WEIGHT_MOMENTS},
    "gmm": {"first_step": "identity", "centred": True, **_NORMAL},
    "average": {"interval": "naive"},
    "select": {"interval": "naive"},
}
_OF_RULE: dict[str, dict[str, object]] = {
    **{rule: {"clip": False} for rule in ("general", "empirical_mse", "minimum_variance")},
    "james_stein": {"assume_efficient": True},
}
_BY_EFFICIENCY = ("empirical_optimal", "james_stein", "j_pretest")


def _has_crossing_effects(model: Mapping[str, Any]) -> bool:
    absorbed = model.get("absorb") or []
    effects = {absorbed} if isinstance(absorbed, str) else set(absorbed)
    return model.get("hac") is None and any(model.get("cluster") not in effect.split(":") for effect in effects)


def _of_estimator(given: Mapping[str, Any], config: Mapping[str, Any]) -> dict[str, object]:
    method, rule = str(given.get("method")), str(given.get("rule"))
    options = _OF_METHOD.get(method, {}) | _OF_RULE.get(rule, {})
    if method in _WITHOUT_ERRORS and _has_crossing_effects(config["model"] | (given.get("model") or {})):
        options["errors"] = "hc1"
    if given.get("steps") == 1:
        options.pop("centred", None)
    if "among" in given:
        options.pop("clip", None)
    if given.get("covariance") == "bootstrap":
        options["truncation"] = 1
    if given.get("interval") == "two_step":
        options["draws"] = 1000
    members = [config["estimators"].get(given.get(key), {}) for key in ("robust", "efficient")]
    weight_moments = all(each.get("method") in _WEIGHT_MOMENTS and each.get("steps") != 1 for each in members)
    if rule in _BY_EFFICIENCY and weight_moments and members[0].get("model") == members[1].get("model"):
        options["covariance"] = "efficient"
    return {
        key: value
        for key, value in options.items()
        if given.get(key) is None and (key != "truncation" or key not in given)
    }


def earlier_defaults(manifest: Mapping[str, Any]) -> dict[str, dict[str, object]]:
    """An estimator → the options that it was run with and does not name. It is empty for results of this release."""
    config = manifest["config"]
    if not manifest["versions"]["averaging-sims"].startswith(_RELEASES):
        return {}
    found = {name: _of_estimator(given, config) for name, given in (config.get("estimators") or {}).items()}
    return {name: options for name, options in found.items() if options}


def config_as_run(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """The manifest's config, with the options and measures that its release took by default written out."""
    config, defaults = dict(manifest["config"]), earlier_defaults(manifest)
    if not defaults:
        return config
    config["estimators"] = {name: given | defaults.get(name, {}) for name, given in config["estimators"].items()}
    if config.get("dgp") and not (report := config.get("report") or {}).get("measures"):
        config["report"] = report | {
            "measures": ["bias", "sd", "rmse", *["relative_mse"] * bool(report.get("baseline"))]
        }
    return config


def earlier_defaults_in_words(manifest: Mapping[str, Any]) -> list[str]:
    """A phrase for each set of such options, with the estimators that have it."""
    users: dict[str, list[str]] = {}
    for name, options in earlier_defaults(manifest).items():
        users.setdefault(", ".join(f"{key} {str(value).lower()}" for key, value in options.items()), []).append(name)
    return [f"{options} ({', '.join(names)})" for options, names in users.items()]
