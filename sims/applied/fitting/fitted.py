"""The one route from a request and its data to an estimation: rows, then rank, then the estimators."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimators.fitting.fit import Fit, LinearFit
from estimators.models.dependence import Clusters
from estimators.numerics.linalg import finite
from estimators.numerics.search import SEPARATED
from runners.memory import shortage
from sims.applied.compiling.request import Request
from sims.applied.fitting.models import DataModel
from sims.applied.fitting.rows import models_on_usable_rows
from sims.applied.reading.dataset import DataSource
from sims.errors import InputError
from sims.estimation.combining import joining
from sims.estimation.estimator_set import blaming
from sims.estimation.member_fits import member_fits, numbers_held
from sims.estimation.models.hints import model_hints
from sims.estimation.models.model import Model
from sims.plugins import Plugins

_SEARCH_REMEDY = "Try another `start`, give `bounds`, or check that the data identify every coefficient"


class Fitted:
    """The `request`'s `models` on the `data`, with their `estimation` on a batch of one, and the `notes` on all that.

    `joining` are the averages and selections among the `estimators`.
    `places` says where each row of the models' design stands in the user's data.
    """

    def __init__(self, request: Request, source: DataSource, level: float, plugins: Plugins) -> None:
        self.request, self.level, self.data = request, level, request.read(source)
        self.models, self.compiled, self.places = models_on_usable_rows(request, self.data, level, plugins)
        self.models.specify()
        self.estimators, self.joining = self.models.estimator_set, joining(self.models.estimator_set.methods)
        self.targets, design = self.models.targets, self.models.study.design
        if self.compiled.focus_name:
            self.targets = replace(self.targets, names=[self.compiled.focus_name])
        notes = [*self.data.notes, *self.models.notes]
        for model in self.models.used:
            self._check_clusters(model)
            notes += [self.models.about(model, each) for each in self._notes_on_rows(model)]
        self._check_memory()
        self.estimation = self.models.estimation(design.columns, np.zeros(1, dtype=np.uint64))
        self.models.check(self.estimation)
        hints = [*design.hints, *model_hints(self.models, lambda: design.columns)]
        notes += [f"{hint[0].upper()}{hint[1:]}." for _, hint in hints]
        self.notes = list(dict.fromkeys([*notes, *self._notes_on_estimates()]))

    def _check_memory(self) -> None:
        for name in self.estimators.shown:
            if lacking := shortage(numbers_held(self.estimators, name, with_errors=True)):
                raise InputError(
                    f"the fits of the candidates of `{name}` {lacking}; make fewer terms optional, or nest them"
                )

    def _check_clusters(self, model: Model) -> None:
        rows = model.spec.rows
        if isinstance(rows.dependence, Clusters) and rows.units <= len(self.targets.names):
            raise InputError(
                f"{rows.units} clusters are too few to estimate the covariance; name a focus, cluster at a finer level or not at all"
            )

    def _notes_on_rows(self, model: Model) -> Iterator[str]:
        rule, rows = model.row_rule, model.row_rule.rows
        if rule.effects:
            counts = {name: len(np.unique(rows.take(labels))) for name, labels in rule.effects.items()}
            levels = " and ".join(f"{name} ({count:,} levels)" for name, count in counts.items())
            yield f"The effects of {levels} are absorbed, with the constant."
        if rule.weights is not None:
            yield f"The rows are weighted by {str(model.section.weights).replace('`', '')}."
        if model.section.keep is not None and (unkept := self.data.used.sum() - rule.kept.sum()):
            yield f"{unkept:,} rows are left out by `keep`."
        if weightless := rule.weightless.sum():
            yield f"{weightless:,} rows are left out because the weight is zero."

    def _check_leverage(self, name: str, fit: Fit) -> None:
        """Refuse hc3 if a row is fitted exactly: it divides by 1 − leverage, which leaves 0/0 to rounding."""
        if not isinstance(fit, LinearFit) or fit.errors != "hc3":
            return
        with blaming(name):
            exact = fit.leverage.ravel() > 1 - 1e-10
        if exact.any():
            row = self.places[self.models.model_of(name).row_rule.used][exact].min() + 1
            raise InputError(
                f"the estimator `{name}` has no {fit.errors} errors, because data row {row} has the leverage 1, as the "
                "only row of a category has; leave out such rows, or remove `errors`"
            )

    def _lone_instruments(self, name: str) -> list[str]:
        """The estimator's instruments, exogenous regressors included, whose moments rest on one row or cluster."""
        if not isinstance(model := self.models.model_of(name), DataModel):
            return []
        columns = model.columns
        used = [
            *columns.instruments,
            *(columns.suspect[place] for place in self.estimators.suspects(name)),
        ]
        return [each.name for each in used if each not in model.effects and model.matrix.singles_out_one_unit(each)]

    def _notes_on_estimates(self) -> Iterator[str]:
        """The notes on each estimator's fit. A fit that failed is refused."""
        members = (member_fits(each, self.estimation).fitted_alone for each in self.joining.values())
        estimators, needed = self.estimators, set(self.estimators.shown).union(*members)
        methods = {name: method for name, method in estimators.methods.items() if name in needed}
        for name, method in sorted(methods.items(), key=lambda item: bool(item[1].members)):
            fit, spec = self.estimation.fit(name), estimators.spec_of(name)
            happened = [note for note in fit.notes if note.where.any()]
            if not finite(fit.params, 1).all():
                cause = next((note.message for note in happened if note.fatal), "the estimate is not finite")
                remedy = method.remedy if "linear" in spec.forms else _SEARCH_REMEDY
                if method.needs.regular_omega and (lone := self._lone_instruments(name)):
                    remedy = (
                        f"`{lone[0]}` singles out one row or cluster; merge that category, leave it out, or use 2sls"
                    )
                if method.members and method.plugin:
                    remedy = "Mend the plug-in, which must return finite weights"
                if cause == SEPARATED:
                    remedy = (
                        "Check that the outcome varies in the rows that are used, and drop what predicts it perfectly"
                    )
                rows = f" {self.data.dropped:,} rows were left out, and {spec.rows.n:,} used." * bool(self.data.dropped)
                raise InputError(f"the estimator `{name}` cannot be computed: {cause}. {remedy}.{rows}")
            self._check_leverage(name, fit)
            yield from (
                f"{self.request.headings.get(name, name)}: {note.message}." for note in happened if not note.fatal
            )
