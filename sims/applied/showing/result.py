"""The result of `sims.fit`, as users meet it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from sims.applied.showing.contents import ResultContents, heading_of, interval_pieces, printed_name
from sims.applied.showing.json_form import as_dict
from sims.applied.showing.text_form import as_html, as_text
from sims.errors import InputError, argument
from sims.results.csv import as_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from estimators.averaging.assessment import Assessment


class Summary(str):
    """Text that shows itself unquoted. Calling it is allowed too, as with statsmodels' `summary()`."""

    result: ResultContents

    def __repr__(self) -> str:
        return str(self)

    def __call__(self, controls: bool = False) -> "Summary":
        return _summary(self.result, controls)


def _summary(result: ResultContents, controls: bool) -> Summary:
    text = Summary(as_text(result, controls))
    text.result = result
    return text


@dataclass(frozen=True, repr=False, kw_only=True)
class FitResult(ResultContents):
    """The result of `sims.fit`. It prints as its summary, and in Jupyter as a table.

    Its tables have a column for each estimator: valid, full, averaged and selected, or those of a YAML model.
    In print, a formula's columns are headed by what they are, such as IV and OLS.

    Attributes
    ----------
    params : the estimates, with a row for each coefficient and for a focus that is an expression.
    std_errors : NaN after averaging and selection, where no standard error describes the estimate; and where it rests
        on one row or cluster.
    lower, upper : the intervals' ends, valid after averaging and selection too. Where a coefficient's first-stage F is
        below 10 they are those of its Anderson–Rubin set, and may be infinite.
    p_values : two-sided, of a true value of 0, from the intervals' distribution. NaN wherever the interval does not come
        from a standard error: after averaging and selection, and beside an Anderson–Rubin set or a plug-in's own.
    degrees_of_freedom : those of each interval and p-value that come from Student's t, and NaN for any other.
    cov : an estimator → the covariance matrix of its rows of `params`, as a DataFrame. Averages, selections and plug-ins
        without standard errors have no entry.
    residuals : the outcome less the fitted value, unweighted and net of absorbed effects. It has the data's own index
        and order, with NaN in the rows that an estimator does not use. An average has its members' residuals, averaged
        with its weights, and a selection those of its choice. A column is all NaN for a model of moments or an
        objective, and for an average of models whose outcomes differ.
    nobs, dropped : rows used; and rows left out for a missing value, a weight of zero or as singletons.
    method : that of a formula, or the name of a YAML model's file.
    errors : the kind of standard errors, in words.
    rule, criterion : how a formula averages and selects; empty for a YAML model.
    focus, targets : what the weight and the selection aim at, as text and as a list; None and empty without a focus.
    level : the confidence level of the intervals.
    notes : what was left out or assumed, and what may be wrong, in sentences.
    weight : for a formula, the full estimator's share in the average.
    selected, criteria : for a formula, the chosen candidate and every candidate's score; the lowest wins.
    combinations : each average and selection → the weight of each of its members.
    j_tests : `statistic`, `df` and `p_value` by estimator. The statistic is NaN for an exactly identified model.
    hausman_tests : the same three for Hausman's test on the targets, by the `robust` and the `efficient` estimator of
        each pair that an average or a selection joins.
    first_stage : `f_stat` and `partial_r2` by estimator and endogenous regressor; with several, `conditional_f` too.
    anderson_rubin : the endogenous regressor → the pieces of its set in the (first) valid model, which may be unbounded.
    dominance, gain_ratio : whether tr(A) ≥ 4ρmax(A) holds in this sample, and tr(A)/ρmax(A).
    guarantee : whether Cheng, Liao and Shi's theorem, or Shi's, covers this average, and its condition holds in this sample.
    interval_kinds : an estimator → its interval for the targets, unless that is the default of a single estimator.
    two_step : the coefficient whose averaged interval is Shi's two-step one, if there is one.
    diagnostics : an estimator → numbers of its own, such as the series' degree.
    singles : with many_iv, each exactly identified estimate with its standard error and weight.
    dummies : a term that makes several columns → their names. Printed tables leave out the long lists.
    meanings : with series, what `valid` and `full` stand for.
    """

    @property
    def _averages(self) -> dict[str, "Assessment"]:
        return {name: each for name, each in self._assessments.items() if name not in self._choices}

    @property
    def max_gain(self) -> float | None:
        """The most by which the first average of two can lower the risk, as a share of the robust estimate's."""
        return next((each.max_gain for each in self._averages.values()), None)

    @property
    def max_loss(self) -> float | None:
        """The most by which that average can raise the risk. Both are None for a plug-in, or a rule that reads J or residuals."""
        return next((each.max_loss for each in self._averages.values()), None)

    @property
    def breakdown(self) -> float | None:
        """For one target, the largest `max_bias` up to which the bounded-bias interval of that average's members excludes 0.

        It is infinite if no bias overturns significance. It is None if the interval holds 0 even without a bias, for
        several targets, and under weak instruments.
        """
        return next((each.breakdown for each in self._bias_bounds.values()), None)

    @property
    def summary(self) -> Summary:
        """The focus's estimates, the diagnostics and the notes, as text. `summary(controls=True)` has every coefficient."""
        return _summary(self, controls=False)

    def __repr__(self) -> str:
        return str(self.summary)

    def _repr_html_(self) -> str:
        return as_html(self)

    def to_frame(self) -> pd.DataFrame:
        """A row for each estimator and coefficient: estimate, std_error, lower, upper, nobs, dropped and p_value."""
        tables = {"estimate": self.params, "std_error": self.std_errors, "lower": self.lower, "upper": self.upper}
        frame = pd.DataFrame({key: table.unstack() for key, table in tables.items()})
        frame = frame.assign(nobs=self.nobs, dropped=self.dropped, p_value=self.p_values.unstack())
        return frame.dropna(subset="estimate").rename_axis(["estimator", "coefficient"]).reset_index()

    def to_csv(self) -> str:
        """The rows of `to_frame`, as text."""
        return as_csv(self.to_frame())

    def to_dict(self) -> dict[str, Any]:
        """The command's JSON: plain Python, with None for what is not finite, and without `cov` and `residuals`."""
        return as_dict(self)

    def to_latex(self, digits: int | None = None, controls: bool = True) -> str:
        """One booktabs table for a paper, with the diagnostics as rows and a short note.

        Parameters
        ----------
        digits : the decimals; a p-value has at least 2. By default 3, and more for a coefficient whose standard error
            needs them to show two digits.
        controls : whether it has the coefficients beyond the focus.
        """
        from sims.applied.showing.latex_form import as_latex

        return as_latex(self, digits, controls)

    def plot(self) -> "Figure":
        """Estimates with their intervals; with many_iv, the single estimates against their standard errors."""
        from sims.applied.showing import plots

        if self.singles is not None:
            return plots.singles_plot(self.singles, self.params.iloc[:, 0])
        shown = self.targets or self.params.index
        pieces = [[interval_pieces(self, name, each) or [] for each in self.params] for name in shown]
        return plots.interval_plot(
            self.params.loc[shown].rename(index=self._labels, columns=self._headings), pieces, self.level
        )

    def plot_risk(self) -> "Figure":
        """Each average's risk against the bias, in its most and its least favourable direction."""
        from sims.applied.showing import plots

        curves = {heading_of(self, name): each.limit.curves for name, each in self._averages.items() if each.limit}
        if not curves:
            if any(each.has_no_loss for each in self._assessments.values()):
                raise InputError(
                    "nothing is gained at the estimated covariances, so the loss `gain` has no risk to plot"
                )
            raise InputError(
                "the risk is plotted for an average of two by a built-in rule that reads no J statistic or residuals; "
                f"add {argument('suspect')}, or choose such a rule"
            )
        return plots.directions_plot(curves)

    def plot_breakdown(self) -> "Figure":
        """For one target, the bounded-bias interval against the bound on the efficient estimate's bias."""
        from sims.applied.showing import plots

        if not self._bias_bounds:
            remedy = f"give {argument('suspect')}, and one coefficient as {argument('focus')}"
            raise InputError(
                "intervals under a bound on the bias need an average of two estimates of one target, each with a standard "
                f"error and strong instruments; {'the first-stage F here is below 10' if self._weak else remedy}"
            )
        name, bounds = next(iter(self._bias_bounds.items()))
        robust, efficient = (heading_of(self, member) for member in self.combinations[name])
        return plots.breakdown_plot(
            bounds, printed_name(self, (self.targets or self.params.index)[0]), robust, efficient
        )
