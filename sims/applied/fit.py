"""`sims.fit`: the estimators of the simulations, on one data set."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dgp.errors import DesignError
from estimators.failures import Unavailable
from estimators.fitting import many
from estimators.kernels.compiling import plain_twins
from sims.applied.combining import check_level
from sims.applied.compiling.choices import OFFERED, Choices
from sims.applied.compiling.focus import Aim
from sims.applied.fitting.by_formula import fit_formula
from sims.applied.fitting.by_model import fit_model
from sims.applied.reading.request import DataSource, Sampling, column_names, listed
from sims.applied.reading.rows import Condition
from sims.applied.showing.result import FitResult
from sims.config.schema import keys_of
from sims.errors import InputError
from sims.estimation.method import Method
from sims.plugins import load_plugins


def fit(
    data: Any,
    formula: str | None = None,
    suspect: str | Sequence[str] | None = None,
    *,
    method: str = "2sls",
    focus: str | Sequence[str] | Callable[[pd.Series], float] | None = None,
    loss: ArrayLike | None = None,
    cluster: str | Sequence[str] | None = None,
    hac: int | str | None = None,
    time: str | None = None,
    absorb: str | Sequence[str] | None = None,
    weights: str | None = None,
    sampling_weights: str | None = None,
    controls: str | None = None,
    rule: str | None = None,
    rule_options: Mapping[str, object] | None = None,
    criterion: str = "fmsc",
    level: float = 0.95,
    where: str | None = None,
    missing: object = None,
    model: str | Path | Mapping[str, Any] | None = None,
    plugins: Sequence[str | Path] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    **options: Any,
) -> FitResult:
    """Fit the valid model and, given suspect instruments, the full, averaged and selected ones. Or fit a YAML `model`.

    Parameters
    ----------
    data : a pandas or polars frame, a dict of one-dimensional arrays, or a file.
    formula : as in linearmodels, ``"y ~ 1 + x1 + [x2 ~ z1 + z2]"``. There is no constant without the 1.
    suspect : terms that may be invalid instruments; a list gives blocks, and every subset of them is a candidate.
    method : 2sls, liml, jive, gmm, cue, el, et, many_iv, or series, which is averaged with OLS and needs `controls`.
    focus, loss : what the weight and the selection aim at: coefficients, an expression of them, or a function of their
        Series; and the loss matrix over those, or its diagonal. By default, the summed MSE of all coefficients.
    cluster : a column to cluster the errors by. Without it, or `hac`, they are robust to heteroskedasticity.
    hac, time : the lags of Newey–West errors, or "auto"; and a column that orders the rows.
    absorb : columns whose fixed effects are partialled out.
    weights : a column of sampling weights. With many_iv, "equal", "inverse_variance" and "optimal" are its own option,
        and `sampling_weights` can then name the column.
    rule, criterion : how to average (empirical_optimal for 2sls, GMM and GEL, else general) and how to select.
    where, missing : a condition for the rows to use; a value, or a list of values, that means missing.
    model, plugins : a YAML file, or a dict, whose `model` and `estimators` take the formula's place; plug-in files for it.
    encoding, decimal, sheet : for a file that leaves them open.
    options, rule_options : those of the method, the rule and the criterion in a study's YAML, such as
        ``first_step="2sls"`` or ``covariance="bootstrap"``. A pre-test's `level` must go in `rule_options`.
    """
    check_level(level)
    options = {**options, **(rule_options or {})}
    if (
        isinstance(weights, str)
        and weights in get_args(many.Weights)
        and model is None
        and "weights" in keys_of(OFFERED.get(method, Method))
    ):
        options["weights"], weights = weights, None
    sampling = Sampling.of(cluster, absorb, weights if sampling_weights is None else sampling_weights, hac)
    order = next(iter(column_names(time, "--time")), None)
    source = DataSource(data, encoding, decimal, sheet, listed(missing), Condition(where) if where else None, order)
    if model is not None:
        given = {
            "formula": formula,
            "suspect": suspect,
            "focus": focus,
            "loss": loss,
            "controls": controls,
            "rule": rule,
        }
        changed = [
            key
            for key, value, usual in (("method", method, "2sls"), ("criterion", criterion, "fmsc"))
            if value != usual
        ]
        if extra := [*(key for key, value in given.items() if value is not None), *changed, *options]:
            raise InputError(f"with --model, the file's `model` and `estimators` say what to fit; remove `{extra[0]}`")
        with np.errstate(all="ignore"), plain_twins():
            return fit_model(source, model, sampling, level, load_plugins(plugins))
    if formula is None or plugins:
        raise InputError("give a formula, or else a YAML file with --model; plug-ins work with such a file")
    blocks, choices = list(map(str, listed(suspect))), Choices(method, rule, criterion, options)
    try:
        with np.errstate(all="ignore"), plain_twins():
            return fit_formula(source, formula, blocks, controls or "", sampling, choices, Aim(focus, loss), level)
    except DesignError as error:
        raise InputError(f"{'.'.join(map(str, error.place[1:]))}: {error}".removeprefix(": ")) from None
    except Unavailable as error:
        raise InputError(str(error)) from None
