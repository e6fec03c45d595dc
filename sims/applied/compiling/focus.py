"""The `focus` of a fit: coefficients by name, an expression of them, or a Python function."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dgp.design import Design
from dgp.errors import DesignError, suggest
from estimators.averaging.pair import Focus
from estimators.numerics.linalg import Array, finite, numerical_jacobian
from sims.applied.reading.files import column_name
from sims.applied.reading.request import listed
from sims.errors import InputError
from sims.estimation.models.targets import expression_focus, loss_matrix


def _pattern(name: str) -> str:
    """A coefficient as it may be written: with any spaces, with ^ for **, and in backticks or not."""
    letters = (r"(?:\*\*|\^)" if part == "**" else re.escape(part) for part in re.findall(r"\*\*|\w+|\S", name))
    return r"`?(?<![\w.])" + r"[\s`]*".join(letters) + r"(?![\w.])`?"


@dataclass(frozen=True)
class Aim:
    focus: str | Sequence[str] | Callable[[pd.Series], float] | None
    loss: object

    @property
    def texts(self) -> list[str]:
        return [] if callable(self.focus) else [column_name(text) for text in listed(self.focus)]

    def _expression(self, names: Sequence[str]) -> tuple[str, list[str]]:
        """The first text with each coefficient as a plain symbol, and the coefficients that it holds."""
        text, held = self.texts[0], []
        for name in sorted(names, key=len, reverse=True):
            text, count = re.subn(_pattern(name), f"_{names.index(name)}_", text)
            held += [name] * bool(count)
        return text, held

    def _named(self, names: Sequence[str]) -> list[str | None]:
        return [next((name for name in names if re.fullmatch(_pattern(name), text)), None) for text in self.texts]

    def coefficients(self, names: Sequence[str]) -> list[str]:
        """Those that the focus is known to use."""
        named = self._named(names)
        if all(named):
            return list(dict.fromkeys(filter(None, named)))
        unknown = self.texts[named.index(None)]
        if len(named) > 1 or not (held := self._expression(names)[1]):
            raise InputError(f"the focus `{unknown}` is not a coefficient. {suggest(unknown, names)}")
        return held

    def resolved(self, names: list[str], steps: Array) -> tuple[Focus, list[str]]:
        """With the names of its targets. `steps` are small against each coefficient's standard error."""
        if callable(self.focus):
            return _from_function(self.focus, names, steps), ["focus"]
        if not self.texts:
            return Focus(len(names)), names
        chosen = self.coefficients(names)
        if all(self._named(names)):
            return Focus(len(names), np.eye(len(names))[[names.index(name) for name in chosen]]), chosen
        try:
            symbols = {f"_{i}_": ((), (i,)) for i in range(len(names))}
            return expression_focus(self._expression(names)[0], symbols, len(names)), self.texts
        except DesignError as error:
            reason = str(error).split(". ")[0]
            raise InputError(
                f"--focus {self.texts[0]}: {reason}. The coefficients are {', '.join(names[:40])}"
            ) from None

    def loss_over(self, targets: Sequence[str]) -> Array | None:
        try:
            source = None if self.loss is None else np.asarray(self.loss, dtype=float).tolist()
            return loss_matrix(Design({}, {}, {}, str), source, len(targets))
        except (ValueError, TypeError) as error:
            reason = error if isinstance(error, DesignError) else "it must be a matrix of numbers, or its diagonal"
            raise InputError(f"--loss: {reason}; the targets are {', '.join(targets[:40])}") from None


def _from_function(function: Callable[[pd.Series], float], names: list[str], steps: Array) -> Focus:
    def value(params: Array) -> Array:
        try:
            return np.array([float(function(pd.Series(params, names))) if finite(params, 1) else np.nan])
        except (KeyError, TypeError) as error:
            raise InputError(
                f"the focus must give one number from a Series of {', '.join(names[:40])}: {error!r}"
            ) from None

    def jacobian(params: Array) -> Array:
        return np.apply_along_axis(lambda point: numerical_jacobian(value, point, steps), -1, params)

    return Focus(len(names), function=lambda params: np.apply_along_axis(value, -1, params), jacobian=jacobian)
