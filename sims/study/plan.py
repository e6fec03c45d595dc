"""Splits a study into groups, and picks each one's path."""

from typing import cast

from dgp.design import split_names
from dgp.errors import DesignError, Place
from dgp.graph import AxisFixesShape
from estimators.numerics.linalg import Array
from sims.config.loading import LoadedStudy
from sims.estimation.models.linear import LinearModel
from sims.plugins import Plugins
from sims.study.data import data_rows
from sims.study.group import Group
from sims.study.limit import LimitGroup
from sims.study.sampling import SampleGroup
from sims.study.tuned.group import TunedGroup, obstacle, suspect_form

MOST_GROUPS = 5000
_DESCRIBED = {
    "combined": "an `average` or `select` estimator",
    "overidentified": "an overidentified moment estimator",
    "others": "an estimator other than its baseline",
}


def _split(study: LoadedStudy, fixed: set[str]) -> list[Array]:
    cells = study.grid.groups(fixed)
    if len(cells) > MOST_GROUPS:
        raise DesignError(
            f"the axes {', '.join(sorted(fixed))} set sizes, names or options and have {len(cells):,} combinations, "
            f"over the limit of {MOST_GROUPS:,}; thin them",
            ("grid",),
        )
    return cells


def _build(study: LoadedStudy, plugins: Plugins, fixed: set[str]) -> tuple[list[Group], set[str]]:
    """The groups, after fixing every further axis that turns out to decide a shape or an option."""
    kind = LimitGroup if study.config.limit else SampleGroup
    data = data_rows(study, plugins)
    while True:
        fixed = study.grid.together(fixed)
        try:
            return [kind(study, cells, fixed, plugins, data) for cells in _split(study, fixed)], fixed
        except AxisFixesShape as found:
            fixed |= found.axes


def _tuned(group: SampleGroup, fixed: set[str]) -> list[Group]:
    """The group as tuned groups, one for each value of the axes that reach beyond the suspect instruments."""
    model, study = group.models.study, group.study
    if not isinstance(model, LinearModel):
        group.path = "plain: the model has coefficients of its own"
        return [group]
    nodes = filter(None, (*model.valid_nodes, group.targets.truth))
    shared = study.grid.together(fixed.union(*(node.axes for node in nodes)))
    reason = obstacle(group)
    if reason is None and not any(node.axes - shared for node in model.suspect.nodes):
        reason = "no axis reaches the suspect instruments alone"
    if reason is None:
        splits = study.grid.groups(shared)
        in_group = set(group.cells.tolist())
        parts = [cells for cells in splits if cells[0] in in_group]
        if len(splits) > MOST_GROUPS:
            reason = "too many cells have valid data of their own"
        elif all(
            map(suspect_form, tuned := [TunedGroup(study, cells, shared, group.plugins, group.data) for cells in parts])
        ):
            return list(tuned)
        else:
            reason = "the suspect instruments are not linear in variables that all cells share"
    group.path = f"plain: {reason}" if model.suspect.nodes else "plain: there are no suspect instruments"
    if model.outcome_form:
        group.path += "; least squares is fitted once for all cells, because the outcome is linear in shared variables"
    return [group]


def _check_measured(groups: list[Group]) -> None:
    measured = {row.measure.name for group in groups for row in group.rows}
    for i, measure in enumerate(groups[0].measures if groups[0].study.config.report.measures else ()):
        if measure.name not in measured:
            whose = _DESCRIBED.get(
                measure.of, "a target that the effects of the estimator or the baseline do not absorb"
            )
            raise DesignError(
                f"`{measure.name}` describes {whose}, and there is none; remove it", ("report", "measures", i)
            )


def hints(groups: list[Group]) -> list[tuple[Place, str]]:
    """What the study's author may not have meant, each once."""
    study, used = groups[0].study, {"n"}.union(*(group.design.scope.used() for group in groups))
    unused = [
        (
            ("grid", key),
            f"nothing that is estimated depends on the axis `{key}`, so its rows are identical; use or remove it",
        )
        for key in study.config.grid
        if len(study.grid.values[split_names(key)[0]]) > 1 and not used & set(split_names(key))
    ]
    return list(dict.fromkeys([*unused, *(hint for group in groups for hint in group.hints())]))


def plan(study: LoadedStudy, plugins: Plugins, tuned: bool = True) -> list[Group]:
    """Checked groups that cover the grid. Bad input raises here, before anything is simulated."""
    names = {name for name, values in study.grid.values.items() if isinstance(values[0], str)}
    with study.source.located():
        groups, fixed = _build(study, plugins, names | ({"n"} & set(study.grid.values) if study.config.dgp else set()))
        _check_measured(groups)
        if tuned:
            groups = [
                part
                for group in groups
                for part in (_tuned(group, fixed) if isinstance(group, SampleGroup) else [group])
            ]
        # All cells get the same default measures.
        if not study.config.report.measures and any(group.estimator_set.lacks_moments for group in groups):
            for group in groups:
                cast(SampleGroup, group).plan_measures(without_moments=True)
        for group in groups:
            group.add_diagnostics(group.found_diagnostics())
            group.rehearse()
    return groups
