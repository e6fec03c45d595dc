"""Running studies from start to finish: check, simulate what is missing, and write what has changed."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from math import ceil
from pathlib import Path

from dgp.errors import Hint, suggest
from runners.backends import Backend
from runners.store import Store
from sims.config.loading import LoadedStudy, digest, load_study
from sims.errors import InputError, argument, tell
from sims.plugins import Plugins
from sims.report.exhibits import draw, try_exhibits, write_exhibits
from sims.report.pages import write_pages
from sims.results.folder import Folder, stacked
from sims.results.ownership import check_room
from sims.running.failures import replay_line, report_failures
from sims.running.simulation import Plans, simulate
from sims.study.group import Group
from sims.study.identity import code_digest, source_digest
from sims.study.plan import hints, plan
from sims.study.probe import named_plugins
from sims.study.summary import Tables, skeleton

_REPORTING = ("sims/report", "sims/check", "sims/results")


@dataclass(frozen=True)
class Settings:
    """How studies are run: the back end, the plug-ins and their files, and whether to show progress.

    With `rehearse`, exhibits are tried before simulating, and not only afterwards.
    """

    backend: Backend = field(default_factory=Backend)
    plugin_files: list[str] = field(default_factory=list)
    plugins: Plugins = field(default_factory=dict)
    progress: bool = True
    rehearse: bool = True


def with_parts(studies: Iterable[LoadedStudy]) -> list[LoadedStudy]:
    """Each study once, after its parts."""
    found: dict[str, LoadedStudy] = {}
    for study in [each for asked in studies for each in (*asked.parts.values(), asked)]:
        if found.setdefault(study.name, study).config_digest != study.config_digest:
            raise InputError(
                f"{found[study.name].source.path} and {study.source.path} would share a results folder; rename one"
            )
        if study.all_estimators:
            found[study.name] = study
    return list(found.values())


def planned(study: LoadedStudy, plugins: Plugins) -> list[Group]:
    """The study's groups of cells, after telling the user of any hints and warnings."""
    groups = plan(study, plugins)
    for place, hint in hints(groups):
        tell(f"{'hint' if isinstance(hint, Hint) else 'warning'}: {study.source.position(place)}: {hint}")
    return groups


def _declares_exhibits(study: LoadedStudy) -> bool:
    report = study.config.report
    return any([report.tables, report.figures, report.published, report.claims, report.readings, report.headline])


def rehearse_exhibits(studies: Sequence[LoadedStudy], plans: Plans, folder: Folder | None = None) -> None:
    """Refuse faulty exhibits before simulating. Members that are not planned have their results in the folder."""
    groups_of = {study.name: groups for study, groups in plans.items()}
    for study in filter(_declares_exhibits, studies):
        summaries, draws = {}, {}
        for member in study.members:
            name = member.name
            if folder and name not in groups_of:
                summaries[name], draws[name] = folder.read(member), folder.read(member, "draws")
            else:
                summaries[name], draws[name] = skeleton(groups_of[name])
        try_exhibits(study, stacked(study, summaries), stacked(study, draws))


def output_folder(studies: Sequence[LoadedStudy], out: Path) -> Folder:
    """The folder to write to: `out`, or its quick/ when a reduced run would replace full-size results."""
    folder = Folder(out)
    if any(study.reduced and folder.manifest(study.name).get("full_size") for study in with_parts(studies)):
        tell(f"{folder.results} holds full-size results, so this smaller run goes to {out / 'quick'}.")
        return Folder(out / "quick")
    return folder


def refined(
    study: LoadedStudy, target: float, measure: str | None, cap: int, store: Store, settings: Settings
) -> LoadedStudy:
    """The study with enough replications, up to `cap`, that every standard error of `measure` is at most `target`.

    The measure is by default the study's first. The replications' blocks stay in the store.
    """
    if study.parts:
        raise InputError(f"{argument('target_mcse')}: `{study.name}` only reports on other studies; name one of those")
    while True:
        groups = plan(study, settings.plugins)
        measures = list(dict.fromkeys(row.measure.name for row in groups[0].rows))
        measure, count = measure or measures[0], study.config.replications
        if measure not in measures:
            raise InputError(
                f"{argument('target_measure')}: the study does not report `{measure}`. {suggest(measure, measures)}"
            )
        [(_, tables, _)] = simulate({study: groups}, store, settings.backend, settings.progress)
        errors = tables.summary.loc[tables.summary["measure"] == measure, "mcse"]
        worst = errors.max() if errors.notna().any() else float("inf")
        reached = worst <= target
        if reached or count >= cap:
            verdict = "meets" if reached else "at the cap of replications, still misses"
            tell(
                f"{study.name}: with {count:,} replications the largest error of {measure}, {worst:.3g}, {verdict} the target"
            )
            return study
        wanted = count * min((worst / target) ** 2, 10)
        count = min(cap, ceil(wanted / study.block + 1e-9) * study.block)
        study = load_study(study.source.path, study.overrides | {"replications": count})


def run_studies(requested: Sequence[LoadedStudy], folder: Folder, settings: Settings) -> None:
    """Simulate what is out of date, and write the results, exhibits and pages. The caller holds the folder's lock."""
    studies, code = with_parts(requested), code_digest(settings.plugins)
    for study in studies:
        check_room(study, folder)

    def key(study: LoadedStudy, stage: str) -> str:
        if stage == "numbers":
            return digest(code, study.numbers_digest, study.overrides, settings.plugin_files)
        return digest(code, study.config_digest, study.estimator_order, source_digest(_REPORTING))

    def current(study: LoadedStudy, stage: str) -> bool:
        return folder.is_current(study.name, stage, key(study, stage))

    plans = {
        study: planned(study, settings.plugins)
        for study in studies
        if not study.parts and (named_plugins(study, settings.plugins) or not current(study, "numbers"))
    }
    running = {study.name for study in plans}

    def waits_for(study: LoadedStudy) -> set[str]:
        return {each.name for each in study.members} & running

    stale = [study for study in studies if waits_for(study) or not current(study, "report")]
    if settings.rehearse:
        rehearse_exhibits([study for study in stale if waits_for(study)], plans, folder)

    drawings: dict[LoadedStudy, list[Callable[[], None]]] = {}

    def publish_ready() -> None:
        for study in [study for study in stale if study not in drawings and not waits_for(study)]:
            drawings[study] = write_exhibits(study, folder.with_folds(study), folder)

    publish_ready()
    with closing(simulate(plans, folder.store, settings.backend, settings.progress)) as finished:
        for study, tables, fresh in finished:
            is_news = fresh or not current(study, "numbers")
            firsts = zip(tables.failures["cell"], tables.failures["first_replication"], strict=True)
            replays = [replay_line(study, *first, settings.plugin_files) for first in firsts]
            folder.write_tables(study, tables, replays, settings.plugins)
            folder.stamp(study.name, "numbers", key(study, "numbers"))
            if settings.progress and is_news:
                tell(f"{study.name}: {study.size_in_words}; {fresh} block{'s' * (fresh != 1)} simulated")
            report_failures(study, tables, settings.plugin_files)
            running.remove(study.name)
            publish_ready()
    draw([task for tasks in drawings.values() for task in tasks], settings.backend.jobs)
    for study in stale:
        folder.stamp(study.name, "report", key(study, "report"))
    write_pages(folder)


def run_in_memory(study: LoadedStudy, settings: Settings) -> dict[str, Tables]:
    """The tables of each of the study's members, by name. Nothing is read from a store, or written."""
    plans = {member: planned(member, settings.plugins) for member in with_parts(study.members)}
    found = {}
    for member, tables, _ in simulate(plans, Store(None), settings.backend, settings.progress):
        report_failures(member, tables, settings.plugin_files)
        found[member.name] = tables
    return found
