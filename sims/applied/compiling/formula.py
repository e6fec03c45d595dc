"""A formula compiles to a linear model whose terms are the columns that formulaic makes."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import DesignError
from dgp.syntax import quoted
from sims.applied.compiling.choices import DEFAULT_METHOD, Choices
from sims.applied.compiling.focus import compiled_focus
from sims.applied.compiling.formula_text import FormulaParts, split_formula, with_factors
from sims.applied.compiling.lags import AsColumns
from sims.applied.compiling.request import Compiled, Request, Sampling
from sims.applied.compiling.terms import CONSTANT, Evaluator, MadeColumn, repeated_term, uses_of
from sims.applied.reading.dataset import Dataset, DataSource
from sims.errors import InputError, argument
from sims.names import has_names
from sims.tabular.columns import Uses
from sims.tabular.table import column_name

_TITLES = {"series": "Series", "robinson": "Robinson", "quantile": "Quantile {quantile}"}
FocusArgument = Sequence[object] | Callable[[pd.Series], float]
#: The keys of the compiled model that the user gave as arguments.
_ARGUMENTS = ("cluster", "absorb", "weights", "hac", "focus", "loss")
_LONGEST_ADDED = 16


def _as_terms(columns: Sequence[MadeColumn]) -> list[object]:
    return [1 if column.origin.term == "1" else quoted(column.name) for column in columns]


class Formula(Request):
    """A formula with its suspect `blocks` and `controls`, and the arguments that complete a model and its estimators."""

    constant, no_constant, shows_controls = CONSTANT, None, False

    def __init__(
        self,
        formula: str,
        blocks: Sequence[str],
        controls: str,
        sampling: Sampling,
        choices: Choices,
        focus: FocusArgument,
        loss: Any,
    ) -> None:
        self._texts, self._sampling, self._focus = (formula, blocks, controls), sampling, focus
        parts = split_formula(*self._texts)
        if choices.method == DEFAULT_METHOD and not (parts.endogenous or parts.instruments or parts.suspects):
            choices = replace(choices, method="ols")
        self.method, self.rule, self.criterion = choices.method, choices.averaging_rule, choices.criterion
        self._partially_linear = choices.kind.parametric is not None
        self._stands_alone, self._is_k_class = choices.stands_alone, choices.offers.k_class
        self._quantile = choices.options.get("quantile", 0.5)
        self._check_parts(parts)
        if isinstance(loss, pd.Series | pd.DataFrame) and has_names(loss.index):
            if callable(focus) or any(sorted(map(str, axis)) != sorted(map(str, focus)) for axis in loss.axes):
                raise InputError("the labels of `loss` must be the coefficients in `focus`; give both the same names")
            loss = loss.loc[(list(focus),) * loss.ndim]
        try:
            self._loss = None if loss is None else np.asarray(loss, dtype=float).tolist()
        except (ValueError, TypeError):
            raise InputError(
                f"{argument('loss')}: it must be a matrix of numbers, its diagonal, gain or variance"
            ) from None
        with self.located():
            self._estimators = choices.section(len(blocks))
        self.headline = ("averaged", "selected") if "averaged" in self._estimators else None
        self.meanings = {"valid": self.method, "full": "linear"} if self._partially_linear else {}

    @property
    def title(self) -> str:
        return _TITLES.get(self.method, self.method.upper().replace("_", "-")).format(quantile=self._quantile)

    @property
    def caption(self) -> str:
        return f"{self.title}{' and linear' * self._partially_linear} estimates"

    def _check_parts(self, parts: FormulaParts) -> None:
        if parts.controls and not self._partially_linear:
            raise InputError(
                f"{argument('controls')} belongs to {argument('method', 'series')} or robinson; put other exogenous regressors in "
                "the formula"
            )
        if self._stands_alone and (parts.endogenous or parts.suspects):
            raise InputError(
                f"{self.method} uses no instruments, so it takes a formula without [ ] and no {argument('suspect')}. To "
                f"join it with IV, write [x ~ z] and give {argument('method', '2sls')} and {argument('suspect', 'x')}: "
                "`full` is then OLS"
            )
        if self._partially_linear and (parts.endogenous or parts.suspects or not parts.controls):
            raise InputError(
                f"this method takes a formula without [ ], no {argument('suspect')}, and {argument('controls')}, as in "
                f"{argument('controls', 'a + b')}"
            )

    def read(self, source: DataSource) -> Dataset:
        formula, blocks, controls = self._texts
        sampling, text = self._sampling, " + ".join([formula, *blocks, controls])
        weights = list(filter(None, [sampling.weights]))
        # Which words are names is known only with the header, so all of them help to find it.
        words = [*re.split(r"[~+\[\]`]", text), *re.findall(r"[^\W\d][\w.]*", text), *sampling.groups(()), *weights]
        table = source.table([word for word in map(column_name, words) if word and not word.isdigit()])
        parts, groups = (
            split_formula(*self._texts, list(table.cells.columns)),
            sampling.groups(list(table.cells.columns)),
        )
        if both := repeated_term(parts.endogenous, parts.exogenous):
            raise InputError(f"`{both}` is both exogenous and endogenous; keep it in one place")
        written = uses_of(parts.texts)
        data = Dataset(
            table, Uses([*written.values, *weights], [*written.labels, *groups], (), written.compared), source
        )
        data.notes[:0] = parts.notes

        as_columns = AsColumns(data)
        self._parts = parts.changed(lambda text: with_factors(text, as_columns))
        self._labels, self._sampling_columns = data.labels, [*groups, *weights]
        self.lags_by_unit = as_columns.lags_by_unit
        # Python does not spread a missing value: NaN > 0 is false. So a row needs every column of every term.
        needed = uses_of(self._parts.texts).every
        data.require([name for name in needed if name in written.every] + self._sampling_columns)
        for name in needed:
            data.leave_out(data.values[name].isna().to_numpy(), f"`{name}` is missing")
        self._needed = needed
        return data

    def _columns_by_part(self, values: pd.DataFrame) -> list[list[MadeColumn]]:
        """The columns of the exogenous, endogenous and excluded terms, the controls, each block, and the outcome."""
        evaluator, parts = Evaluator(values[self._needed], self._labels), self._parts
        # Where effects or a series hold the constant, categories are coded as if the formula had a 1, which is left out.
        implied = self._partially_linear or bool(self._sampling.absorb)
        if not implied:
            # As in R, a 0 or a − 1 further on takes it out again.
            parts = replace(parts, exogenous=re.sub(r"^(1 *\+ *)?", "1 + ", parts.exogenous or "1", count=1))
        before = f"{parts.exogenous or 0} + 1" if implied else parts.exogenous
        others = (parts.endogenous, parts.instruments, parts.controls, *parts.suspects)
        added = [evaluator.columns(text, before) for text in others]
        return [evaluator.columns(parts.exogenous, "1" * implied), *added, [evaluator.outcome(parts.outcome)]]

    def _roles(self, made: list[list[MadeColumn]]) -> dict[str, object]:
        exogenous, endogenous, excluded, controls, *suspects, [outcome] = map(_as_terms, made)
        if self._partially_linear:
            if not exogenous or not controls:
                raise InputError(f"the formula and {argument('controls')} each need a variable that the other lacks")
            return {"outcome": outcome, "regressors": exogenous, "controls": [*controls, 1]}
        if not exogenous + endogenous:
            raise InputError("the formula has no regressors; add some")
        if self._stands_alone:
            return {"outcome": outcome, "regressors": exogenous}
        blocks = {}
        for text, block in zip(self._parts.suspects, suspects, strict=True):
            blocks[text] = [term for term in block if term not in excluded]
            if not blocks[text]:
                raise InputError(f"the suspect block `{text}` adds nothing to the valid instruments; remove it")
        instruments = exogenous + excluded
        return {"outcome": outcome, "regressors": exogenous + endogenous, "instruments": instruments, "suspect": blocks}

    def _headings(self, made: list[list[MadeColumn]]) -> dict[str, str]:
        """What each estimator is. With every endogenous regressor as its own instrument, a k-class estimator is OLS."""
        _, endogenous, _, _, *suspects, _ = ({column.name for column in part} for part in made)
        valid = self.title.replace("2SLS", "IV")
        added = " + ".join(self._parts.suspects).replace("`", "")
        full = f"{valid} + {added if len(added) <= _LONGEST_ADDED else 'suspects'}"
        is_exogenous = endogenous <= set().union(*suspects)
        if self._partially_linear or (is_exogenous and self._is_k_class):
            full = "OLS"
        if not endogenous and self._is_k_class:
            valid, full = "OLS", full.replace("OLS", "OLS + suspects")
        return {"valid": valid, "full": full, "averaged": "Average", "selected": "Selected"}

    def compiled(self, values: pd.DataFrame) -> Compiled:
        made, focus, focus_name = self._columns_by_part(values), self._focus, None
        if focus and not callable(focus):
            texts = [column_name(text) for text in focus]
            focus = compiled_focus(texts, [column.name for column in made[0] + made[1]])
            focus_name = texts[0] if isinstance(focus, str) else None
        model = self._roles(made) | self._sampling.as_keys() | {"focus": focus or None, "loss": self._loss}
        self.headings = self._headings(made)
        variables = {column.name: column for block in made for column in block if column.origin.term != "1"}
        columns = {name: values[name] for name in self._sampling_columns}
        columns |= {name: column.values for name, column in variables.items()}
        origins = {name: column.origin for name, column in variables.items()}
        return Compiled(model, self._estimators, columns, {}, origins, focus_name)

    @contextmanager
    def located(self) -> Iterator[None]:
        try:
            yield
        except DesignError as error:
            section, *keys = error.place or ("model",)
            if section == "estimators":
                raise InputError(f"{'.'.join(map(str, keys))}: {error}") from None
            place = f"{argument(str(keys[0]))}: " if keys and keys[0] in _ARGUMENTS else ""
            raise InputError(f"{place}{error}") from None
