"""`sims.fit`: the estimators of the simulations, on one data set."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, get_args

import pandas as pd
from numpy.typing import ArrayLike

from estimators.fitting import many
from sims.applied.arguments import check_level, check_rule_arguments, is_estimated_loss
from sims.applied.compiling.choices import DEFAULT_CRITERION, DEFAULT_METHOD, Choices
from sims.applied.compiling.formula import Formula
from sims.applied.compiling.model_file import ModelFile
from sims.applied.compiling.request import Request, Sampling, listed_values, one_column
from sims.applied.computing import on_users_data
from sims.applied.fitting.fitted import Fitted
from sims.applied.reading.condition import Condition
from sims.applied.reading.dataset import DataSource
from sims.applied.showing.result import FitResult
from sims.applied.summarising.building import result_of
from sims.errors import InputError, argument, as_typed
from sims.plugins import PluginFiles, Plugins, load_plugins


def _plugin_rules(files: PluginFiles, rule: str | None, method: str) -> Plugins:
    """The plug-ins that a formula's `rule` can name. No plug-in replaces the default rule, a method or a function."""
    loaded = load_plugins(files) if files or rule else {}
    if files and (rule is None or ("estimator", method) in loaded):
        raise InputError(
            f"beside a formula, a plug-in can only be the rule; name it with {argument('rule')}, or give a YAML file "
            f"with {argument('model')}"
        )
    return {key: plugin for key, plugin in loaded.items() if key[0] == "rule"}


@contextmanager
def _weights_as_a_column(weights: object) -> Iterator[None]:
    """If the column of weights is missing and has the name of one of many_iv's weightings, say how to choose that."""
    try:
        yield
    except InputError as error:
        if weights not in get_args(many.Weights) or f"no column `{weights}`" not in str(error):
            raise
        option = as_typed(f"--option weights={weights}", f"rule_options={{'weights': '{weights}'}}")
        raise InputError(
            f"{argument('weights')} names a column of sampling weights, and the data have no column `{weights}`. "
            f"For many_iv's own weights, give {option} beside a formula, or the estimator's `weights` in YAML"
        ) from None


def fit(
    data: Any,
    formula: str | None = None,
    suspect: str | Sequence[str] | None = None,
    *,
    method: str = DEFAULT_METHOD,
    focus: str | Sequence[str] | Callable[[pd.Series], float] | None = None,
    loss: ArrayLike | str | None = None,
    cluster: str | Sequence[str] | None = None,
    hac: int | str | None = None,
    time: str | None = None,
    unit: str | None = None,
    absorb: str | Sequence[str] | None = None,
    weights: str | None = None,
    controls: str | None = None,
    rule: str | None = None,
    rule_options: Mapping[str, object] | None = None,
    criterion: str = DEFAULT_CRITERION,
    level: float = 0.95,
    where: str | None = None,
    missing: object = None,
    model: str | Path | Mapping[str, Any] | None = None,
    plugins: PluginFiles = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    **options: Any,
) -> FitResult:
    """Fit the valid model and, given suspect instruments, the full, averaged and selected ones. Or fit a YAML `model`.

    Parameters
    ----------
    data : a pandas or polars frame, a dict of one-dimensional arrays, or a file.
    formula : as in linearmodels, ``"y ~ x1 + [x2 ~ z1 + z2]"``. As in R, it has a constant unless it holds 0 or - 1.
    suspect : terms that may be invalid instruments; a list gives blocks, and every subset of them is a candidate.
        With the endogenous regressor itself, the full estimate is OLS.
    method : any IV method of `sims list`, such as 2sls, liml or gmm; ols, for a formula without [ ] and no suspect; or
        quantile; or series or robinson, which are averaged with OLS and need `controls`.
    focus, loss : what the weight and the selection aim at: coefficients, an expression of them, or a function of their
        Series; and the loss matrix over those, or its diagonal. The losses "gain" and "variance" are estimated, and
        free of units. By default all coefficients are the focus, and several have the loss "variance".
    cluster : a column to cluster the errors by. By default the `unit`; without that, or `hac`, the rows are independent.
    hac : the lags of Newey–West errors, or "auto".
    time, unit : the columns of each row's period and, in a panel, its unit. Lags and `hac` follow both.
    absorb : columns whose fixed effects are partialled out; "a:b" is the pairs of two.
    weights : a column of sampling weights; a row with the weight zero is left out.
    controls : with series or robinson, the terms that enter its unknown function, as in ``"age + exper"``.
    rule : how to average: a built-in rule, or one that `sims.rule` has registered. By default it is empirical_optimal
        for 2sls, GMM and GEL, and else general.
    rule_options : options whose names are arguments here, such as a pre-test's `level` and many_iv's `weights`. Any
        other may go there too.
    criterion : how to select: fmsc, fmac, fmlc, lp, aic, bic, hq or donald_newey.
    level : the confidence level of the intervals.
    where : a condition for the rows to use, as in ``"year >= 2000"``.
    missing : a value, or a list of values, that means missing.
    model : a YAML file, or a dict, whose `model` and `estimators` take the formula's place.
    plugins : one or more Python files with plug-ins: any that the `model` uses, or a formula's `rule`.
    encoding, decimal, sheet : a text file's encoding and decimal mark, and an Excel file's sheet, where it leaves them open.
    options : those of the method, the rule and the criterion in a study's YAML, such as ``errors="hc1"``,
        ``interval="t"`` or ``covariance="bootstrap"``.

    Returns
    -------
    A `FitResult`.

    Raises
    ------
    InputError : for bad input, and for an estimator that cannot be computed on these data, with the cause.
    """
    check_level(level)
    if not isinstance(where, str | None):
        raise InputError(
            "`where` takes a condition as text, such as 'year >= 2000'; or select the rows of the data first"
        )
    if decimal not in (None, ".", ","):
        raise InputError(f"`decimal` takes '.' or ',', not {decimal!r}")
    check_rule_arguments(rule, rule_options)
    options = {**options, **(rule_options or {})}
    sampling = Sampling.of(cluster, absorb, weights, hac)
    condition, order = Condition(where) if where else None, (one_column(time, "time"), one_column(unit, "unit"))
    source = DataSource(data, encoding, decimal, sheet, listed_values(missing, "missing"), condition, *order)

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
        extra += ["method"] * (method != DEFAULT_METHOD) + ["criterion"] * (criterion != DEFAULT_CRITERION)
        extra += list(options)
        if extra:
            raise InputError(
                f"with {argument('model')}, the file's `model` and `estimators` say what to fit; remove `{extra[0]}`"
            )
        loaded = load_plugins(plugins)
        request = ModelFile(model, sampling, loaded)
    elif formula is not None:
        if is_estimated_loss(loss):
            options["loss"], loss = loss, None
        loaded = _plugin_rules(plugins, rule, method)
        blocks = list(map(str, listed_values(suspect, "suspect")))
        terms = " + ".join(map(str, listed_values(controls, "controls")))
        targets = focus if callable(focus) else [each for each in listed_values(focus, "focus") if each != ""]
        choices = Choices(method, rule, criterion, options, loaded)
        request = Formula(formula, blocks, terms, sampling, choices, targets, loss)
    else:
        raise InputError(f"give a formula, or else a YAML file with {argument('model')}")
    with _weights_as_a_column(weights), on_users_data(), request.located():
        return result_of(Fitted(request, source, level, loaded))
