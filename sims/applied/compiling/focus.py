"""A formula's `focus`, whose coefficients have names such as C(k)[T.1], as the `focus` of a model."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from dgp.errors import suggest
from dgp.syntax import quoted
from estimators.averaging.pair import Focus
from estimators.numerics.linalg import Array, finite, numerical_jacobian
from sims.errors import InputError


def _pattern(name: str) -> str:
    """A coefficient as it may be written: with any spaces, with ^ for **, and in backticks or not."""
    letters = (r"(?:\*\*|\^)" if part == "**" else re.escape(part) for part in re.findall(r"\*\*|\w+|\S", name))
    return r"`?(?<![\w.])" + r"[\s`]*".join(letters) + r"(?![\w.])`?"


def compiled_focus(texts: Sequence[str], names: Sequence[str]) -> list[str] | str:
    """A list of the coefficients with these `names`, or one expression of them."""
    named = [next((name for name in names if re.fullmatch(_pattern(name), text)), None) for text in texts]
    if all(named):
        return [quoted(name) for name in named if name]
    expression = unknown = texts[named.index(None)]
    for place, name in sorted(enumerate(names), key=lambda item: -len(item[1])):
        expression = re.sub(_pattern(name), f"_{place}_", expression)
    if len(texts) > 1 or expression == unknown:
        raise InputError(f"the focus `{unknown}` is not a coefficient. {suggest(unknown, names)}")
    return re.sub(r"(?<!\w)_(\d+)_(?!\w)", lambda found: quoted(names[int(found[1])]), expression)


def function_focus(function: Callable[[pd.Series], float], names: Sequence[object], steps: Array) -> Focus:
    """A function of a Series of the coefficients, with central differences over these `steps` for its gradient."""

    def value(params: Array) -> Array:
        try:
            return np.array([float(function(pd.Series(params, names))) if finite(params, 1) else np.nan])
        except (KeyError, TypeError, AttributeError) as error:
            known = ", ".join(map(str, names[:40]))
            raise InputError(f"the focus must give one number from a Series of {known}: {error!r}") from None

    def jacobian(params: Array) -> Array:
        return np.apply_along_axis(lambda point: numerical_jacobian(value, point, steps), -1, params)

    return Focus(len(names), None, lambda params: np.apply_along_axis(value, -1, params), jacobian)
