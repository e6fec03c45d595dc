"""Which coefficients two estimates share, and the targets among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import DesignError, suggest
from dgp.syntax import Mentions
from estimators.averaging.pair import Focus
from estimators.numerics.linalg import Array, diagonal
from sims.applied.combining.given import GivenEstimate, names_in, numbers, places_of
from sims.applied.compiling.focus import compiled_focus, function_focus
from sims.errors import InputError, argument
from sims.estimation.models.targets import checked_loss, expression_focus
from sims.names import CONSTANTS, respelled
from sims.text import some_of

FocusGiven = str | int | Sequence[str | int] | Callable[[pd.Series], float] | None


def _is_estimated(estimate: GivenEstimate) -> Array:
    """Which coefficients are estimated. R gives a collinear regressor the coefficient NA, and Stata gives it 0 with no variance."""
    has_variance = True if estimate.cov is None else diagonal(estimate.cov) != 0
    return np.asarray(~np.isnan(estimate.params) & has_variance)


def _common_labels(robust: GivenEstimate, efficient: GivenEstimate, notes: list[str]) -> tuple[list[str], list[str]]:
    """Each side's labels, such that one coefficient has one label."""
    if robust.names is None or efficient.names is None:
        if len(robust.params) != len(efficient.params):
            raise InputError(
                f"the robust estimate has {len(robust.params)} coefficients and the efficient one {len(efficient.params)}; "
                "give both as Series, so that they can be joined by name, or cut them to the same coefficients"
            )
        if (robust.names or efficient.names) and len(robust.params) > 1:
            named, bare = (robust, efficient) if robust.names else (efficient, robust)
            raise InputError(
                f"the {named.side} estimate has names ({some_of(named.labels)}) and the {bare.side} one has none, so they "
                "cannot be joined; name both, or give both as arrays in one order"
            )
        labels = robust.names or efficient.labels
        return labels, labels
    second = respelled(efficient.names, robust.names)
    first = respelled(robust.names, second)
    for written, name in zip([*robust.names, *efficient.names], [*first, *second], strict=True):
        if written != name:
            notes.append(f"`{name}` and `{written}` are taken to be the same coefficient.")
    return first, second


@dataclass(frozen=True)
class SharedCoefficients:
    """The coefficients that both estimates have: their `names`, and their `places` in the robust and the efficient one.

    `nobs` is the sample size, where a result or the data tell it.
    """

    robust: GivenEstimate
    efficient: GivenEstimate
    names: list[str]
    places: tuple[Array, Array]
    notes: list[str]
    nobs: int | None

    @classmethod
    def of(cls, robust: GivenEstimate, efficient: GivenEstimate) -> "SharedCoefficients":
        """Join the two estimates by name, in the robust estimate's order."""
        if robust.base and efficient.base and robust.base != efficient.base:
            raise InputError(
                f"the robust model compares its outcomes with `{robust.base}`, and the efficient one with `{efficient.base}`; "
                "give both the same first outcome"
            )
        notes: list[str] = []
        first, second = _common_labels(robust, efficient, notes)
        estimated = set(np.compress(_is_estimated(robust), first)) & set(np.compress(_is_estimated(efficient), second))
        names = [name for name in first if name in estimated]
        overlap = (set(first) & set(second)) - CONSTANTS
        if not overlap and set(first) != set(second):
            raise InputError(
                f"the estimates' names do not overlap, beyond a constant: the robust one has {some_of(first)}, and the "
                f"efficient one {some_of(second)}; give each shared coefficient the same name in both"
            )
        if not names:
            raise InputError(
                "no coefficient is estimated on both sides: each is missing or collinear on one; check the fits"
            )
        if left_out := [name for name in dict.fromkeys([*first, *second]) if name not in estimated]:
            notes.append(f"Left out, because only one side estimates them, or neither: {some_of(left_out)}.")
        if robust.nobs and efficient.nobs and robust.nobs != efficient.nobs:
            notes.append(f"The robust estimate uses {robust.nobs:,} rows, and the efficient one {efficient.nobs:,}.")
        if robust.names and robust.outcome and efficient.outcome and robust.outcome != efficient.outcome:
            notes.append(f"The robust fit explains `{robust.outcome}`, and the efficient one `{efficient.outcome}`.")
        places = np.array(places_of(names, first, "the names")), np.array(places_of(names, second, "the names"))
        shared = cls(robust, efficient, names, places, notes, robust.nobs or efficient.nobs)
        if not np.isfinite(shared.params).all():
            raise InputError("an estimate is infinite; check the two fits")
        return shared

    @property
    def params(self) -> tuple[Array, Array]:
        return self.robust.params[self.places[0]], self.efficient.params[self.places[1]]

    @property
    def is_number(self) -> bool:
        return self.robust.is_number and self.efficient.is_number

    @property
    def is_named(self) -> bool:
        return bool(self.robust.names or self.efficient.names)

    def only(self, names: Sequence[str]) -> "SharedCoefficients":
        """The same two estimates, sharing only the coefficients of these names."""
        kept = places_of(names, self.names, "the names")
        return replace(self, names=list(names), places=(self.places[0][kept], self.places[1][kept]))


@dataclass(frozen=True)
class NamedTargets:
    """The targets: their `labels`, and their `focus` on the coefficients that it uses, which are all that is `shared`."""

    shared: SharedCoefficients
    labels: list[Any]
    focus: Focus

    @classmethod
    def of(cls, shared: SharedCoefficients, focus: FocusGiven) -> "NamedTargets":
        """The targets of a focus, which is nothing, some coefficients, one expression of them, or a function of their Series."""
        if callable(focus):
            steps = 1e-6 * np.where(shared.params[0] == 0, 1, np.abs(shared.params[0]))
            return cls(shared, ["focus"], function_focus(focus, _index(shared, shared.names), steps))
        slopes = [name for name in shared.names if name not in CONSTANTS]
        if focus is None and 0 < len(slopes) < len(shared.names):
            # As in Stata's `hausman`: a constant takes up whatever else its model lacks, so two seldom mean the same.
            note = f"The constant is left out, unless {argument('focus')} names it."
            shared = replace(shared.only(slopes), notes=[*shared.notes, note])
        texts = shared.names if focus is None else [str(each) for each in np.ravel(focus)]
        if not texts or len(set(texts)) < len(texts):
            raise InputError(f"{argument('focus')} must name one or more coefficients, each once")
        unknown = [text for text in texts if text not in shared.names]
        if not unknown:
            return cls(shared.only(texts), _index(shared, texts), Focus(len(texts)))
        if unknown[0] in (*shared.robust.labels, *shared.efficient.labels):
            raise InputError(
                f"the focus `{unknown[0]}` is absent or collinear on one side; use {some_of(shared.names)}"
            )
        if not shared.is_named:
            raise InputError(f"these estimates have no names, so a focus is places from 0. {suggest('', shared.names)}")
        compiled = compiled_focus(texts, shared.names)
        if isinstance(compiled, list):
            return cls.of(shared, [name.strip("`") for name in compiled])
        return cls._of_expression(shared, compiled, texts[0])

    @classmethod
    def _of_expression(cls, shared: SharedCoefficients, expression: str, label: str) -> "NamedTargets":
        mentioned = Mentions()
        try:
            mentioned.add(expression)
            used = [name for name in shared.names if name in mentioned.numbers]
            focus = expression_focus(expression, {name: ((), (i,)) for i, name in enumerate(used)}, len(used))
        except DesignError as error:
            raise InputError(f"{argument('focus')}: {error}") from None
        return cls(shared.only(used), [label], focus)

    @cached_property
    def values(self) -> tuple[Array, Array]:
        """The robust and the efficient estimate of the targets, each (t,)."""
        with np.errstate(all="ignore"):
            robust, efficient = map(self.focus.value, self.shared.params)
        if not np.isfinite([robust, efficient]).all():
            raise InputError("the focus is not finite at one of the two estimates; choose another")
        return robust, efficient

    @cached_property
    def gradient(self) -> Array:
        """The targets' gradient (t, k) at the robust estimate."""
        with np.errstate(all="ignore"):
            gradient = self.focus.gradient(self.shared.params[0])
        if not (np.isfinite(gradient).all() and gradient.any()):
            raise InputError(
                "the focus has no slope at the robust estimate, so it has no standard error; choose another"
            )
        return gradient

    def loss_matrix(self, given: object) -> Array:
        """The loss (t, t), from a matrix over the targets or its diagonal, which pandas' labels put in order."""
        what, labels = argument("loss"), list(map(str, self.labels))
        if isinstance(given, str):
            raise InputError(f"{what} must be a matrix of numbers, its diagonal, gain or variance, not `{given}`")
        given = pd.Series(given) if isinstance(given, dict) else given
        loss = numbers(given, what)
        for axis, index in enumerate(given.axes if isinstance(given, pd.Series | pd.DataFrame) else ()):
            if found := names_in(index, what):
                loss = loss.take(places_of(labels, found, f"the labels of {what}"), axis)
        try:
            return checked_loss(loss, len(labels))
        except DesignError as error:
            raise InputError(f"{what}: {error}") from None


def _index(shared: SharedCoefficients, names: Sequence[str]) -> list[Any]:
    """The labels of these coefficients: their names, or else their places."""
    return list(names) if shared.is_named else list(map(int, names))
