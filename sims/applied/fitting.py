"""`sims.fit`: the estimators of the simulations, on one data set."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from dgp.errors import DesignError, suggest
from estimators.dependence import INDEPENDENT, Clusters
from estimators.least_squares import LeastSquaresFit
from estimators.linalg import Array, dot, finite, whiten
from estimators.many import ManyInstrumentFit, singles_table
from sims.applied.columns import model_columns
from sims.applied.combining import check_level
from sims.applied.files import column_name, read_data
from sims.applied.formula import split_formula
from sims.applied.problem import Problem, instrumental_problem, partially_linear_problem
from sims.applied.result import FitResult
from sims.errors import InputError
from sims.estimation.estimation import Estimation
from sims.estimation.methods import METHODS
from sims.estimation.resolving import lined_up, read_methods

OFFERED = {name: kind for name, kind in METHODS.items() if kind.needs.instruments or kind.needs.controls}
_FEW_CLUSTERS, _TWO_STEP_DRAWS = 30, 20_000
_SINGULAR_REMEDY = (
    "Usual causes are instruments unrelated to a regressor, a dummy or interaction that is non-zero in very few rows, "
    "and fewer clusters than instruments. Merge rare categories, or use --method 2sls"
)


def _frame(data: Any, wanted: Sequence[str], encoding: str | None, sheet: str | None) -> pd.DataFrame:
    if isinstance(data, str | Path):
        return read_data(Path(data), wanted, encoding, sheet)
    if isinstance(data, pd.DataFrame):
        return data
    if not isinstance(data, Mapping):
        raise InputError(f"the data must be a DataFrame, a dict of arrays or a file's path, not {type(data).__name__}")
    columns = {name: np.squeeze(values) if np.ndim(values) == 2 else values for name, values in data.items()}
    if len({np.shape(values) for values in columns.values()}) != 1 or any(
        np.ndim(values) != 1 for values in columns.values()
    ):
        shapes = ", ".join(f"{name} {np.shape(values)}" for name, values in data.items())
        raise InputError(f"each array must be one column, and all of one length; the shapes are {shapes}")
    return pd.DataFrame(columns)


def _section(
    problem: Problem, method: str, rule: str, criterion: str, options: dict[str, Any]
) -> dict[str, dict[str, Any]]:
    """The `estimators` section that a study would have."""
    section: dict[str, dict[str, Any]] = {"valid": {"method": method, **options}}
    if method == "series":
        section["full"] = {"method": "ols", "errors": options.get("errors", "hc0")}
        among: dict[str, Any] = {"among": ["valid", "full"]}
    elif problem.layout.blocks:
        section["full"] = {**section["valid"], "use_suspect": True}
        among = (
            {"among": ["valid", "full"]} if len(problem.layout.blocks) == 1 else {"among": "subsets", "base": "valid"}
        )
    else:
        return section
    pair = {
        "method": "average",
        "robust": "valid",
        "efficient": "full",
        "draws": _TWO_STEP_DRAWS,
        "interval": "conservative",
    }
    section["averaged"] = pair | {"rule": rule} | ({"clip": True} if rule == "general" else {})
    section["selected"] = {"method": "select", "rule": criterion, "interval": "conservative", **among}
    return section


def _estimation(problem: Problem, method: str, rule: str, criterion: str, options: dict[str, Any]) -> Estimation:
    methods = read_methods(_section(problem, method, rule, criterion, options), None, {})
    return Estimation(lined_up(methods, problem.layout), {problem.layout: problem.sample})


def _require_estimates(estimation: Estimation, notes: list[str]) -> None:
    for name, spec in sorted(estimation.lineup.methods.items(), key=lambda item: bool(item[1].members)):
        fitted = estimation.fit(name)
        happened = [note for note in fitted.notes if note.where.any()]
        if not finite(fitted.params, 1).all():
            remedy = "Lower the `degree`, or name fewer `variables`" if spec.needs.controls else _SINGULAR_REMEDY
            cause = next((note.message for note in happened if note.fatal), "the estimate is not finite")
            raise InputError(f"the estimator `{name}` cannot be computed: {cause}. {remedy}.")
        notes += [f"{name}: {note.message}." for note in happened if not note.fatal]


def _first_stage(problem: Problem, suspects: tuple[int, ...]) -> dict[str, dict[str, float]]:
    """For each endogenous regressor, the robust F statistic of the excluded instruments and their partial R²."""
    sample, found = problem.sample, {}
    z, shared = sample.moments(suspects).z, len(sample.exogenous)
    for name, column in problem.endogenous.items() if z.shape[-1] < sample.n else ():
        x = column[None, None]
        stage = LeastSquaresFit(x, z, np.eye(z.shape[-1])[shared:], dependence=sample.dependence)
        before = LeastSquaresFit(x, z[..., :shared]).residuals if shared else x
        left = (dot(stage.residuals, stage.residuals) / dot(before, before)).item()
        wald = np.inf if left < 1e-16 else (whiten(stage.cov, stage.params[..., None]) ** 2).sum()
        found[name] = {"f_stat": wald / (z.shape[-1] - shared), "partial_r2": 1 - left}
    return found


def _j_test(estimation: Estimation, name: str) -> dict[str, float]:
    fitted = estimation.fit(name)
    statistic = fitted.j_stat.item() if fitted.j_df else np.nan
    return {"statistic": statistic, "df": fitted.j_df, "p_value": special.chdtrc(fitted.j_df, statistic)}


def _intervals(estimation: Estimation, problem: Problem, name: str, level: float, two_step: bool) -> Array:
    ends = np.stack(estimation.interval(name, level, problem.everything))[:, 0, 0]
    if name == "averaged" and two_step:
        method = estimation.lineup.methods[name].model_copy(update={"interval": "two_step"})
        ends[:, problem.names.index(problem.targets[0])] = np.ravel(
            method.confidence_interval(estimation, name, level, problem.layout.focus)
        )
    return ends


def _result(estimation: Estimation, problem: Problem, level: float, described: dict[str, Any]) -> FitResult:
    shown = estimation.lineup.shown
    base = [name for name in shown if not estimation.lineup.methods[name].members]
    two_step = "averaged" in shown and len(problem.targets) == 1 and described["rule"] != "j_pretest"
    ends = {name: _intervals(estimation, problem, name, level, two_step) for name in shown}

    def table(columns: Mapping[str, Array]) -> pd.DataFrame:
        return pd.DataFrame(dict(columns), index=problem.names).reindex(columns=shown)

    extra: dict[str, Any] = {}
    if described["method"] != "series":
        stages = {name: _first_stage(problem, estimation.lineup.suspects(name)) for name in base}
        rows = {(name, regressor): row for name, stage in stages.items() for regressor, row in stage.items()}
        extra["first_stage"] = pd.DataFrame.from_dict(rows, orient="index")
    if isinstance(many := estimation.fit("valid"), ManyInstrumentFit):
        blocks = [" + ".join(block) for block in np.reshape(problem.excluded, (-1, len(problem.endogenous)))]
        index = pd.MultiIndex.from_product([blocks, problem.endogenous], names=["instrument", "coefficient"])
        extra["singles"] = pd.DataFrame(singles_table(many.singles, many.single_cov, many.weights), index=index)
    elif estimation.lineup.methods["valid"].offers.j:
        extra["j_tests"] = pd.DataFrame.from_dict({name: _j_test(estimation, name) for name in base}, orient="index")
    if "averaged" in shown:
        averaged, selected = estimation.combined("averaged"), estimation.combined("selected")
        candidates, pair = estimation.lineup.methods["selected"].members, averaged.pair
        extra |= {
            "weight": averaged.weight.item(),
            "selected": candidates[selected.choice.item()],
            "criteria": pd.Series(selected.scores.ravel(), index=candidates, name=described["criterion"]),
            "dominance": bool(pair.dominates.item()),
            "gain_ratio": (pair.gain / pair.top_gain).item(),
            "two_step": problem.targets[0] if two_step else None,
        }
    return FitResult(
        nobs=problem.sample.n,
        params=table({name: problem.everything.value(estimation.fit(name).params)[0, 0] for name in shown}),
        std_errors=table({name: estimation.standard_errors(name, problem.everything)[0, 0] for name in base}),
        lower=table({name: each[0] for name, each in ends.items()}),
        upper=table({name: each[1] for name, each in ends.items()}),
        level=level,
        notes=problem.notes,
        **described,
        **extra,
    )


def _continuous_controls(problem: Problem) -> list[str]:
    """Powers of a dummy repeat it, so dummies enter linearly."""
    columns = zip(problem.layout.columns, problem.sample.x[0, 0].T, strict=True)
    return [name for name, values in columns if name not in problem.names and len(np.unique(values)) > 2]


def _cluster_column(cluster: str | Sequence[str] | None) -> list[str]:
    names = [] if cluster is None else [cluster] if isinstance(cluster, str) else list(cluster)
    if len(names) > 1:
        raise InputError("errors can be clustered by one column only, named as text; two-way clustering is not offered")
    return [column_name(name).strip("`") for name in names]


def _check_clusters(problem: Problem, options: Mapping[str, Any]) -> None:
    if (clusters := problem.sample.dependence).independent:
        return
    if options.get("errors", "hc0") != "hc0":
        raise InputError("clustered errors take no `errors` option; remove one or the other")
    if clusters.count(0) <= max(len(problem.targets), 2):
        raise InputError(
            f"{clusters.count(0)} clusters are too few to estimate the covariance; cluster at a finer level or not at all"
        )
    if clusters.count(0) < _FEW_CLUSTERS:
        problem.notes.append(
            f"With only {clusters.count(0)} clusters, the errors and intervals are probably too small."
        )


def fit(
    data: pd.DataFrame | Mapping[str, Any] | str | Path,
    formula: str,
    suspect: str | Sequence[str] | None = None,
    *,
    method: str = "2sls",
    focus: str | None = None,
    cluster: str | Sequence[str] | None = None,
    controls: str | None = None,
    rule: str | None = None,
    criterion: str = "fmsc",
    level: float = 0.95,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    **options: Any,
) -> FitResult:
    """Fit the valid model and, given suspect instruments, the full, averaged and selected ones.

    Parameters
    ----------
    data : a DataFrame, a dict of one-dimensional arrays, or a file.
    formula : as in linearmodels, ``"y ~ 1 + x1 + [x2 ~ z1 + z2]"``. There is no constant without the 1.
    suspect : terms that may be invalid instruments; a list gives blocks, and every subset of them is a candidate.
    method : 2sls, gmm, cue, el, et, many_iv, or series, which is averaged with OLS and needs `controls`.
    focus : the coefficient whose MSE the weight and the selection aim at. By default, the sum over all of them.
    cluster : a column to cluster the errors by. Without it they are robust to heteroskedasticity.
    rule, criterion : how to average (empirical_optimal, or general for series and many_iv) and how to select.
    encoding, decimal, sheet : for a file that leaves them open.
    options : those of the method in a study's YAML, such as ``first_step="2sls"``.
    """
    if method not in OFFERED:
        raise InputError(f"unknown method `{method}`. {suggest(method, OFFERED)}")
    check_level(level)
    if controls and method != "series":
        raise InputError("--controls belongs to --method series; put other exogenous regressors in the formula")
    if fixed := {"use_suspect", "bounds"} & set(options):
        raise InputError(f"the option `{min(fixed)}` is set by the fit itself; remove it")
    blocks, by = [suspect] if isinstance(suspect, str) else list(suspect or ()), _cluster_column(cluster)
    texts = " + ".join([formula, *blocks, controls or ""])
    wanted = [
        *split_formula(formula, blocks, controls or "").names,
        *map(column_name, re.split(r"[~+\[\]]", texts)),
        *by,
    ]
    frame = _frame(data, [name for name in wanted if name and not name.isdigit()], encoding, sheet)
    parts = split_formula(formula, blocks, controls or "", [column_name(name) for name in frame.columns])
    labels_only = {name for name in by if name not in parts.names}
    complete, dropped = model_columns(
        frame, list(dict.fromkeys(parts.names + by)), parts.categorical | labels_only, decimal
    )
    clusters = Clusters(pd.factorize(complete[by[0]])[0]) if by else INDEPENDENT
    focus = focus and column_name(focus)
    try:
        with np.errstate(all="ignore"):
            if method == "series":
                problem = partially_linear_problem(parts, complete, focus, clusters)
                options.setdefault("variables", _continuous_controls(problem))
            else:
                problem = instrumental_problem(parts, complete, focus, clusters, rotate=method != "many_iv")
            _check_clusters(problem, options)
            for name in sorted(set(frame.attrs.get("labelled", ())) & set(parts.names) - parts.categorical):
                problem.notes.append(
                    f"`{name}` has value labels but is used as a number; write C({name}) for categories."
                )
            chosen = rule or ("general" if method in ("series", "many_iv", "liml", "jive") else "empirical_optimal")
            estimation = _estimation(problem, method, chosen, criterion, options)
            if (
                method == "2sls"
                and not rule
                and "averaged" in estimation.lineup.methods
                and not finite(estimation.fit("averaged").params, 1).all()
            ):
                problem.notes.append(
                    "The moments' covariance is singular, so the weight is Shi's, which does not invert it."
                )
                chosen, estimation = "general", _estimation(problem, method, "general", criterion, options)
            _require_estimates(estimation, problem.notes)
            errors = f"clustered by {by[0]} ({clusters.count(0)} clusters)" if by else options.get("errors", "robust")
            described = {"method": method, "rule": chosen, "criterion": criterion, "errors": errors}
            return _result(estimation, problem, level, described | {"dropped": dropped, "focus": focus})
    except DesignError as error:
        raise InputError(f"{'.'.join(map(str, error.place[1:]))}: {error}") from None
