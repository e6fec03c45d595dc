"""A fit from a formula: the valid model and, given suspects, the full, averaged and selected ones."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from estimators.fitting.fit import Errors
from estimators.inference import weak_instruments
from estimators.models.linear_moments import LinearMoments
from estimators.numerics.linalg import Array, dot, inverse, matvec
from sims.applied.compiling.choices import Choices
from sims.applied.compiling.focus import Aim
from sims.applied.compiling.formula import split_formula
from sims.applied.fitting.problem import Problem, instrumental_problem, partially_linear_problem
from sims.applied.fitting.table import Table
from sims.applied.reading.columns import Uses
from sims.applied.reading.files import column_name
from sims.applied.reading.request import DataSource, Sampling, errors_in_words, few_clusters
from sims.applied.showing import estimates
from sims.applied.showing.result import FitResult
from sims.errors import InputError
from sims.estimation.estimation import Estimation
from sims.estimation.identified import Identified
from sims.estimation.method import OnSample
from sims.estimation.methods.average import Average


def read_table(
    source: DataSource, formula: str, blocks: Sequence[str], controls: str, sampling: Sampling
) -> tuple[Table, int, list[str]]:
    """With the number of rows that lack a value, and the notes so far."""
    weights = [sampling.weights] if sampling.weights else []
    words = map(column_name, re.split(r"[~+\[\]]", " + ".join([formula, *blocks, controls])))
    wanted = [*split_formula(formula, blocks, controls).names, *words, *sampling.groups, *weights]
    frame = source.frame([name for name in wanted if name and not name.isdigit()])
    parts = split_formula(formula, blocks, controls, list(frame.columns))
    columns, rows = source.read(frame, Uses([*parts.outside_c, *weights], [*parts.categorical, *sampling.groups]))
    table = Table(parts, columns, rows, sampling, constant=bool(controls))
    return table, rows.dropped, [*parts.notes, *columns.notes, *rows.notes, *table.notes]


class _Fitted:
    def __init__(self, problem: Problem, choices: Choices, level: float) -> None:
        self.problem, self.level, estimator_set = problem, level, choices.estimator_set(problem)
        self.on, self.methods = Estimation(estimator_set, {problem.spec: problem.sample}), estimator_set.methods
        self.base = [name for name in estimator_set.shown if not self.methods[name].members]
        self.error_kind = cast(Errors, cast(OnSample, self.methods["valid"]).error_kind)
        self.average = cast(Average | None, self.methods.get("averaged"))
        told = self.average.interval if self.average and "interval" in choices.options else None
        usable = (
            self.average and len(problem.targets) == 1 and not (self.average.entry.uses_j or self.average.on_simplex)
        )
        #: The kind of the average's interval for the targets. For the other coefficients it is conservative.
        self.target_interval = told or ("two_step" if usable else "conservative")

    def table(self, name: str) -> pd.DataFrame:
        problem, averaged = self.problem, name == "averaged"
        table = estimates.focused_table(
            self.on, name, self.level, problem.everything, problem.names, "conservative" if averaged else None
        )
        table[["params", "lower", "upper"]] += problem.offset[:, None]
        if (averaged and self.target_interval != "conservative") or problem.spec.focus.function:
            kind = self.target_interval if averaged else None
            targets = estimates.focused_table(self.on, name, self.level, problem.spec.focus, problem.targets, kind)
            table = estimates.with_targets(table, targets)
        return table

    def _first_stage(self, name: str) -> dict[tuple[str, str], dict[str, float]]:
        """The robust F statistic of the excluded instruments, their partial R², and with several regressors the conditional F."""
        sample, shared = self.problem.sample, len(self.problem.sample.exogenous)
        z = sample.moments(self.on.estimator_set.suspects(name)).z
        if not self.problem.endogenous or z.shape[-1] + sample.absorbed >= sample.n:
            return {}
        # The sample's columns after the exogenous ones are orthogonal to those, and span the endogenous regressors' rest.
        units = np.linalg.inv(cast(Array, self.problem.spec.to_shared))[shared:, shared:]
        moments = LinearMoments(
            sample.y, sample.x[..., shared:] @ units, z[..., shared:], sample.dependence, sample.absorbed + shared
        )
        found = {}
        for j, regressor in enumerate(self.problem.endogenous):
            x, sums = moments.x[..., j], moments.zx[..., j]
            row = {"f_stat": weak_instruments.first_stage_wald(x, moments, "hc0") / moments.z.shape[-1]}
            row["partial_r2"] = np.minimum(dot(sums, matvec(inverse(moments.zz), sums)) / dot(x, x), 1)
            if len(self.problem.endogenous) > 1:
                row["conditional_f"] = weak_instruments.conditional_f(moments, j, self.error_kind)
            found[name, regressor] = {key: value.item() for key, value in row.items()}
        return found

    def first_stages(self) -> pd.DataFrame:
        return pd.DataFrame.from_dict(
            {key: row for name in self.base for key, row in self._first_stage(name).items()}, orient="index"
        )

    def anderson_rubin(self) -> dict[str, list[tuple[float, float]] | None]:
        spec = self.problem.spec
        if spec.endogenous != 1 or spec.valid + spec.absorbed >= spec.n:
            return {}
        column, region = cast(Identified, self.methods["valid"]).anderson_rubin(self.on, "valid", self.level)
        unit = spec.shared(np.eye(len(spec.columns)))[column, column]
        return {spec.columns[column]: estimates.pieces(replace(region, low=region.low * unit, high=region.high * unit))}

    def singles(self) -> pd.DataFrame | None:
        if (table := self.on.fit("valid").single_estimates) is None:
            return None
        blocks = [" + ".join(block) for block in np.reshape(self.problem.excluded, (-1, len(self.problem.endogenous)))]
        return pd.DataFrame(
            table,
            index=pd.MultiIndex.from_product([blocks, self.problem.endogenous], names=["instrument", "coefficient"]),
        )

    def with_combinations(self, result: FitResult) -> FitResult:
        if self.average is None:
            return result
        averaged, selected, candidates = (
            self.on.combined("averaged"),
            self.on.selected("selected"),
            self.methods["selected"].members,
        )
        pair = averaged.pair
        return replace(
            result,
            weight=averaged.weight.item(),
            selected=candidates[selected.choice.item()],
            criteria=pd.Series(selected.scores.ravel(), index=candidates, name=result.criterion),
            dominance=bool(pair.dominates.item()),
            gain_ratio=(pair.gain / pair.top_gain).item(),
            guarantee=bool(pair.dominates.item()) and self.average.can_dominate(self.on.estimator_set),
            two_step=self.problem.targets[0] if self.target_interval == "two_step" else None,
            interval_kinds={"averaged": self.target_interval, "selected": "conservative"},
        )


def _advice(table: Table, fitted: _Fitted, aim: Aim) -> list[str]:
    problem, sampling, notes = fitted.problem, table.sampling, []
    if fitted.average and aim.focus is None and aim.loss is None and len(problem.targets) > 1:
        notes.append(
            "Without --focus the weight and the selection depend on the variables' units and origin; name one."
        )
    if sampling.absorb:
        levels = " and ".join(f"{name} ({table.codes[name].max() + 1:,} levels)" for name in sampling.absorb)
        notes.append(f"The effects of {levels} are absorbed, with the constant.")
    if sampling.cluster is None and fitted.error_kind == "hc0" and table.absorbed > table.n / 20:
        notes.append(
            "The effects use many degrees of freedom, which these errors ignore, so they are too small; use --cluster, or errors=hc1."
        )
    return notes + ([f"The rows are weighted by {sampling.weights}."] if sampling.weights else [])


def fit_formula(
    source: DataSource,
    formula: str,
    blocks: Sequence[str],
    controls: str,
    sampling: Sampling,
    choices: Choices,
    aim: Aim,
    level: float,
) -> FitResult:
    needs = choices.kind.needs
    if controls and not needs.controls:
        raise InputError("--controls belongs to --method series; put other exogenous regressors in the formula")
    table, dropped, notes = read_table(source, formula, blocks, controls, sampling)
    problem = (
        partially_linear_problem(table, aim)
        if needs.controls
        else instrumental_problem(table, aim, not needs.raw_instruments)
    )
    notes += problem.notes + few_clusters(table.dependence, table.n, len(problem.targets))
    fitted = _Fitted(problem, choices, level)
    notes += estimates.require_estimates(fitted.on) + _advice(table, fitted, aim)
    result = FitResult(
        table.n,
        dropped,
        choices.method,
        errors_in_words(table.dependence, table.n, sampling.cluster, fitted.error_kind),
        choices.averaging_rule,
        choices.criterion,
        None if aim.focus is None else ", ".join(problem.targets),
        level,
        *estimates.by_quantity({name: fitted.table(name) for name in fitted.on.estimator_set.shown}),
    )
    return fitted.with_combinations(
        replace(
            result,
            notes=notes,
            j_tests=estimates.j_tests(fitted.on),
            first_stage=fitted.first_stages(),
            singles=fitted.singles(),
            anderson_rubin=fitted.anderson_rubin(),
            diagnostics=estimates.diagnostics(fitted.on),
            targets=[] if aim.focus is None else problem.targets,
            dummies=problem.terms,
            meanings={"valid": "series", "full": "linear"} if needs.controls else {},
        )
    )
