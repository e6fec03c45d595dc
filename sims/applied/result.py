"""The result of `sims.fit`, and its forms as text, JSON, CSV and LaTeX."""

import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sims.report.tables import Layout, as_latex
from sims.results.csv import as_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Summary(str):
    """Text that shows itself unquoted. Calling it is allowed too, as with statsmodels' `summary()`."""

    def __repr__(self) -> str:
        return str(self)

    def __call__(self) -> "Summary":
        return self


def _json_ready(value: Any) -> Any:
    """Plain Python, with null for what is not finite."""
    if isinstance(value, dict):
        return {str(key): _json_ready(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_json_ready(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


@dataclass(frozen=True, repr=False)
class FitResult:
    """Tables have a row per coefficient and a column per estimator: valid, full, averaged and selected.

    Attributes
    ----------
    nobs, dropped : rows used, and rows left out for missing values.
    std_errors : NaN after averaging and selection, where no standard error describes the estimate.
    lower, upper : the intervals' ends, valid after averaging and selection too.
    weight : the full estimator's share in the average.
    selected, criteria : the chosen candidate, and every candidate's score; the lowest wins.
    j_tests, first_stage : by estimator. The J statistic is NaN for an exactly identified model.
    dominance, gain_ratio : whether tr(A) ≥ 4ρmax(A) holds in this sample, and tr(A)/ρmax(A).
    two_step : the coefficient whose averaged interval is Shi's two-step one. The others are Tian's conservative ones.
    singles : with many_iv, each exactly identified estimate with its standard error and weight.
    """

    nobs: int
    dropped: int
    method: str
    errors: str
    rule: str
    criterion: str
    focus: str | None
    level: float
    params: pd.DataFrame
    std_errors: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    notes: list[str]
    weight: float | None = None
    selected: str | None = None
    criteria: pd.Series | None = None
    dominance: bool | None = None
    gain_ratio: float | None = None
    two_step: str | None = None
    j_tests: pd.DataFrame = field(default_factory=pd.DataFrame)
    first_stage: pd.DataFrame = field(default_factory=pd.DataFrame)
    singles: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return str(self.summary)

    def _heading(self) -> str:
        missing = f"{self.dropped:,} row{'s' * (self.dropped != 1)} with missing values left out"
        return f"{self.method.upper()} on {self.nobs:,} observations ({missing}). Errors: {self.errors}."

    def _rows(self) -> list[list[str]]:
        rows = []
        for name in self.params.index:
            ends = zip(self.lower.loc[name], self.upper.loc[name], strict=True)
            rows.append([name, *(f"{value:.6g}" for value in self.params.loc[name])])
            rows.append(["", *(f"({value:.4g})" if np.isfinite(value) else "" for value in self.std_errors.loc[name])])
            rows.append(["", *(f"[{low:.4g}, {high:.4g}]" for low, high in ends)])
        return rows

    def _diagnostics(self) -> list[str]:
        lines = []
        if self.criteria is not None:
            aim = f"the MSE of {self.focus}" if self.focus else "the summed MSE of all coefficients (see --focus)"
            robust, efficient = ("series", "linear") if self.method == "series" else ("valid", "full")
            scores = ", ".join(f"{name} {value:.5g}" for name, value in self.criteria.items())
            kind = f"two-step for {self.two_step} and conservative otherwise" if self.two_step else "conservative"
            verdict = (
                "holds: averaging cannot raise the asymptotic risk"
                if self.dominance
                else "does not hold: averaging can also raise the risk"
            )
            lines += [
                f"Weight: {self.weight:.4f} on the {efficient} estimate, the rest on the {robust} one; {self.rule} aims at {aim}.",
                f"Selected: {self.selected}, which has the lowest {self.criterion.upper()} ({scores}).",
                f"Intervals after averaging and selection allow for the data-driven choice; they are {kind}.",
                f"Dominance condition tr(A) ≥ 4ρmax(A) {verdict} (ratio {self.gain_ratio:.2f}; it needs 4 or more coefficients).",
            ]
        for name, test in self.j_tests.iterrows():
            if not test["df"]:
                lines.append(f"J, {name}: none, because the model is exactly identified.")
            elif np.isnan(test["statistic"]):
                lines.append(f"J, {name}: not available, because the moments' covariance is singular.")
            else:
                found = f"{test['statistic']:.4f} on {test['df']:.0f} degrees of freedom, p = {test['p_value']:.4f}"
                lines.append(f"J, {name}: {found}; a small p speaks against the instruments.")
        for (name, regressor), stage in self.first_stage.iterrows():
            strength = "not available" if np.isnan(stage["f_stat"]) else f"{stage['f_stat']:.2f}"
            found = (
                f"F = {strength}, partial R² = {stage['partial_r2']:.4f}; below about 10, F signals weak instruments"
            )
            lines.append(
                f"First stage of {regressor}, {name}: {'it is its own instrument' if np.isinf(stage['f_stat']) else found}."
            )
        if self.method == "series":
            lines.append("`valid` is the series estimate and `full` the linear regression.")
        return lines + self.notes

    @property
    def summary(self) -> Summary:
        rows = [["", *self.params.columns], *self._rows()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "   ".join(
                [row[0].ljust(widths[0]), *(cell.rjust(width) for cell, width in zip(row[1:], widths[1:], strict=True))]
            )
            for row in rows
        ]
        key = f"Under each estimate: (standard error) and [{100 * self.level:g}% interval]."
        singles = (
            [] if self.singles is None else ["", "Single estimators:", textwrap.indent(self.singles.to_string(), "  ")]
        )
        return Summary(
            "\n".join([self._heading(), "", *map(str.rstrip, lines), "", key, *self._diagnostics(), *singles])
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per estimator and coefficient."""
        tables = {"estimate": self.params, "std_error": self.std_errors, "lower": self.lower, "upper": self.upper}
        frame = pd.DataFrame({key: table.unstack() for key, table in tables.items()})
        return (
            frame.rename_axis(["estimator", "coefficient"]).reset_index().assign(nobs=self.nobs, dropped=self.dropped)
        )

    def to_dict(self) -> dict[str, Any]:
        """What `--format json` prints."""
        estimators = {}
        for name in self.params:
            intervals = {key: [self.lower.at[key, name], self.upper.at[key, name]] for key in self.params.index}
            entry = {
                "params": self.params[name].to_dict(),
                "std_errors": self.std_errors[name].to_dict(),
                "intervals": intervals,
            }
            if name in self.j_tests.index:
                test = self.j_tests.loc[name]
                entry["j"] = test.to_dict() | {"df": int(test["df"])} if test["df"] else None
            if len(self.first_stage) and name in self.first_stage.index.get_level_values(0):
                entry["first_stage"] = self.first_stage.loc[name].to_dict("index")
            estimators[name] = entry
        found = {key: getattr(self, key) for key in ("nobs", "dropped", "method", "errors", "focus", "level", "notes")}
        if self.criteria is not None:
            found |= {
                key: getattr(self, key)
                for key in ("rule", "weight", "criterion", "selected", "dominance", "gain_ratio")
            }
            found["criteria"] = self.criteria.to_dict()
        if self.singles is not None:
            found["singles"] = self.singles.reset_index().to_dict("records")
        return dict(_json_ready(found | {"estimators": estimators}))

    def to_latex(self) -> str:
        note = f"Standard errors are in parentheses and {100 * self.level:g}% intervals in brackets. {' '.join(self._diagnostics())}"
        return as_latex(Layout(self._heading(), note, [""], [list(self.params.columns)], self._rows()))

    def to_csv(self) -> str:
        return as_csv(self.to_frame())

    def plot(self) -> "Figure":
        """Estimates with their intervals; with many_iv, the single estimates against their standard errors."""
        from sims.applied import plots

        if self.singles is not None:
            return plots.singles_plot(self.singles, self.params["valid"])
        shown = [self.focus] if self.focus else self.params.index
        return plots.interval_plot(self.params.loc[shown], self.lower, self.upper, self.level)
