"""Splits a study into groups, picks each one's path, and turns them into jobs for the runner."""

from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

import dgp
from dgp.design import split_names
from dgp.errors import DesignError, Place
from dgp.graph import AxisFixesShape
from estimators.linalg import Array
from runners.blocks import Job
from runners.errors import BackendError
from runners.tally import Tally
from sims.config.loading import Study, digest
from sims.estimation.models.linear import LinearModel
from sims.plugins import Plugins
from sims.study.group import Group
from sims.study.limit import LimitGroup
from sims.study.sampling import SampleGroup
from sims.study.tuned import TunedGroup, obstacle, suspect_form

MOST_GROUPS = 5000
_SIMULATING = ("dgp", "estimators", "runners", "sims/config", "sims/estimation", "sims/study", "sims/plugins.py")


@cache
def source_digest(parts: tuple[str, ...] = _SIMULATING) -> str:
    """Of the code in these folders and files, and of the libraries that compute."""
    home = Path(dgp.__file__).parent.parent
    paths = [path for part in parts for path in (sorted((home / part).rglob("*")) or [home / part])]
    texts = [path.read_text(encoding="utf-8") for path in paths if path.suffix in (".py", ".jinja")]
    return digest(texts, [version(name) for name in ("numpy", "scipy", "numba")])


def code_digest(plugins: Plugins) -> str:
    return digest(
        source_digest(), sorted((*key, plugin.batched, plugin.fingerprint()) for key, plugin in plugins.items())
    )


def _split(study: Study, fixed: set[str]) -> list[Array]:
    cells = study.grid.groups(fixed)
    if len(cells) > MOST_GROUPS:
        raise DesignError(
            f"the axes {', '.join(sorted(fixed))} set sizes, names or options and have {len(cells):,} combinations, "
            f"over the limit of {MOST_GROUPS:,}; thin them",
            ("grid",),
        )
    return cells


def _build(study: Study, plugins: Plugins, fixed: set[str]) -> tuple[list[Group], set[str]]:
    """The groups, after fixing every further axis that turns out to decide a shape or an option."""
    kind = LimitGroup if study.config.limit else SampleGroup
    while True:
        fixed = study.grid.together(fixed)
        try:
            return [kind(study, cells, fixed, plugins) for cells in _split(study, fixed)], fixed
        except AxisFixesShape as found:
            fixed |= found.axes


def _tuned(group: SampleGroup, fixed: set[str]) -> list[Group]:
    """The group as tuned groups, one for each value of the axes that reach beyond the suspect instruments."""
    model, study = group.models.study, group.study
    if not isinstance(model, LinearModel):
        group.path = "plain: the model has coefficients of its own"
        return [group]
    assert model.targets.truth
    shared = study.grid.together(fixed.union(*(node.axes for node in (*model.valid_nodes, model.targets.truth))))
    reason = obstacle(group)
    if reason is None and not any(node.axes - shared for node in model.suspect.nodes):
        reason = "no axis reaches the suspect instruments alone"
    if reason is None:
        splits = study.grid.groups(shared)
        own = set(group.cells.tolist())
        parts = [cells for cells in splits if cells[0] in own]
        if len(splits) > MOST_GROUPS:
            reason = "too many cells have valid data of their own"
        elif not all(suspect_form(SampleGroup(study, cells, shared, group.plugins)) for cells in parts):
            reason = "the suspect instruments are not linear in variables that all cells share"
        else:
            return [TunedGroup(study, cells, shared, group.plugins) for cells in parts]
    group.path = f"plain: {reason}" if model.suspect.nodes else "plain: there are no suspect instruments"
    if model.outcome_form:
        group.path += "; least squares is fitted once for all cells, because the outcome is linear in shared variables"
    return [group]


def _check_measured(groups: list[Group]) -> None:
    measured = {row.measure.name for group in groups for row in group.rows}
    for i, measure in enumerate(groups[0].measures):
        if measure.name not in measured:
            whose = (
                "an `average` or `select` estimator"
                if measure.kind.of == "combined"
                else "an overidentified moment estimator"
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


def plan(study: Study, plugins: Plugins, tuned: bool = True) -> list[Group]:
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
        for group in groups:
            group.rehearse()
    return groups


_built: dict[str, Group] = {}


@dataclass(frozen=True)
class _Simulate:
    """What travels to a worker, which builds the group again from it and reads no file."""

    key: str
    kind: type[Group]
    study: Study
    cells: Array
    fixed: frozenset[str]
    plugins: Plugins
    source: str

    def __call__(self, block: int, count: int) -> Tally:
        if source_digest() != self.source:
            raise BackendError("a worker has other versions of averaging-sims, numpy, scipy or numba; install the same")
        with self.study.source.located():
            if (group := _built.get(self.key)) is None:
                _built.clear()
                group = _built[self.key] = self.kind(self.study, self.cells, self.fixed, self.plugins)
            return group.simulate(block, count)


def job_of(group: Group, code: str) -> Job:
    """Its key holds the group's own cells, so a grid that gains a group keeps the blocks of the others."""
    study = group.study
    cells = {
        name: study.grid.column(name, group.cells).tobytes().hex()
        for name in study.grid.values
        if name not in group.fixed
    }
    key = digest(code, study.experiment, type(group).__name__, group.fixed, cells)
    task = _Simulate(key, type(group), study, group.cells, frozenset(group.fixed), group.plugins, source_digest())
    return Job(key, task, study.config.replications, study.block)
