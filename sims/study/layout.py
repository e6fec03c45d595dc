"""What the columns of a sample mean."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dgp.errors import suggest
from estimators.fit import Unavailable
from estimators.linalg import Array
from estimators.pair import Focus
from sims.study.options import Instrumental
from sims.study.specs import Spec


@dataclass(frozen=True)
class Layout:
    """What the columns of a sample mean.

    Attributes
    ----------
    columns : the names of the regressors, then the controls. The first `focus.size` are reported.
    terms : a term as the user wrote it → its columns of x.
    blocks : a suspect block → its columns of `suspect`.
    constant : the column of x that is the constant.
    """

    columns: Sequence[str]
    focus: Focus
    loss: Array | None = None
    terms: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    blocks: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    constant: int | None = None

    def suspects(self, spec: Spec) -> tuple[int, ...]:
        wanted = spec.options.use_suspect if isinstance(spec.options, Instrumental) else False
        blocks = self.blocks if wanted is True else wanted or ()
        return tuple(sorted({column for block in blocks for column in self.blocks[block]}))

    def columns_of(self, terms: Sequence[Any]) -> tuple[int, ...]:
        known = {name: (column,) for column, name in enumerate(self.columns)} | dict(self.terms)
        for term in map(str, terms):
            if term not in known:
                raise Unavailable(f"`{term}` is neither a regressor nor a control. {suggest(term, known)}")
        return tuple(sorted({column for term in terms for column in known[str(term)]} - {self.constant}))
