"""A formula's table as a batch of one, without redundant columns and, where the method allows, orthonormalised."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from estimators.averaging.pair import Focus
from estimators.models.sample import Sample
from estimators.numerics.linalg import Array
from sims.applied.compiling.focus import Aim
from sims.applied.compiling.terms import CONSTANT, repeated_term, treated_as_exogenous
from sims.applied.fitting.table import Table
from sims.applied.reading.rank import spanning_columns
from sims.errors import InputError
from sims.estimation.specification import Specification


@dataclass
class Problem:
    """The coefficients `names` are `offset` plus `everything` of the shared ones.

    `terms` gives the dummies of each categorical term.
    """

    sample: Sample
    spec: Specification
    targets: list[str]
    names: list[str]
    everything: Focus
    offset: Array
    terms: dict[str, list[str]]
    notes: list[str]
    endogenous: list[str] = field(default_factory=list)
    excluded: list[str] = field(default_factory=list)


def _batch(array: Array) -> Array:
    return array[None, None]


def _controls(table: Table, candidates: list[int], protected: Sequence[int], notes: list[str]) -> list[int]:
    """The candidates that are no combination of others. Effects stay before variables, and protected ones must stay."""
    free = [place for place in candidates if place not in protected]
    dependent = table.rank.dependent([*sorted(free, key=lambda place: not table.columns[place].effect), *protected])
    if refused := [place for place in protected if place in dependent]:
        name, why = table.columns[refused[0]].name, table.in_words(refused[0], dependent[refused[0]])
        raise InputError(
            f"the coefficient on `{name}` cannot be estimated, because {why}; remove it or those, or centre huge values"
        )
    reasons: dict[str, list[str]] = {}
    for place, combined in dependent.items():
        reasons.setdefault(table.in_words(place, combined), []).append(f"`{table.columns[place].name}`")
    notes += [f"Left out as collinear: {_some(names)}; {why}." for why, names in reasons.items()]
    return [place for place in candidates if place not in dependent]


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def _require_residuals(table: Table, regressors: list[int]) -> None:
    if not regressors:
        raise InputError("the formula has no regressors; add some")
    if table.rank.dependent([table.outcome], regressors) or len(regressors) + table.absorbed >= table.n:
        raise InputError(
            "the regressors fit the outcome exactly; check that it is not among them and that there are enough rows"
        )


def _focused(table: Table, aim: Aim, places: list[int]) -> list[int]:
    names = table.names(places)
    return [places[names.index(name)] for name in aim.coefficients(names)]


def _dummies(table: Table, places: Sequence[int]) -> dict[str, list[str]]:
    terms: dict[str, list[str]] = {}
    for column in (table.columns[place] for place in places if "[" in table.columns[place].name):
        terms.setdefault(column.term, []).append(column.name)
    return terms


def _layout(table: Table, aim: Aim, names: list[str], steps: Array, valid: int) -> tuple[Specification, list[str]]:
    focus, targets = aim.resolved(names, steps)
    loss, absorbed = aim.loss_over(targets), table.absorbed
    return Specification(names, focus, table.n, valid, loss, dependence=table.dependence, absorbed=absorbed), targets


class _Instrumental:
    """The places of the table's columns in each role."""

    def __init__(self, table: Table, aim: Aim) -> None:
        self.table, self.notes, parts = table, treated_as_exogenous(table.parts), table.parts
        if both := repeated_term(parts.endogenous, parts.exogenous):
            raise InputError(f"`{both}` is both exogenous and endogenous; keep it in one place")
        self.endogenous, self.focused = table.endogenous, _focused(table, aim, table.exogenous + table.endogenous)
        protected = list(
            dict.fromkeys([*(place for place in self.focused if place in table.exogenous), *self.endogenous])
        )
        self.exogenous = _controls(table, table.exogenous, protected, self.notes)
        _require_residuals(table, self.exogenous + self.endogenous)
        self._note_missing_constant()
        self.excluded = self._excluded()
        self.blocks = self._blocks(self.exogenous + self.excluded)
        self.suspect = [place for block in self.blocks for place in block]
        offered = [*table.excluded, *(place for block in table.suspects for place in block)]
        if left_out := table.names([place for place in offered if place not in self.excluded + self.suspect]):
            self.notes.append(f"Left out as combinations of other instruments: {_some(left_out)}.")

    def _note_missing_constant(self) -> None:
        table, written = self.table, self.table.parts.exogenous.replace(" ", "")
        said = "0" in written.split("+") or "-1" in written or table.sampling.absorb
        if not said and not table.rank.dependent([table.ones], self.exogenous + self.endogenous):
            self.notes.append(
                "The model was fitted without a constant. Add 1 to the formula for one, or 0 to say that none is meant."
            )

    def _excluded(self) -> list[int]:
        excluded = self.table.rank.independent(self.table.excluded, self.exogenous)
        if len(excluded) < len(self.endogenous):
            raise InputError(
                f"{len(self.endogenous)} endogenous regressors need as many excluded instruments, and only "
                f"{len(excluded)} add to the exogenous regressors; add valid instruments"
            )
        return excluded

    def _blocks(self, valid: list[int]) -> list[list[int]]:
        table = self.table
        blocks = [table.rank.independent(block, valid) for block in table.suspects]
        for terms, block in zip(table.parts.suspects, blocks, strict=True):
            if not block:
                raise InputError(f"the suspect block `{terms}` adds nothing to the valid instruments; remove it")
        if len(blocks) > 1 and (shared := table.rank.dependent([place for block in blocks for place in block], valid)):
            raise InputError(
                f"the suspect `{table.columns[min(shared)].name}` repeats what earlier blocks hold; keep it in one block"
            )
        return blocks

    def partialled(self) -> list[int]:
        effects = self.table.effects_within_clusters(self.exogenous)
        if wanted := self.table.names([place for place in effects if place in self.focused]):
            raise InputError(
                f"`{wanted[0]}` is the effect of one cluster, which clustered errors cannot describe; choose another --focus"
            )
        if len(effects) == len(self.exogenous + self.endogenous):
            raise InputError(
                "the model has only the clusters' own effects, which clustered errors cannot describe; drop --cluster"
            )
        if terms := [self.table.columns[place].term for place in effects if self.table.columns[place].name != CONSTANT]:
            self.notes.append(
                f"The groups of {terms[0]} lie within the clusters, so their effects and the constant were partialled out. "
                "The errors of those leave out their own cluster's noise and are far too small; --absorb does not print them."
            )
        return effects


def _units(table: Table, shared: list[int], blocks: Sequence[list[int]], rotate: bool) -> Array:
    """R with columns = basis·R. Without `rotate`, the columns after `shared` are only made orthogonal to those."""
    first, units, start = len(shared) + len(blocks[0]), np.eye(len(shared) + sum(map(len, blocks))), len(shared)
    for i, block in enumerate(blocks):
        before = shared + blocks[0] * bool(i)
        index = [*range(first if i else len(shared)), *range(start, start + len(block))]
        units[np.ix_(index, index)], start = table.rank.factor(before + block, table.n), start + len(block)
    if not rotate:
        units[len(shared) :, len(shared) :] = np.eye(len(units) - len(shared))
    return units


def instrumental_problem(table: Table, aim: Aim, rotate: bool) -> Problem:
    roles = _Instrumental(table, aim)
    effects = roles.partialled()
    shared = effects + [place for place in roles.exogenous if place not in effects]
    regressors, instruments, e = shared + roles.endogenous, shared + roles.excluded + roles.suspect, len(effects)
    if rotate and len(instruments) + table.absorbed >= table.n:
        raise InputError(
            f"{len(instruments)} instruments need more than {table.n} complete rows; use fewer, or --method many_iv"
        )
    x_units, z_units = (
        _units(table, shared, [roles.endogenous], rotate),
        _units(table, shared, [roles.excluded, *roles.blocks], rotate),
    )
    to_raw, y, p = np.linalg.inv(x_units), table.data[:, table.outcome], len(shared + roles.excluded)
    x, z = (to_raw.T @ table.data.T[regressors]).T, (np.linalg.inv(z_units).T @ table.data.T[instruments]).T
    along_effects = x[:, :e].T @ y / table.n
    arrays = map(_batch, (y - x[:, :e] @ along_effects, x[:, e:], z[:, e:p], z[:, p:]))
    exogenous = {i: i for i in range(len(shared) - e)}
    sample = Sample(next(arrays), next(arrays), next(arrays), next(arrays), exogenous, dependence=table.dependence)
    sample.raw_units, sample.absorbed = z_units[e:, e:], table.absorbed + e
    steps = 1e-4 * np.linalg.norm(to_raw[e:], axis=1) * sample.y.std() / np.sqrt(table.n)
    spec, targets = _layout(table, aim, table.names(regressors[e:]), steps, p - e)
    places = {
        terms: tuple(map(roles.suspect.index, block))
        for terms, block in zip(table.parts.suspects, roles.blocks, strict=True)
    }
    spec = replace(
        spec, blocks=places, endogenous=len(roles.endogenous), to_shared=to_raw[e:, e:], absorbed=sample.absorbed
    )
    order = np.argsort(regressors)
    everything = Focus(
        len(regressors) - e, np.concatenate([-to_raw[:e, :e] @ x_units[:e, e:], np.eye(len(regressors) - e)])[order]
    )
    return Problem(
        sample,
        spec,
        targets,
        table.names(sorted(regressors)),
        everything,
        (to_raw[:, :e] @ along_effects)[order],
        _dummies(table, regressors),
        roles.notes,
        table.names(roles.endogenous),
        table.names(roles.excluded),
    )


def partially_linear_problem(table: Table, aim: Aim) -> Problem:
    if table.endogenous or table.suspects or not table.parts.controls:
        raise InputError(
            'this method takes a formula without [ ], no --suspect, and --controls, as in --controls "a + b"'
        )
    if not table.exogenous or not table.controls:
        raise InputError("the formula and --controls each need a variable that the other lacks")
    notes, constant = list[str](), [] if table.sampling.absorb else [table.ones]
    kept = _controls(
        table, [*constant, *table.controls, *table.exogenous], _focused(table, aim, table.exogenous), notes
    )
    linear, controls = ([place for place in part if place in kept] for part in (table.exogenous, table.controls))
    _require_residuals(table, kept if linear else [])
    places, nothing = [*linear, *controls, *constant], np.empty((1, 1, table.n, 0))
    sample = Sample(
        _batch(table.raw[:, table.outcome]), _batch(table.raw[:, places]), nothing, nothing, dependence=table.dependence
    )
    if table.sampling.absorb or table.sampling.weights:
        sample = sample.transformed(table.transform, table.absorbed)
    steps = 1e-4 * sample.y.std() / np.linalg.norm(table.data[:, linear], axis=0)
    spec, targets = _layout(table, aim, table.names(linear), steps, 0)
    # Powers of a dummy repeat it, so dummies enter linearly.
    smooth = tuple(i for i, place in enumerate(places) if place in controls and len(np.unique(table.raw[:, place])) > 2)
    spec = replace(
        spec,
        columns=table.names(places),
        constant=len(places) - 1 if constant else None,
        smooth=smooth,
        spanning=spanning_columns,
    )
    return Problem(
        sample,
        spec,
        targets,
        table.names(linear),
        Focus(len(linear)),
        np.zeros(len(linear)),
        _dummies(table, linear),
        notes,
    )
