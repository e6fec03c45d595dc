"""Each estimator's residuals, in the outcome's units and on the user's own rows."""

from typing import cast

import numpy as np
import pandas as pd

from dgp.syntax import parsed_form
from estimators.fitting.fit import LinearFit
from estimators.models.sample import Sample
from estimators.numerics.linalg import Array, matvec
from sims.applied.fitting.fitted import Fitted
from sims.applied.fitting.models import DataModel


def _of_linear_model(fitted: Fitted, name: str) -> Array:
    """The residuals (n,) on the model's rows. The sample's columns are already net of the effects, and multiplied by √weight."""
    fit, sample = fitted.estimation.fit(name), cast(Sample, fitted.estimation.sample_of(name))
    is_semiparametric = fitted.estimators.methods[name].parametric
    if isinstance(fit, LinearFit) and (fit.plain_residuals or is_semiparametric):
        residuals = fit.residuals
    else:
        residuals = sample.y - matvec(sample.x, fit.params)
    return np.ravel(residuals if sample.rows.weights is None else residuals / np.sqrt(sample.rows.weights))


def _shares(fitted: Fitted, name: str) -> dict[str, float]:
    """The fits to data that make up this estimate, each with its weight, which is not zero."""
    members = fitted.estimators.methods[name].members
    if not members:
        return {name: 1.0}
    shares: dict[str, float] = {}
    for place, member in enumerate(members):
        weight = fitted.estimation.combined(name).member_weight(place).item()
        for part, share in _shares(fitted, member).items():
            shares[part] = shares.get(part, 0.0) + weight * share
    return {part: share for part, share in shares.items() if share}


def _on_all_rows(fitted: Fitted, name: str) -> Array:
    """A base estimator's residuals: NaN in the rows that it does not use, and throughout for a model without an outcome."""
    model, residuals = fitted.models.model_of(name), np.full(len(fitted.data.index), np.nan)
    if isinstance(model, DataModel):
        residuals[fitted.places[model.row_rule.used]] = _of_linear_model(fitted, name)
    return residuals


def residuals_of(fitted: Fitted) -> pd.DataFrame:
    """The residuals, with a column for each estimator. An average's is the outcome less its members' averaged fitted values."""
    columns: dict[str, Array | float] = {}
    for name in fitted.estimators.shown:
        shares = _shares(fitted, name)
        outcomes = {parsed_form(fitted.models.model_of(part).section.outcome) for part in shares}
        if len(outcomes) == 1:
            columns[name] = sum(share * _on_all_rows(fitted, part) for part, share in shares.items())
        else:
            columns[name] = np.nan
    return pd.DataFrame(columns, index=fitted.data.index)
