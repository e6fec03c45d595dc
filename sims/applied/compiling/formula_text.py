"""The text of linearmodels' formulas, `y ~ exogenous + [endogenous ~ instruments]`: its parts, and its traps."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from sims.applied.reading.python_code import QUOTED
from sims.errors import InputError, argument, as_typed
from sims.tabular.table import column_name


def masked(text: str) -> str:
    """Each quoted name and each piece of Python, a call or { }, as one word of _ of the same length."""
    out, depth = list(re.sub(QUOTED, lambda match: "_" * len(match[0]), text)), 0
    for i, char in enumerate(out):
        is_call = char == "(" and re.search(r"[\w.]\s*$", "".join(out[max(0, i - 20) : i])) is not None
        depth += char == "{" or is_call or (depth > 0 and char == "(")
        if depth:
            out[i], depth = "_", depth - (char in ")}")
    return "".join(out)


def factors(text: str) -> Iterator[re.Match[str]]:
    """The places of the text's names, numbers and pieces of Python."""
    return re.finditer(r"[\w.]+", masked(text))


def with_factors(text: str, change: Callable[[str], str]) -> str:
    """The text with this change made to each of its `factors`."""
    for match in reversed(list(factors(text))):
        text = text[: match.start()] + change(text[slice(*match.span())]) + text[match.end() :]
    return text


@dataclass(frozen=True)
class FormulaParts:
    """The text of each part of a formula, of its controls and of its suspect blocks."""

    outcome: str
    exogenous: str
    endogenous: str
    instruments: str
    controls: str
    suspects: tuple[str, ...]
    notes: list[str] = field(default_factory=list)

    @property
    def texts(self) -> list[str]:
        return [self.outcome, self.exogenous, self.endogenous, self.instruments, self.controls, *self.suspects]

    def changed(self, change: Callable[[str], str]) -> "FormulaParts":
        """The parts with this change made to each text."""
        outcome, exogenous, endogenous, instruments, controls, *suspects = map(change, self.texts)
        return FormulaParts(outcome, exogenous, endogenous, instruments, controls, tuple(suspects), self.notes)


def quote_names(text: str, columns: Iterable[str]) -> str:
    """Put backticks round the names with spaces that the text uses without them."""
    for name in sorted((name for name in columns if " " in name), key=len, reverse=True):
        pattern = rf"`[^`]*`|(?<!\w)({re.escape(name)})(?!\w)"
        text = re.sub(pattern, lambda match: f"`{match[1]}`" if match[1] else match[0], text)
    return text


def _with_powers(code: str) -> str:
    """The code with ** for ^, which in Python is the exclusive or."""
    return re.sub(rf"{QUOTED}|\^", lambda match: "**" if match[0] == "^" else match[0], code)


def _refuse_arithmetic(text: str) -> None:
    """Refuse operators between terms that would make one of them vanish."""
    outer = masked(text)
    if power := re.search(r"([\w.]+|\(\s*[\w.]+\s*\))\s*(?:\^|\*\*)\s*([-\d.]+)", outer):
        name = text[slice(*power.span(1))]
        raise InputError(f"in a formula, `{name}^{power[2]}` would just mean {name}; write I({name}**{power[2]})")
    for product in re.finditer(r"[\w.]+(?:\s*[*:/]\s*[\w.]+)+", outer):
        term = text[slice(*product.span())]
        parts = [term[slice(*match.span())].replace(" ", "") for match in factors(term)]
        if len(set(parts)) < len(parts) or any(re.fullmatch(r"[\d.]+", part) for part in parts):
            raise InputError(f"in a formula, `{term}` is not arithmetic; write I({term.replace(':', '*')})")


def _operator_notes(text: str) -> Iterator[str]:
    outer = masked(text)
    for match in re.finditer(r"([\w.]+)\s*([-/])\s*(?=([\w.]+))", outer):
        left, right = text[slice(*match.span(1))], text[slice(*match.span(3))]
        if match[2] == "/":
            yield f"`{left}/{right}` was fitted as {left} + {left}:{right}. For a ratio write I({left}/{right})."
        elif right not in ("0", "1"):
            yield (
                f"In `{left} - {right}` the minus removes the term {right}, so it was not fitted. For a range, list each "
                f"variable with +; for a difference write I({left} - {right})."
            )
    for match in re.finditer(r"\([^()]*\)\s*(?:\^|\*\*)\s*\d+", outer):
        yield f"`{text[slice(*match.span())]}` was fitted as those terms and their interactions, without powers. For a power use I(…)."


def _bracketed(formula: str) -> str:
    """The formula of R's ivreg, y ~ x + w | z + w, or of fixest, y ~ w | x ~ z, in the form that is read here."""
    outcome, _, right = formula.partition("~")
    sides = [[term.strip() for term in side.split("+")] for side in re.split(r"[|~]", right)]
    if len(sides) == 2 and set(sides[0]) & set(sides[1]):
        first, second = sides
        sides = [
            [t for t in first if t in second],
            [t for t in first if t not in second],
            [t for t in second if t not in first],
        ]
    elif len(sides) == 2:
        instruments = f"{outcome.strip()} ~ 1 + [{' + '.join(sides[0])} ~ {' + '.join(sides[1])}]"
        return f"`{instruments}` for instruments, or give fixed effects with {argument('absorb', sides[1][0])}"
    exogenous = " + ".join(dict.fromkeys(["1", *sides[0]]))
    effects = [name for side in sides[1:-2] for name in side]
    absorbed = as_typed("".join(f" --absorb {name}" for name in effects), f" with absorb={effects}") if effects else ""
    return f"`{outcome.strip()} ~ {exogenous} + [{' + '.join(sides[-2])} ~ {' + '.join(sides[-1])}]`{absorbed}"


def split_formula(
    formula: str, suspects: Sequence[str] = (), controls: str = "", columns: Sequence[str] = ()
) -> FormulaParts:
    """The parts, with notes on what may mean something else. `columns` are the data's, whose names may hold spaces."""
    formula, controls, *blocks = (quote_names(column_name(text), columns) for text in (formula, controls, *suspects))
    if "|" in masked(formula):
        raise InputError(f"a formula has no `|` here; write {_bracketed(formula)}")
    found = re.fullmatch(r"([^~\[\]]+)~([^~\[\]]*)(?:\[([^~\[\]]+)~([^~\[\]]+)\]([^~\[\]]*))?", masked(formula))
    if not found:
        raise InputError(
            f"cannot read the formula `{formula}`; write it as y ~ x1 + [x2 ~ z1 + z2], with one [ ] at most"
        )
    outcome, before, endogenous, instruments, after = (
        formula[slice(*found.span(i))].strip().strip("+").strip() if found[i] else "" for i in range(1, 6)
    )
    if any(not block.strip() for block in blocks) or len(set(blocks)) < len(blocks):
        raise InputError("a suspect block is empty or given twice; remove it")
    exogenous = f"{before} {after}" if after.startswith("-") else " + ".join(filter(None, (before, after)))
    parts = FormulaParts(outcome, exogenous, endogenous, instruments, controls, tuple(blocks))
    for text in parts.texts:
        _refuse_arithmetic(text)
        parts.notes.extend(_operator_notes(text))
    return parts.changed(lambda text: with_factors(text.strip().strip("+").strip(), _with_powers))
