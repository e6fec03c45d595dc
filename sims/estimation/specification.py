"""What a model's coefficients, moments and rows mean. It is the same for every sample of a batch."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from dgp.errors import Place, suggest
from estimators.averaging.pair import Focus
from estimators.failures import Unavailable
from estimators.models.dependence import INDEPENDENT, Dependence
from estimators.numerics.linalg import Array

Form = Literal["linear", "moments", "objective"]


@dataclass(frozen=True, eq=False)
class Specification:
    """Estimators are joined on the shared coefficients, which `focus` and `loss` describe.

    Attributes
    ----------
    columns : the names of the coefficients. The first `reported` are, or give, the shared ones.
    n, valid : the numbers of rows used and of valid moments.
    terms : a term as the user wrote it → its columns.
    blocks : a suspect block → its places among the suspect moments.
    constant, endogenous : the column that is the constant; how many regressors are not instruments.
    to_shared : for an estimator's own model, the matrix from its reported coefficients to the shared ones.
    rows, dependence : which rows of the data are used (None: all), and the dependence among all of them.
    absorbed : the degrees of freedom of its fixed effects.
    smooth, spanning : on one data set, the controls that can enter a basis, and a way to drop its redundant columns.
    outcome : equal for models that explain the same values, so that their residuals can be compared.
    place, level : where the model is written; the intervals' level, for an estimator that makes its own.
    """

    columns: Sequence[str]
    focus: Focus
    n: int
    valid: int
    loss: Array | None = None
    terms: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    blocks: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    constant: int | None = None
    endogenous: int = 0
    forms: tuple[Form, ...] = ("linear",)
    to_shared: Array | None = None
    rows: Array | None = None
    dependence: Dependence = INDEPENDENT
    absorbed: int = 0
    smooth: tuple[int, ...] | None = None
    spanning: Callable[[Array], list[int]] | None = None
    outcome: Hashable = None
    place: Place = ("model",)
    level: float = 0.95

    @property
    def reported(self) -> int:
        return self.focus.size if self.to_shared is None else int(self.to_shared.shape[1])

    @cached_property
    def used_dependence(self) -> Dependence:
        return self.dependence if self.rows is None else self.dependence.on(self.rows)

    @property
    def units(self) -> int:
        """How many independent units the rows make."""
        return self.used_dependence.count(self.n)

    def shared(self, params: Array) -> Array:
        params = params[..., : self.reported]
        return params if self.to_shared is None else params @ self.to_shared.T

    def shared_cov(self, cov: Array) -> Array:
        return self.shared(self.shared(cov).mT).mT

    def suspects(self, wanted: bool | Sequence[str]) -> tuple[int, ...]:
        blocks = self.blocks if wanted is True else wanted or ()
        return tuple(sorted({column for block in blocks for column in self.blocks[block]}))

    def columns_of(self, terms: Sequence[object]) -> tuple[int, ...]:
        known = {name: (column,) for column, name in enumerate(self.columns)} | dict(self.terms)
        for term in map(str, terms):
            if term not in known:
                raise Unavailable(f"`{term}` is neither a regressor nor a control. {suggest(term, known)}")
        return tuple(sorted({column for term in terms for column in known[str(term)]} - {self.constant}))
