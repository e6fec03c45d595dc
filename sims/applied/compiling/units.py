"""A panel's rows are seldom independent within a unit, so errors are clustered by it unless the user says otherwise."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from sims.applied.compiling.request import Compiled


def _with_own_choice(given: Mapping[str, Any]) -> Mapping[str, Any]:
    """An estimator that has HAC errors, or errors for independent rows, stays without clusters."""
    own = given.get("model", {})
    if not isinstance(own, dict) or (own.get("hac") is None and given.get("errors") not in ("classical", "hc3")):
        return given
    return {**given, "model": {"cluster": None} | own}


def clustered_by_unit(compiled: Compiled, unit: str | None, values: pd.DataFrame) -> Compiled:
    """Clustered by the column `unit` of the `values`, if the model has neither `cluster` nor `hac`, not even as null."""
    if unit is None or {"cluster", "hac"} & set(compiled.model) or values[unit].nunique() < 2:
        return compiled
    estimators = {name: _with_own_choice(given) for name, given in compiled.estimators.items()}
    fitted = [name for name, given in compiled.estimators.items() if "rule" not in given]
    if all(compiled.estimators[name].get("errors") in ("classical", "hc3") for name in fitted):
        return compiled
    model, columns = {**compiled.model, "cluster": unit}, {unit: values[unit], **compiled.columns}
    return replace(compiled, model=model, estimators=estimators, columns=columns)
