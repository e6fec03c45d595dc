"""What a model's coefficients, moments and rows mean. It is the same for every sample of a batch."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from dgp.errors import Place, suggest
from dgp.syntax import parsed_form
from estimators.averaging.pair import Focus
from estimators.failures import Unavailable
from estimators.fitting.fit import Fit
from estimators.models.rows import Rows
from estimators.numerics.linalg import Array

Form = Literal["linear", "moments", "objective"]


class Restriction(NamedTuple):
    """The places in the `whole` model of the `columns` and the valid `instruments` that a candidate keeps."""

    whole: "Specification"
    columns: tuple[int, ...]
    instruments: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Specification:
    """A model as its methods see it. Estimators are joined on the shared coefficients, which `focus` and `loss` describe.

    Attributes
    ----------
    columns : the names of the coefficients. The first `reported` are, or give, the shared ones.
    rows : those that are used, unless a sample's drawn weights leave it fewer.
    valid : the number of valid moments.
    terms, factors : a term's parsed form → its columns; the forms of the factors, whose dummies go together.
    blocks : a suspect block → its places among the suspect moments.
    constant, endogenous : the column that is the constant; how many regressors are not instruments.
    to_shared, offset : the shared coefficients are this matrix times the reported ones, plus this vector.
    own_focus : where the model has a focus of its own, that takes those on to the shared ones.
    bounded : whether a coefficient has bounds, within which a search can start.
    is_weighted : whether its moments and its objective are multiplied by sampling weights.
    partialled : how many more coefficients it has, whose regressors were partialled out.
    smooth, spanning : on one data set, the controls that can enter a basis, and a way to drop its redundant columns.
    excluded : the parsed forms of the valid instruments that are no regressors.
    instruments, exogenous : each valid instrument's name and its term's parsed form; a column → its place among those.
    redundant : on one data set, the parsed forms of the terms and columns that were left out as combinations of others.
    unknown : in a study, the places of the shared coefficients that it does not estimate, as its effects absorb them.
    restriction : set for a candidate that leaves out part of another model, whose samples it shares.
    outcome : equal for models that explain the same values, so that their residuals can be compared.
    check_panel : refuses unless the clusters are a panel's units, with known periods.
    place, level : where the model is written; the intervals' level, for an estimator that makes its own.
    """

    columns: Sequence[str]
    focus: Focus
    rows: Rows
    valid: int
    loss: Array | None = None
    terms: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    factors: frozenset[str] = frozenset()
    blocks: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    constant: int | None = None
    endogenous: int = 0
    forms: tuple[Form, ...] = ("linear",)
    to_shared: Array | None = None
    offset: Array | None = None
    own_focus: Focus | None = None
    bounded: bool = False
    is_weighted: bool = False
    partialled: int = 0
    smooth: tuple[int, ...] | None = None
    spanning: Callable[[Array], list[int]] | None = None
    excluded: frozenset[str] = frozenset()
    outcome: Hashable = None
    place: Place = ("model",)
    level: float = 0.95
    check_panel: Callable[[], None] = lambda: None
    instruments: Sequence[tuple[str, str]] = ()
    exogenous: Mapping[int, int] = field(default_factory=dict)
    redundant: frozenset[str] = frozenset()
    unknown: tuple[int, ...] = ()
    restriction: Restriction | None = None

    @property
    def whole(self) -> "Specification":
        """The specification of the model which is written, and whose samples are made."""
        return self.restriction.whole if self.restriction else self

    def without_columns(self, places: Collection[int]) -> "Specification":
        """The model with the coefficients at these places set to 0. An exogenous regressor leaves the instruments too."""
        kept = [place for place in range(len(self.columns)) if place not in places]
        new_place = {place: new for new, place in enumerate(kept)}
        reported, to_shared = [place for place in kept if place < self.reported], self.to_shared
        if len(reported) < self.reported:
            to_shared = (np.eye(self.reported) if to_shared is None else to_shared)[:, reported]
        fewer = self.without_instruments([self.exogenous[place] for place in places if place in self.exogenous])
        assert fewer.restriction
        terms = {
            term: tuple(new_place[place] for place in columns if place in new_place)
            for term, columns in self.terms.items()
        }
        exogenous = {new_place[place]: instrument for place, instrument in fewer.exogenous.items()}
        return replace(
            fewer,
            columns=[self.columns[place] for place in kept],
            terms={term: columns for term, columns in terms.items() if columns},
            constant=None if self.constant is None else new_place.get(self.constant),
            endogenous=len(kept) - len(exogenous) if self.endogenous else 0,
            exogenous=exogenous,
            to_shared=to_shared,
            smooth=None
            if self.smooth is None
            else tuple(new_place[place] for place in self.smooth if place in new_place),
            restriction=fewer.restriction._replace(columns=tuple(kept)),
        )

    def without_instruments(self, places: Collection[int]) -> "Specification":
        """The model without the valid instruments at these places."""
        kept = [place for place in range(len(self.instruments)) if place not in places]
        return replace(
            self,
            valid=self.valid - len(places),
            instruments=[self.instruments[place] for place in kept],
            exogenous={column: kept.index(place) for column, place in self.exogenous.items() if place in kept},
            excluded=self.excluded - {parsed_form(self.instruments[place][0]) for place in places},
            restriction=Restriction(self, tuple(range(len(self.columns))), tuple(kept)),
        )

    @property
    def reported(self) -> int:
        return (self.own_focus or self.focus).size if self.to_shared is None else int(self.to_shared.shape[1])

    def _mapped(self, changes: Array) -> Array:
        changes = changes[..., : self.reported]
        return changes if self.to_shared is None else changes @ self.to_shared.T

    def _mapped_estimates(self, params: Array) -> Array:
        return self._mapped(params) if self.offset is None else self._mapped(params) + self.offset

    def shared_estimates(self, params: Array) -> Array:
        """The estimates of the shared coefficients, from those (..., k) of the model's own."""
        estimates = self._mapped_estimates(params)
        return estimates if self.own_focus is None else self.own_focus.value(estimates)

    def shared(self, changes: Array, at: Fit) -> Array:
        """The changes in the shared coefficients near a fit, from rows of changes (..., rows, k) in the model's own."""
        if self.own_focus is None:
            return self._mapped(changes)
        gradient = self.own_focus.gradient(self._mapped_estimates(at.params))
        return self._mapped(changes) @ gradient.mT

    def shared_cov(self, cov: Array, at: Fit) -> Array:
        """The covariance of the shared coefficients near a fit, from that (..., k, k) of the model's own."""
        return self.shared(self.shared(cov, at).mT, at).mT

    def gradient(self, fit: Fit, focus: Focus) -> Array:
        """The gradient (..., t, reported) of a focus on the shared coefficients by the model's reported ones, at a fit."""
        return np.asarray(
            focus.gradient(self.shared_estimates(fit.params)) @ self.shared(np.eye(self.reported), fit).mT
        )

    def target_rows(self, focus: Focus) -> Array | None:
        """The matrix (t, k) that gives the focus's targets from changes in its own coefficients, if they are linear."""
        if focus.function or (self.own_focus and self.own_focus.function):
            return None
        rows = self._mapped(np.eye(len(self.columns)))
        return focus.value(rows if self.own_focus is None else self.own_focus.value(rows)).T

    def restricts(self, other: "Specification") -> bool:
        """Whether it is the other model, on as many rows and with as many effects, without some of its coefficients."""
        same_rows = (self.rows.n, self.rows.absorbed) == (other.rows.n, other.rows.absorbed)
        same_targets = self.outcome == other.outcome and not (self.own_focus or other.own_focus)
        return same_rows and same_targets and set(self.columns) <= set(other.columns)

    def suspects(self, wanted: bool | Sequence[str]) -> tuple[int, ...]:
        """The places among the suspect moments of all blocks, none, or those named."""
        blocks = self.blocks if wanted is True else wanted or ()
        return tuple(sorted({column for block in blocks for column in self.blocks[block]}))

    def variables_from(self, start: int) -> tuple[int, ...]:
        """The places of the columns from this one on, without the constant."""
        return tuple(place for place in range(start, len(self.columns)) if place != self.constant)

    def smooth_columns(self, variables: Sequence[object] | None) -> tuple[int, ...]:
        """The columns of a partially linear model's unknown function: the `variables`, or else the controls.

        A candidate has those of the whole model that it keeps, which may be none.
        """
        if self.restriction:
            kept = self.restriction.columns
            return tuple(kept.index(column) for column in self.whole.smooth_columns(variables) if column in kept)
        if self.constant in range(self.reported):
            raise Unavailable("the unknown function absorbs the constant, so list 1 under `controls`, not `regressors`")
        controls = self.variables_from(self.reported) if self.smooth is None else self.smooth
        if not (found := self.columns_of(variables) if variables else controls):
            raise Unavailable("the unknown function needs `controls` in the model, or `variables`")
        return found

    def columns_of(self, terms: Sequence[object]) -> tuple[int, ...]:
        """The places of these terms or columns, without the constant."""
        known = {parsed_form(name): (column,) for column, name in enumerate(self.columns)} | dict(self.terms)
        for term in terms:
            if parsed_form(term) not in known:
                raise Unavailable(f"`{term}` is neither a regressor nor a control. {suggest(str(term), known)}")
        return tuple(sorted({column for term in terms for column in known[parsed_form(term)]} - {self.constant}))
