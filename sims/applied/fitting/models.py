"""Models on one data set. Unlike a study's, they can look at their one sample, and so decide their rank."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from dgp.errors import DesignError, at
from dgp.graph import Node
from dgp.syntax import parsed_form
from estimators.models.rank import spanning_columns
from estimators.models.rows import Rows
from estimators.models.sample import Sample
from estimators.numerics.linalg import Array
from sims.applied.compiling.focus import function_focus
from sims.applied.fitting import reduction
from sims.applied.fitting.matrix import DataSetting, ModelMatrix
from sims.applied.fitting.orthonormal import Orthonormal
from sims.estimation.combining import Combining, joining
from sims.estimation.method import Invariance, Method
from sims.estimation.models.building import Models, inside
from sims.estimation.models.linear import LinearColumns, LinearModel
from sims.estimation.models.model import Model
from sims.estimation.models.targets import Targets, coefficients_at, read_focus
from sims.estimation.models.terms import Column


class DataModel(LinearModel):
    """A linear model whose `columns` have full rank, once `reduce` has made them so.

    `effects` are the dummies among them that lie within clusters. `orthonormal` is set if its methods allow for that.
    """

    setting: DataSetting
    columns: LinearColumns
    effects: Sequence[Column] = ()
    orthonormal: Orthonormal | None = None

    @cached_property
    def matrix(self) -> ModelMatrix:
        return ModelMatrix(self, self.setting)

    @property
    def estimated(self) -> list[Column]:
        return self.columns.regressors

    def reduce(self, methods: Sequence[Method], focused: Collection[Column]) -> list[str]:
        """Leave out redundant columns, as far as the methods allow and never a `focused` one. Returns the notes."""
        invariance = max((method.invariance for method in methods), default=Invariance.AS_WRITTEN)
        self.columns, notes = self.written, list[str]()
        if invariance == Invariance.AS_WRITTEN:
            return notes
        matrix, instrumented = self.matrix, any(method.needs.instruments for method in methods)
        needed = {*focused, *(self.written.endogenous if instrumented else ())}
        self.columns = reduction.with_independent_regressors(matrix, self.written, needed, notes)
        if self.setting.no_constant and not matrix.dependent([matrix.ones], self.columns.x):
            notes.append(f"The model was fitted without a constant. {self.setting.no_constant}")
        exogenous = [each for each in self.columns.x if not instrumented or each not in self.columns.endogenous]
        self.effects = self._effects_within_clusters(exogenous, focused)
        if not instrumented:
            return notes

        notes += reduction.treated_as_exogenous(matrix, self.columns)
        own_notes: list[str] = []
        reduced = reduction.with_independent_instruments(matrix, self.columns, own_notes)
        count = len(reduced.instruments) + len(reduced.suspect)
        if matrix.rows.residual_df(count) < 1:
            if invariance == Invariance.ANY_BASIS:
                message = f"{count} instruments need more than {matrix.rows.n} complete rows; use fewer, or many_iv"
                raise DesignError(message, ("model", "instruments"))
            return notes  # More instruments than rows are no fault to a method that takes them one at a time.
        self.columns = reduced
        if invariance <= Invariance.SAME_INSTRUMENTS:
            self.orthonormal = Orthonormal(matrix, reduced, list(self.effects), invariance == Invariance.ANY_BASIS)
        return notes + own_notes

    def _effects_within_clusters(self, exogenous: list[Column], focused: Collection[Column]) -> list[Column]:
        effects, place = self.matrix.effects_within_clusters(exogenous), ("model", "cluster")
        if wanted := [column.name for column in effects if column in focused]:
            raise DesignError(
                f"`{wanted[0]}` is the effect of one cluster, which clustered errors cannot describe; choose another focus",
                place,
            )
        if len(effects) == len(self.columns.x):
            raise DesignError(
                "the model has only the clusters' own effects, which clustered errors cannot describe", place
            )
        return effects

    def not_estimated(self, shared: Sequence[Column], given: Callable[[], Mapping[Node, Array]]) -> list[Column]:
        collinear = set(self.offered) - set(self.columns.regressors)
        return super().not_estimated(shared, given) + [column for column in shared if column in collinear]

    def specify(self, targets: Targets) -> None:
        regressors, basis = self.columns.regressors, self.orthonormal
        spec = self._joined(self._spec_of(basis.columns if basis else self.columns, targets), targets, regressors)
        if basis:
            chosen = np.eye(len(regressors)) if spec.to_shared is None else spec.to_shared
            to_shared, offset = (chosen @ part[: len(regressors)] for part in (basis.to_given, basis.offset))
            self.spec = replace(
                spec, rows=basis.sample.rows, to_shared=to_shared, offset=offset, partialled=len(self.effects)
            )
            return
        # Powers of a dummy repeat it, so only the other controls can enter a series' basis.
        controls = self.values_of(self.columns.controls, self.design.columns).T
        smooth = tuple(place for place, each in enumerate(controls, len(regressors)) if len(np.unique(each)) > 2)
        gone = {*self.written.x, *self.written.instruments} - {*self.columns.x, *self.columns.instruments}
        redundant = frozenset(form for column in gone for form in (column.term, parsed_form(column.name)))
        self.spec = replace(spec, smooth=smooth, spanning=spanning_columns, redundant=redundant)

    def sample(self, given: Mapping[Node, Array], seeds: Array, rows: Rows, suspect: object = None) -> Sample:
        if self.orthonormal:
            return self.orthonormal.sample
        matrix, columns = self.matrix, self.columns
        parts = [matrix.outcome], columns.x, columns.instruments, columns.suspect
        y, x, z, suspects = (matrix.raw.T[matrix.places(part)].T[None, None] for part in parts)
        named = [Column(name, name, name, node) for name, node in self.variables.items()]
        variables = dict(zip(self.variables, self.values_of(named, given).T[:, None, None], strict=True))
        return Sample(y[..., 0], x, z, suspects, matrix.rows, columns.exogenous, variables, seeds).transformed()

    def python_focus(self, function: Callable[[pd.Series], float]) -> Targets:
        """A function of a Series of the coefficients, with differences for its gradient."""
        names, matrix = [column.name for column in self.columns.regressors], self.matrix
        spread = matrix.data[:, matrix.places([matrix.outcome])].std() / np.sqrt(matrix.rows.n)
        # Small against each coefficient's standard error, whatever its units.
        steps = 1e-4 * spread * np.linalg.norm(np.linalg.inv(matrix.factor(self.columns.x)), axis=1)[: len(names)]
        return Targets(self.columns.regressors, function_focus(function, names, steps), ["focus"], ())


class DataModels(Models):
    """The models of one fit."""

    linear_kind = DataModel
    notes: list[str]

    def _reduce(self) -> list[Column]:
        """Reduce each linear model to full rank. Returns the coefficients that the main model is left with."""
        study, focused, self.notes = self.study, list[Column](), []
        if study.section.focus is not None and not callable(study.section.focus):
            with at("model", "focus"):
                focused = [study.offered[place] for place in read_focus(study.section.focus, study.offered).uses]
        for model in (model for model in dict.fromkeys([study, *self.used]) if isinstance(model, DataModel)):
            names = self.fitted_by(model)
            with inside(model.setting.place):
                own = self._own_focused(model) if self.has_own_focus(model) else focused
                # Candidates that leave out some of their base's columns need those as they are.
                combining = joining(self.methods).values()
                restricting = [each for each in combining if each.optional and each.base in names]
                restricting += [each for each in combining if each.sees_samples]
                notes = model.reduce([*(self.methods[name] for name in names), *restricting], own)
            self.notes += [self.about(model, note) for note in notes]
        return study.estimated

    def _own_focused(self, model: Model) -> list[Column]:
        focus = model.section.focus
        with at("model", "focus"):
            parts = [read_focus(item, model.offered) for item in (focus if isinstance(focus, list) else [focus])]
        return [model.offered[place] for part in parts for place in part.uses]

    def about(self, model: Model, note: str) -> str:
        """The note, with the estimators that it concerns if there are several models."""
        return f"{', '.join(self.fitted_by(model))}: {note}" if len(self.used) > 1 else note

    def _read_targets(self) -> Targets:
        study, shared = self.study, self._reduce()
        sharing = [model for model in self.used if not self.has_own_focus(model)]
        self.unknown = {model: model.not_estimated(shared, lambda: study.design.columns) for model in sharing}
        if callable(focus := study.section.focus):
            named = cast(DataModel, study).python_focus(focus)
        else:
            with at("model", "focus"):
                named = read_focus(focus, shared)
        if focus is None:
            # The default is every coefficient that can be compared.
            effects = (each for model in self.used if isinstance(model, DataModel) for each in model.effects)
            unfit = {*self._absorbed_when_joined(), *effects}
            places = [place for place, column in enumerate(shared) if column not in unfit]
            named = coefficients_at(places, shared) if 0 < len(places) < len(shared) else named
        self._check_focus(named)
        return named.with_loss(study.section, study.design)

    def _with_default_loss(self, method: Method) -> Method:
        """The method with a loss that is free of units, if there are several targets and no loss is given."""
        if len(self.targets.names) == 1 or self.study.section.loss is not None or not isinstance(method, Combining):
            return method
        return method.with_unit_free_loss()

    def specify(self) -> None:
        super().specify()
        methods = {name: self._with_default_loss(method) for name, method in self.estimator_set.methods.items()}
        self.estimator_set = replace(self.estimator_set, methods=methods)
        for model in filter(self.has_own_focus, self.used):
            self.unknown[model] = self.not_estimated(model, lambda: self.study.design.columns)
        for name, method in self.estimator_set.methods.items():
            model = self.model_of(name)
            if isinstance(model, DataModel) and method.needs.instruments and model.columns is not model.written:
                with inside(model.setting.place):
                    reduction.check_suspects(model.matrix, model.columns, method.blocks(model.spec))
