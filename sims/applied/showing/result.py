"""The result of `sims.fit`, and its forms as text, JSON, CSV and LaTeX."""

import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sims.applied.showing.risk import AverageRisk
from sims.errors import InputError
from sims.results.csv import as_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MOST_DUMMIES = 8


class Summary(str):
    """Text that shows itself unquoted. Calling it is allowed too, as with statsmodels' `summary()`."""

    def __repr__(self) -> str:
        return str(self)

    def __call__(self) -> "Summary":
        return self


def _interval_as_text(low: float, high: float) -> str:
    if np.isnan(low):
        return ""
    return "empty" if low > high else f"[{low:.4g}, {high:.4g}]"


def _json_ready(value: Any) -> Any:
    """Plain Python, with null for what is not finite."""
    if isinstance(value, dict):
        return {str(key): _json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_ready(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


@dataclass(frozen=True, repr=False)
class FitResult:
    """Tables have a row per coefficient and a column per estimator: valid, full, averaged and selected, or a model's own.

    Attributes
    ----------
    nobs, dropped : rows used; and rows left out for a missing value, a weight of zero or as singletons.
    std_errors : NaN after averaging and selection, where no standard error describes the estimate.
    lower, upper : the intervals' ends, valid after averaging and selection too.
    weight : for a formula, the full estimator's share in the average.
    selected, criteria : for a formula, the chosen candidate and every candidate's score; the lowest wins.
    j_tests, first_stage : by estimator. The J statistic is NaN for an exactly identified model.
    dominance, gain_ratio : whether tr(A) ≥ 4ρmax(A) holds in this sample, and tr(A)/ρmax(A).
    two_step : the coefficient whose averaged interval is Shi's two-step one. The others are Tian's conservative ones.
    guarantee : whether Cheng, Liao and Shi's theorem, or Shi's, covers this average, and its condition holds in this sample.
    anderson_rubin : the endogenous regressor → the pieces of its set in the (first) valid model, which may be unbounded.
    diagnostics : by estimator, such as the series' degree.
    combinations : for each average and selection, the weight of each member.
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
    notes: list[str] = field(default_factory=list)
    weight: float | None = None
    selected: str | None = None
    criteria: pd.Series | None = None
    dominance: bool | None = None
    gain_ratio: float | None = None
    two_step: str | None = None
    j_tests: pd.DataFrame = field(default_factory=pd.DataFrame)
    first_stage: pd.DataFrame = field(default_factory=pd.DataFrame)
    singles: pd.DataFrame | None = None
    guarantee: bool = False
    anderson_rubin: dict[str, list[tuple[float, float]] | None] = field(default_factory=dict)
    diagnostics: dict[str, dict[str, float]] = field(default_factory=dict)
    combinations: dict[str, dict[str, float]] = field(default_factory=dict)
    # What the summary needs: the focus, each term's dummies, the kinds of interval, and what an estimator's name stands for.
    targets: list[str] = field(default_factory=list)
    dummies: dict[str, list[str]] = field(default_factory=dict)
    interval_kinds: dict[str, str] = field(default_factory=dict)
    meanings: dict[str, str] = field(default_factory=dict)
    _anderson_rubin_sets: dict[str, dict[str, Any]] = field(default_factory=dict)
    _heading: str = ""
    _findings: list[str | AverageRisk] = field(default_factory=list)
    _risks: dict[str, AverageRisk] = field(default_factory=dict)

    @property
    def max_gain(self) -> float | None:
        """The most by which the first average of two can lower the risk, as a share of the robust estimate's."""
        return next((each.max_gain for each in self._risks.values()), None)

    @property
    def max_loss(self) -> float | None:
        """The most by which it can raise the risk. Both are None for a rule that reads J or residuals, or is a plug-in."""
        return next((each.max_loss for each in self._risks.values()), None)

    def __repr__(self) -> str:
        return str(self.summary)

    def _folded(self) -> dict[str, list[str]]:
        """The long lists of dummies, which a summary leaves out."""
        others = {term: [name for name in names if name not in self.targets] for term, names in self.dummies.items()}
        return {term: names for term, names in others.items() if len(names) > _MOST_DUMMIES}

    def _rows(self) -> list[list[str]]:
        """Three for each coefficient, the focus first."""
        hidden, rows = {name for names in self._folded().values() for name in names}, []
        shown = [
            name for name in (*self.targets, *self.params.index) if name in self.params.index and name not in hidden
        ]
        for name in dict.fromkeys(shown):
            rows.append([name, *("" if np.isnan(value) else f"{value:.6g}" for value in self.params.loc[name])])
            rows.append(["", *(f"({value:.4g})" if np.isfinite(value) else "" for value in self.std_errors.loc[name])])
            rows.append(["", *map(_interval_as_text, self.lower.loc[name], self.upper.loc[name])])
        return rows

    def _sentences(self) -> list[str]:
        folded = [
            f"{term}: {len(names):,} dummies are not shown; the CSV and JSON forms have them."
            for term, names in self._folded().items()
        ]
        return [*folded, *map(str, self._findings), *self.notes]

    @property
    def summary(self) -> Summary:
        rows = [["", *self.params.columns], *self._rows()]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        table = ["   ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]).rstrip() for row in rows]
        centred = ", centred on it" + " unless said below" * bool(self.interval_kinds)
        key = f"Under each estimate: (standard error) and [{100 * self.level:g}% interval]{centred}."
        lines = [self._heading, "", *table, "", key, *self._sentences()]
        if self.singles is not None:
            lines += ["", "Single estimators:", textwrap.indent(self.singles.to_string(), "  ")]
        return Summary("\n".join(lines))

    def to_frame(self) -> pd.DataFrame:
        """One row per estimator and coefficient."""
        tables = {"estimate": self.params, "std_error": self.std_errors, "lower": self.lower, "upper": self.upper}
        frame = pd.DataFrame({key: table.unstack() for key, table in tables.items()}).dropna(subset="estimate")
        return (
            frame.rename_axis(["estimator", "coefficient"]).reset_index().assign(nobs=self.nobs, dropped=self.dropped)
        )

    def _entry(self, name: str) -> dict[str, Any]:
        own = self.params[name].dropna().index
        entry: dict[str, Any] = {
            "params": self.params.loc[own, name].to_dict(),
            "std_errors": self.std_errors.loc[own, name].to_dict(),
            "intervals": {key: [self.lower.at[key, name], self.upper.at[key, name]] for key in own},
        }
        if name in self.j_tests.index:
            test = self.j_tests.loc[name]
            entry["j"] = test.to_dict() | {"df": int(test["df"])} if test["df"] else None
        if len(self.first_stage) and name in self.first_stage.index.get_level_values(0):
            entry["first_stage"] = self.first_stage.loc[name].to_dict("index")
        further: dict[str, dict[str, Any]] = {
            "diagnostics": self.diagnostics,
            "weights": self.combinations,
            "anderson_rubin": self._anderson_rubin_sets,
        }
        if name in self._risks:
            entry |= {"max_gain": self._risks[name].max_gain, "max_loss": self._risks[name].max_loss}
        return entry | {key: found[name] for key, found in further.items() if found.get(name)}

    def to_dict(self) -> dict[str, Any]:
        """What `--format json` prints."""
        found = {key: getattr(self, key) for key in ("nobs", "dropped", "method", "errors", "focus", "level", "notes")}
        if self.criteria is not None:
            keys = ("rule", "weight", "criterion", "selected", "dominance", "gain_ratio", "guarantee")
            found |= {key: getattr(self, key) for key in keys} | {"criteria": self.criteria.to_dict()}
        if self.singles is not None:
            found["singles"] = self.singles.reset_index().to_dict("records")
        return dict(_json_ready(found | {"estimators": {name: self._entry(name) for name in self.params}}))

    def to_latex(self) -> str:
        """The summary's table, with its sentences as a note."""
        from sims.report.tables import TableLayout, as_latex

        key = f"Standard errors are in parentheses and {100 * self.level:g}% intervals in brackets."
        note = " ".join([key, *self._sentences()])
        return as_latex(TableLayout(self._heading, note, [""], [list(self.params.columns)], self._rows()))

    def to_csv(self) -> str:
        """`to_frame`, as text."""
        return as_csv(self.to_frame())

    def plot(self) -> "Figure":
        """Estimates with their intervals; with many_iv, the single estimates against their standard errors."""
        from sims.applied.showing import plots

        if self.singles is not None:
            return plots.singles_plot(self.singles, self.params.iloc[:, 0])
        shown = self.targets or self.params.index
        return plots.interval_plot(self.params.loc[shown], self.lower, self.upper, self.level)

    def plot_risk(self) -> "Figure":
        """Each average's risk against the bias, in its most and its least favourable direction."""
        from sims.applied.showing import plots

        curves = {name: each.limit.curves() for name, each in self._risks.items() if each.limit}
        if not curves:
            if any(each.has_no_loss for each in self._risks.values()):
                raise InputError(
                    "nothing is gained at the estimated covariances, so the loss `gain` has no risk to plot"
                )
            raise InputError(
                "the risk is plotted for an average of two by a built-in rule that reads no J statistic or residuals; "
                "add --suspect, or choose such a rule"
            )
        return plots.directions_plot(curves)
