"""A data set as a batch of one, with redundant instruments removed and, where the method allows, columns orthonormalised."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dgp.errors import suggest
from estimators.dependence import Dependence
from estimators.linalg import Array, join_columns
from estimators.pair import Focus
from estimators.sample import Sample
from sims.applied.formula import Parts, columns_of
from sims.errors import InputError
from sims.estimation.layout import Layout

#: A column counts as a combination of earlier ones when less than this share of its length is left.
_DEPENDENT = 1e-10


@dataclass
class Problem:
    """`everything` maps the sample's coefficients back to those of `names`. `endogenous` holds the raw regressors."""

    sample: Sample
    layout: Layout
    everything: Focus
    names: list[str]
    targets: list[str]
    endogenous: dict[str, Array] = field(default_factory=dict)
    excluded: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def _compressed(columns: Array) -> Array:
    """R of the QR factorisation: a square matrix whose columns have the same lengths and angles."""
    r = columns[:0]
    for start in range(0, len(columns), 4096):
        r = np.asarray(np.linalg.qr(np.concatenate([r, columns[start : start + 4096]]), mode="r"))
    return r


def _independent(r: Array, candidates: list[int], given: list[int]) -> list[int]:
    """The candidates, in order, that add to the span of `given` and of each other."""
    basis, kept = np.linalg.qr(r[:, given])[0], []
    for column in candidates:
        left = r[:, column]
        for _ in range(2):
            left = left - basis @ (basis.T @ left)
        if np.linalg.norm(left) > _DEPENDENT * np.linalg.norm(r[:, column]):
            kept.append(column)
            basis = np.column_stack([basis, left / np.linalg.norm(left)])
    return kept


def _factor(r: Array, columns: list[int], n: int) -> Array:
    """The triangle that turns orthonormal columns, of unit mean square, into these."""
    factor = np.asarray(np.linalg.qr(r[:, columns], mode="r"))
    return np.asarray(factor * np.sign(np.diagonal(factor))[:, None] / np.sqrt(n))


def _focus(names: list[str], focus: str | None, to_raw: Array) -> tuple[Focus, list[str]]:
    if focus is None:
        return Focus(len(names), to_raw), names
    if focus.strip("`") not in names:
        raise InputError(f"the focus `{focus}` is not a coefficient. {suggest(focus, names)}")
    return Focus(len(names), to_raw[[names.index(focus.strip("`"))]]), [focus.strip("`")]


def _batch(array: Array) -> Array:
    return array[None, None]


def _outcome(parts: Parts, data: pd.DataFrame) -> Array:
    outcome = columns_of(parts.outcome, data)
    if outcome.shape[1] != 1:
        raise InputError(f"the outcome `{parts.outcome}` must be one numeric column, not {outcome.shape[1]}")
    return np.asarray(outcome.iloc[:, 0])


def _require_rank(r: Array, columns: list[int], names: list[str], outcome: int) -> None:
    if not columns:
        raise InputError("the formula has no regressors; add some")
    kept = _independent(r, [*columns, outcome], [])
    if repeated := [names[column] for column in columns if column not in kept]:
        raise InputError(
            f"the regressor `{repeated[0]}` is a combination of earlier ones; remove one, or centre huge values"
        )
    if outcome not in kept:
        raise InputError(
            "the regressors fit the outcome exactly; check that it is not among them and that there are enough rows"
        )


def instrumental_problem(
    parts: Parts, data: pd.DataFrame, focus: str | None, clusters: Dependence, rotate: bool
) -> Problem:
    """Without `rotate` the columns stay as they are, for methods that treat each instrument on its own."""
    added = [
        columns_of(terms, data, parts.exogenous) for terms in (parts.endogenous, parts.instruments, *parts.suspects)
    ]
    frames, y, n = [columns_of(parts.exogenous, data), *added], _outcome(parts, data), len(data)
    both = [name for name in columns_of(parts.endogenous, data) if name in frames[0] and name != "Intercept"]
    if both or (parts.endogenous and frames[1].empty):
        raise InputError(f"`{(both or [parts.endogenous])[0]}` is both exogenous and endogenous; keep it in one place")
    names = [str(name) for frame in frames for name in frame]
    ends = np.cumsum([frame.shape[1] for frame in frames])
    exogenous, endogenous, excluded, *blocks = (
        list(range(end - f.shape[1], end)) for end, f in zip(ends, frames, strict=True)
    )
    raw = join_columns([*(frame.to_numpy() for frame in frames), y[:, None]])
    r, regressors = _compressed(raw), exogenous + endogenous
    _require_rank(r, regressors, names, len(names))
    valid = exogenous + _independent(r, excluded, exogenous)
    if len(valid) < len(regressors):
        raise InputError(
            f"{len(endogenous)} endogenous regressors need as many excluded instruments, and only "
            f"{len(valid) - len(exogenous)} add to the exogenous regressors; add valid instruments"
        )
    kept = [_independent(r, block, valid) for block in blocks]
    suspect = [column for block in kept for column in block]
    for terms, block in zip(parts.suspects, kept, strict=True):
        if not block:
            raise InputError(f"the suspect block `{terms}` adds nothing to the valid instruments; remove it")
    if rotate and len(valid + suspect) >= n:
        raise InputError(
            f"{len(valid + suspect)} instruments need more than {n} complete rows; use fewer, or --method many_iv"
        )
    independent = _independent(r, suspect, valid)
    if shared := [column for column in suspect if column not in independent]:
        raise InputError(f"the suspect `{names[shared[0]]}` repeats what earlier blocks hold; keep it in one block")
    left_out = [
        names[column]
        for column in (*excluded, *(c for block in blocks for c in block))
        if column not in valid + suspect
    ]
    notes = [f"Left out as combinations of other instruments: {', '.join(left_out)}."] if left_out else []

    p, x_units, z_units, places = len(valid), np.eye(len(regressors)), np.eye(len(valid + suspect)), {}
    for terms, block in zip(parts.suspects, kept, strict=True):
        places[terms] = tuple(suspect.index(column) for column in block)
        if rotate:
            index = [*range(p), *(p + place for place in places[terms])]
            z_units[np.ix_(index, index)] = _factor(r, valid + block, n)
    if rotate:
        z_units[:p, :p], x_units = _factor(r, valid, n), _factor(r, regressors, n)
    to_raw = np.linalg.inv(x_units)
    x, z = (
        (np.linalg.inv(units).T @ raw.T[columns]).T
        for units, columns in ((x_units, regressors), (z_units, valid + suspect))
    )
    sample = Sample(
        _batch(y),
        _batch(x),
        _batch(z[:, :p]),
        _batch(z[:, p:]),
        {i: i for i in exogenous},
        dependence=clusters,
        raw_units=z_units,
    )
    coefficients = [names[column] for column in regressors]
    chosen, targets = _focus(coefficients, focus, to_raw)
    return Problem(
        sample,
        Layout(coefficients, chosen, n, p, blocks=places, dependence=clusters),
        Focus(len(regressors), to_raw),
        coefficients,
        targets,
        {names[column]: raw[:, column] for column in endogenous},
        [names[column] for column in valid[len(exogenous) :]],
        notes,
    )


def partially_linear_problem(parts: Parts, data: pd.DataFrame, focus: str | None, clusters: Dependence) -> Problem:
    if parts.endogenous or parts.suspects or not parts.controls:
        raise InputError(
            '--method series takes a formula without [ ], no --suspect, and --controls, as in --controls "a + b"'
        )
    linear, y = columns_of(parts.exogenous, data, "1"), _outcome(parts, data)
    controls = columns_of(parts.controls, data, f"1 + {parts.exogenous}")
    if linear.empty or controls.empty:
        raise InputError("the formula and --controls each need a variable that the other lacks")
    names = [*map(str, linear), *map(str, controls), "Intercept"]
    raw = join_columns([linear.to_numpy(), controls.to_numpy(), np.ones((len(y), 1)), y[:, None]])
    _require_rank(_compressed(raw), [len(names) - 1, *range(len(names) - 1)], names, len(names))
    size, nothing = linear.shape[1], np.empty((1, 1, len(y), 0))
    chosen, targets = _focus(names[:size], focus, np.eye(size))
    sample = Sample(_batch(y), _batch(raw[:, :-1]), nothing, nothing, dependence=clusters)
    return Problem(
        sample,
        Layout(names, chosen, len(y), 0, constant=len(names) - 1, dependence=clusters),
        Focus(size),
        names[:size],
        targets,
    )
