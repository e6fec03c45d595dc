"""Results as plain Python, which `json.dumps` takes."""

from typing import Any

import numpy as np

from sims.applied.showing.contents import ResultContents


def json_ready(value: Any) -> Any:
    """The value as plain Python, with null for what is not finite."""
    if isinstance(value, dict):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _entry(result: ResultContents, name: str) -> dict[str, Any]:
    rows = result.params[name].dropna().index
    entry: dict[str, Any] = {
        "params": result.params.loc[rows, name].to_dict(),
        "std_errors": result.std_errors.loc[rows, name].to_dict(),
        "p_values": result.p_values.loc[rows, name].to_dict(),
        "degrees_of_freedom": result.degrees_of_freedom.loc[rows, name].to_dict(),
        "intervals": {key: [result.lower.at[key, name], result.upper.at[key, name]] for key in rows},
    }
    if name in result.j_tests.index:
        test = result.j_tests.loc[name]
        entry["j"] = test.to_dict() | {"df": int(test["df"])} if test["df"] else None
    if len(result.first_stage) and name in result.first_stage.index.get_level_values(0):
        entry["first_stage"] = result.first_stage.loc[name].to_dict("index")
    further: dict[str, dict[str, Any]] = {
        "diagnostics": result.diagnostics,
        "weights": result.combinations,
        "anderson_rubin": result._weak | result._anderson_rubin_sets,
    }
    if name in result._assessments:
        entry |= {"max_gain": result._assessments[name].max_gain, "max_loss": result._assessments[name].max_loss}
    if name in result._bias_bounds:
        # JSON has no infinity, and null means that there is no significance to overturn.
        bias = result._bias_bounds[name].breakdown
        entry["breakdown"] = "inf" if bias == np.inf else bias
    return entry | {key: found[name] for key, found in further.items() if found.get(name)}


def as_dict(result: ResultContents) -> dict[str, Any]:
    """All of a fit's numbers but its covariances and residuals."""
    found = {key: getattr(result, key) for key in ("nobs", "dropped", "method", "errors", "focus", "level", "notes")}
    if result.criteria is not None:
        keys = ("rule", "weight", "criterion", "selected", "dominance", "gain_ratio", "guarantee")
        found |= {key: getattr(result, key) for key in keys} | {"criteria": result.criteria.to_dict()}
    if len(result.hausman_tests):
        found["hausman_tests"] = result.hausman_tests.reset_index().to_dict("records")
    if result.singles is not None:
        found["singles"] = result.singles.reset_index().to_dict("records")
    return dict(json_ready(found | {"estimators": {name: _entry(result, name) for name in result.params}}))
