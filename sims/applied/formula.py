"""linearmodels' formulas, `y ~ exogenous + [endogenous ~ instruments]`, turned into columns by formulaic."""

import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from formulaic import Formula

from sims.applied.files import column_name
from sims.errors import InputError

_NAME = re.compile(
    r"""`(?P<quoted>[^`]+)`|'[^']*'|"[^"]*"|\d[\w.]*|(?P<bare>[^\W\d][\w.]*)(?P<after>\s*(?:\(|=(?!=)))?"""
)
_NOT_COLUMNS = {"True", "False", "None", "and", "or", "not", "in", "if", "else"}


def _flattened(text: str) -> str:
    """The text with whatever stands in quotes, ( ) or { } blanked, so that positions still agree."""
    blanked = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", lambda match: "_" * len(match[0]), text)
    while (
        inner := re.sub(r"\([^(){}]*\)|\{[^(){}]*\}", lambda match: "_" * (len(match[0]) - 1) + "§", blanked)
    ) != blanked:
        blanked = inner
    return blanked


def _terms(text: str) -> str:
    if power := re.search(r"(\w+)\s*(?:\^|\*\*)\s*(\d+)", _flattened(text)):
        name = text[power.start(1) : power.end(1)]
        raise InputError(f"in a formula, `{name}^{power[2]}` would just mean {name}; write I({name}**{power[2]})")
    return text.strip().strip("+").strip()


@dataclass(frozen=True)
class Parts:
    outcome: str
    exogenous: str
    endogenous: str
    instruments: str
    suspects: tuple[str, ...]
    controls: str

    @property
    def texts(self) -> list[str]:
        return [self.outcome, self.exogenous, self.endogenous, self.instruments, *self.suspects, self.controls]

    @property
    def names(self) -> list[str]:
        """The columns of the data that are used."""
        matches = (match for text in self.texts for match in _NAME.finditer(text) if not match["after"])
        names = (match["quoted"] or match["bare"] for match in matches)
        return list(
            dict.fromkeys(n for n in names if n and n not in _NOT_COLUMNS and not n.startswith(("np.", "contr.")))
        )

    @property
    def categorical(self) -> set[str]:
        return {name.strip("`") for text in self.texts for name in re.findall(r"\bC\(\s*(`[^`]+`|[\w.]+)", text)}


def quote_names(text: str, columns: Iterable[str]) -> str:
    """Put backticks round the names with spaces that the text uses without them."""
    for name in sorted((name for name in columns if " " in name), key=len, reverse=True):
        pattern = rf"`[^`]*`|(?<!\w)({re.escape(name)})(?!\w)"
        text = re.sub(pattern, lambda match: f"`{match[1]}`" if match[1] else match[0], text)
    return text


def split_formula(formula: str, suspects: Sequence[str] = (), controls: str = "", columns: Sequence[str] = ()) -> Parts:
    formula, controls, *blocks = (quote_names(column_name(text), columns) for text in (formula, controls, *suspects))
    found = re.fullmatch(r"([^~\[\]]+)~([^~\[\]]*)(?:\[([^~\[\]]+)~([^~\[\]]+)\]([^~\[\]]*))?", _flattened(formula))
    if not found:
        raise InputError(
            f"cannot read the formula `{formula}`; write it as y ~ 1 + x1 + [x2 ~ z1 + z2], with one [ ] at most"
        )
    outcome, before, endogenous, instruments, after = (
        _terms(formula[slice(*found.span(i))]) if found[i] else "" for i in range(1, 6)
    )
    if any(not block.strip() for block in blocks) or len(set(blocks)) < len(blocks):
        raise InputError("a suspect block is empty or given twice; remove it")
    exogenous = f"{before} {after}" if after.startswith("-") else " + ".join(filter(None, (before, after)))
    return Parts(outcome, exogenous, endogenous, instruments, tuple(map(_terms, blocks)), _terms(controls))


def columns_of(terms: str, data: pd.DataFrame, given: str = "") -> pd.DataFrame:
    """The columns that `terms` adds to those of `given`. Both go in together, so categories are coded against them.

    As in linearmodels, there is a constant only where the formula has a 1.
    """
    if not terms:
        return pd.DataFrame(index=data.index)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            formula = Formula(" + ".join(filter(None, ("0", given, terms))), _ordering="none")
            matrix = pd.DataFrame(formula.get_model_matrix(data, na_action="ignore", context={}))
            earlier = Formula(f"0 + {given or 0}", _ordering="none").get_model_matrix(
                data, na_action="ignore", context={}
            )
            matrix = matrix.drop(columns=[name for name in earlier.columns if name in matrix]).astype(float)
    except Exception as error:
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)).split("\n")[0]
        raise InputError(
            f"cannot evaluate `{terms}`: {reason} Put `backticks` round names with spaces or symbols."
        ) from None
    for name, column in matrix.items():
        if len(bad := column.index[~np.isfinite(column)]):
            raise InputError(
                f"`{name}` is not finite in {len(bad)} rows, first in data row {bad[0] + 1}; correct or drop them"
            )
    return matrix
