"""`sims.fit`: the estimators of the simulations, on one data set."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators.averaging.dominance import EstimatedLoss
from estimators.failures import Unavailable
from estimators.fitting import many
from estimators.kernels.switch import plain_twins
from sims.applied.combining import check_level
from sims.applied.compiling.choices import OFFERED, Choices
from sims.applied.compiling.formula import Formula
from sims.applied.compiling.model_file import ModelFile
from sims.applied.compiling.request import Request, Sampling, listed, one_column
from sims.applied.fitting.fitted import Fitted
from sims.applied.reading.condition import Condition
from sims.applied.reading.dataset import DataSource
from sims.applied.showing.building import result_of
from sims.applied.showing.result import FitResult
from sims.config.schema import keys_of
from sims.errors import InputError
from sims.estimation.method import Method
from sims.plugins import load_plugins

_METHOD, _CRITERION = "2sls", "fmsc"


def fit(
    data: Any,
    formula: str | None = None,
    suspect: str | Sequence[str] | None = None,
    *,
    method: str = _METHOD,
    focus: str | Sequence[str] | Callable[[pd.Series], float] | None = None,
    loss: ArrayLike | str | None = None,
    cluster: str | Sequence[str] | None = None,
    hac: int | str | None = None,
    time: str | None = None,
    unit: str | None = None,
    absorb: str | Sequence[str] | None = None,
    weights: str | None = None,
    sampling_weights: str | None = None,
    controls: str | None = None,
    rule: str | None = None,
    rule_options: Mapping[str, object] | None = None,
    criterion: str = _CRITERION,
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
        The losses "gain" and "variance" are estimated, and free of units.
    cluster : a column to cluster the errors by. Without it, or `hac`, they are robust to heteroskedasticity.
    hac : the lags of Newey–West errors, or "auto".
    time, unit : the columns of each row's period and, in a panel, its unit. Lags and `hac` follow both.
    absorb : columns whose fixed effects are partialled out; "a:b" is the pairs of two.
    weights : a column of sampling weights; a row with the weight zero is left out. With many_iv, "equal",
        "inverse_variance" and "optimal" are its own option, and `sampling_weights` can then name the column.
    rule, criterion : how to average (empirical_optimal for 2sls, GMM and GEL, else general) and how to select.
    where, missing : a condition for the rows to use; a value, or a list of values, that means missing.
    model, plugins : a YAML file, or a dict, whose `model` and `estimators` take the formula's place; plug-in files for it.
    encoding, decimal, sheet : for a file that leaves them open.
    options, rule_options : those of the method, the rule and the criterion in a study's YAML, such as
        ``first_step="2sls"`` or ``covariance="bootstrap"``. A pre-test's `level` must go in `rule_options`.
    """
    check_level(level)
    options = {**options, **(rule_options or {})}
    has_own_weights = model is None and "weights" in keys_of(OFFERED.get(method, Method))
    if has_own_weights and isinstance(weights, str) and weights in get_args(many.Weights):
        options["weights"], weights = weights, None
    if weights is not None and sampling_weights is not None:
        raise InputError("`weights` and `sampling_weights` both name sampling weights here; give one of them")
    sampling = Sampling.of(cluster, absorb, weights if sampling_weights is None else sampling_weights, hac)
    condition, order = Condition(where) if where else None, (one_column(time, "--time"), one_column(unit, "--unit"))
    source = DataSource(data, encoding, decimal, sheet, listed(missing), condition, *order)

    request: Request
    if model is not None:
        given = {
            "formula": formula,
            "suspect": suspect,
            "focus": focus,
            "loss": loss,
            "controls": controls,
            "rule": rule,
        }
        extra = [key for key, value in given.items() if value is not None]
        extra += ["method"] * (method != _METHOD) + ["criterion"] * (criterion != _CRITERION) + list(options)
        if extra:
            raise InputError(f"with --model, the file's `model` and `estimators` say what to fit; remove `{extra[0]}`")
        loaded = load_plugins(plugins)
        request = ModelFile(model, sampling, loaded)
    elif formula is not None and not plugins:
        if isinstance(loss, str) and loss in get_args(EstimatedLoss):
            options["loss"], loss = loss, None
        loaded, blocks, choices = {}, list(map(str, listed(suspect))), Choices(method, rule, criterion, options)
        request = Formula(formula, blocks, controls or "", sampling, choices, focus, loss)
    else:
        raise InputError("give a formula, or else a YAML file with --model; plug-ins work with such a file")
    try:
        with np.errstate(all="ignore"), plain_twins(), request.located():
            return result_of(Fitted(request, source, level, loaded))
    except Unavailable as error:
        raise InputError(str(error)) from None
