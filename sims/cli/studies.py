"""The commands on studies. Those that check something return whether it failed."""

import inspect
import json
import re
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dgp.draws import DISTRIBUTIONS
from dgp.errors import suggest
from dgp.functions import FUNCTIONS
from runners.backends import Backend
from sims.check.claims import tallies
from sims.check.stored import check_stored, made_from_other_config
from sims.check.verdicts import Verdicts
from sims.cli.assignments import assignments
from sims.cli.json_schema import json_schema
from sims.config.loading import LoadedStudy, load_study
from sims.config.source import GALLERY, by_name, gallery, shipped
from sims.errors import InputError, counted, tell
from sims.estimation.methods import METHODS
from sims.estimation.rules import AVERAGING_RULES, SELECTION_RULES
from sims.plugins import load_plugins
from sims.report.exhibits import draw, write_exhibits
from sims.report.pages import write_pages
from sims.results.as_run import stored_study, with_stored_overrides
from sims.results.folder import Folder
from sims.results.ownership import check_room
from sims.running.failures import never_estimated
from sims.running.regression import check_fresh
from sims.running.studies import (
    Settings,
    output_folder,
    planned,
    refined,
    rehearse_exhibits,
    run_studies,
    with_parts,
)
from sims.running.timing import estimated_seconds
from sims.study.measures import MEASURES
from sims.study.replay import find_cell, replay


def _overrides(options: Namespace) -> dict[str, Any]:
    given = {"replications": options.reps, "seed": options.seed}
    return assignments(options.set, "--set") | {key: value for key, value in given.items() if value is not None}


def _settings(options: Namespace) -> Settings:
    if options.backend and (options.backend == "dask") != bool(options.scheduler):
        raise InputError("--backend dask and --scheduler ADDRESS go together; give both or neither")
    files = getattr(options, "plugin", [])
    backend = Backend(options.jobs, options.scheduler)
    # The shipped studies' exhibits are known to be sound, and trying them on millions of rows is slow.
    return Settings(backend, files, load_plugins(files), rehearse=options.command != "reproduce")


def _score(verdicts: Verdicts) -> None:
    for table, rows in verdicts.numbers.groupby("table", sort=False):
        counts = Counter(rows["verdict"])
        others = "".join(f", {counts[each]} {each}" for each in ("inconclusive", "not run") if counts[each])
        printed = (rows["printed_verdict"] == "match").sum()
        as_printed = f"; as printed, {printed} match" * (not rows["printed_verdict"].equals(rows["verdict"]))
        print(f"{table}: {counts['match']} match, {counts['differs']} differ{others}{as_printed}")
    for study, rows in verdicts.claims.groupby("study", sort=False):
        for reading, count in tallies(rows).items():
            unsure = f" ({count.inconclusive} inconclusive)" * bool(count.inconclusive)
            print(f"{study}: {count.passed} of {count.run} claims hold{unsure}{reading and f', with {reading}'}")


def _failed(problems: Sequence[str]) -> bool:
    for problem in problems[:40]:
        print(f"FAILED {problem}")
    if len(problems) > 40:
        print(f"… and {len(problems) - 40} more")
    return bool(problems)


def _run(studies: list[LoadedStudy], options: Namespace) -> bool:
    settings = _settings(options)
    # The lock comes first, so that a small run cannot overtake a full one that is still writing.
    with Folder(Path(options.out)).locked():
        folder = output_folder(studies, Path(options.out))
        if getattr(options, "target_mcse", None):
            for study in studies:
                check_room(study, folder)
            precision = options.target_mcse, options.target_measure, options.max_reps
            studies = [refined(study, *precision, folder.store, settings) for study in studies]
        run_studies(studies, folder, settings)
        every = with_parts(studies)
        _score(Verdicts.read(folder, *(study.name for study in every)))
        print(
            f"Wrote {folder.results / 'report.html'}, with tables in {folder.results} and figures in {folder.figures}."
        )
        reduced = Verdicts.read(folder, *(study.name for study in every if study.reduced))
        if len(reduced.numbers) or len(reduced.claims):
            print(
                f"Below full size the verdicts are a rough guide and fail nothing; {len(reduced.problems())} are unexpected."
            )
        problems = Verdicts.read(folder, *(study.name for study in every if not study.reduced)).problems()
        lost = [(study.name, name) for study in every for name in never_estimated(study, folder)]
        return _failed(
            [f"{study}: `{name}` has no value in any replication; see failures.csv" for study, name in lost] + problems
        )


def run_command(options: Namespace) -> bool:
    """`sims run`: simulate the named studies, and write their results."""
    if options.target_measure and not options.target_mcse:
        raise InputError("--target-measure needs --target-mcse X")
    return _run([load_study(name, _overrides(options)) for name in options.studies], options)


def reproduce_command(options: Namespace) -> bool:
    """`sims reproduce`: run the shipped studies."""
    return _run([load_study(path, quick=options.quick) for path in shipped()], options)


def _stored(options: Namespace) -> tuple[Folder, list[LoadedStudy]]:
    folder = Folder(Path(options.out))
    if not folder.names():
        raise InputError(f"{folder.results} holds no results; run `sims reproduce` or `sims run` first, or give --out")
    named = [
        with_stored_overrides(load_study(name), folder) if Path(name).is_file() else stored_study(name, folder)
        for name in options.studies
    ]
    return folder, named or [stored_study(name, folder) for name in folder.names()]


def _print_compared(count: int) -> None:
    print("1 value was compared." if count == 1 else f"{count:,} values were compared.")


def check_command(options: Namespace) -> bool:
    """`sims check`: judge the stored results again, or with --fresh compare them with a new simulation."""
    folder, studies = _stored(options)
    if options.fresh:
        problems, compared = check_fresh(studies, folder, _settings(options))
        if not problems:
            agree = "1 study agrees with its" if len(studies) == 1 else f"{len(studies)} studies agree with their"
            print(f"{agree} stored results and with the listed differences.")
        if compared:
            _print_compared(compared)
        return _failed(problems)
    every = with_parts(studies)
    with folder.locked():
        problems = check_stored(every, folder)
        write_pages(folder)
    verdicts = Verdicts.read(folder, *(study.name for study in every))
    _score(verdicts)
    if any(study.config.report.published or study.config.report.claims for study in every):
        _print_compared(verdicts.compared)
    else:
        print(
            "None of these studies names published numbers or claims, so there is nothing to compare with; try --fresh."
        )
    return _failed(problems)


def report_command(options: Namespace) -> None:
    """`sims report`: write the tables, figures and pages again from the stored results."""
    folder, studies = _stored(options)
    with folder.locked():
        drawings = []
        for study in studies:
            if stale := made_from_other_config(study, folder, strict=False):
                tell(f"warning: {stale[0]}. Its tables and figures stay as they are.")
            elif (summary := folder.with_folds(study)) is None:
                tell(f"{study.name}: its summary is not stored here, so its tables and figures stay as they are.")
            else:
                drawings += write_exhibits(study, summary, folder)
        draw(drawings)
        write_pages(folder)
    print(f"Wrote {folder.results / 'report.html'}.")


def _duration(seconds: float) -> str:
    if seconds > 7200:
        return f"{seconds / 3600:.1f} hours"
    return f"{seconds / 60:.0f} minutes" if seconds > 120 else f"{max(seconds, 1):.0f} s"


def validate_command(options: Namespace) -> None:
    """`sims validate`: check the studies, and print each one's size, path and rough running time."""
    plugins = load_plugins(options.plugin)
    studies = with_parts(load_study(name, _overrides(options)) for name in options.studies)
    plans = {study: planned(study, plugins) for study in studies if not study.parts}
    rehearse_exhibits(studies, plans)
    for study in studies:
        print(f"{study.name} is valid.")
        if groups := plans.get(study):
            estimators = {row.estimator for row in groups[0].rows}
            print(f"  size: {study.size_in_words} × {counted(len(estimators), 'estimator')}")
            for path in dict.fromkeys(group.path for group in groups):
                print(f"  path: {path}")
            print(f"  time: roughly {_duration(estimated_seconds(groups))} on one core")


def prune_command(options: Namespace) -> None:
    """`sims prune`: remove the checkpoints that no study needs."""
    folder = Folder(Path(options.out))
    if not folder.results.is_dir():
        raise InputError(f"{folder.results} does not exist; give --out")
    with folder.locked():
        count, size = folder.store.prune()
    print(f"Removed {counted(count, 'checkpoint file')}, {size / 1e6:,.1f} MB.")


def replay_command(options: Namespace) -> None:
    """`sims replay`: print the estimates of one replication of one cell, and write its data to replay.csv."""
    study, folder = load_study(options.study, _overrides(options)), Folder(Path(options.out))
    data, estimates = replay(study, find_cell(study, options.cell), options.rep, load_plugins(options.plugin))
    path = folder.results / study.name / "replay.csv"
    with folder.locked():
        folder.write_csv(path, data)
    print(estimates.to_string(index=False, na_rep="-", float_format="{:.8g}".format))
    print(f"The data are in {path}.")


def _opening_text(design: str | None) -> str:
    """A gallery design comes without its comparison with published numbers, which a changed design would fail."""
    if design is None:
        return Path(__file__).with_name("starter.yaml").read_text(encoding="utf-8")
    designs = {path.stem: path for path in gallery()}
    if (name := design.removesuffix(".yaml")) not in designs:
        other = (
            f"To start from that study, write `extends: {name}` in a file."
            if name in by_name()
            else suggest(name, designs)
        )
        raise InputError(f"--from: `{design}` is not in the gallery. {other}")
    return re.split(r"(?m)^ *# What the gallery checks", designs[name].read_text(encoding="utf-8"))[0].rstrip() + "\n"


def new_command(options: Namespace) -> None:
    """`sims new`: write a study file to start from, and beside it any data that it reads."""
    path = Path(options.name if options.name.endswith((".yaml", ".yml")) else f"{options.name}.yaml")
    text = _opening_text(options.design)
    data = {path.parent / file: (GALLERY / file).read_bytes() for file in re.findall(r"data: \{file: ([\w/.]+)", text)}
    for copy, contents in data.items():
        if copy.exists() and copy.read_bytes() != contents:
            raise InputError(f"{copy}: the design's data go there; move that file, or work in another folder")
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
        for copy, contents in data.items():
            copy.parent.mkdir(exist_ok=True)
            copy.write_bytes(contents)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; choose another name") from None
    print(f"Wrote {path}. Run it with: sims run {path}")


def schema_command(options: Namespace) -> None:
    """`sims schema`: print the JSON Schema of a study file."""
    print(json.dumps(json_schema(), indent=1))


def list_command(options: Namespace) -> None:
    """`sims list`: print the studies, methods, rules, measures, distributions, plug-ins and functions on offer."""

    def gist(thing: Any) -> str:
        return (inspect.getdoc(thing) or "").partition("\n")[0]

    sections = {
        "Shipped studies": {path.stem: load_study(path).config.title for path in shipped()},
        "Gallery": {path.stem: load_study(path).config.title for path in gallery()},
        "Methods": {name: gist(model) for name, model in METHODS.items()},
        "Rules for `average`": {name: gist(entry.function) for name, entry in AVERAGING_RULES.items()},
        "Rules for `select`": {name: gist(entry.function) for name, entry in SELECTION_RULES.items()},
        "Measures": {name: kind.about for name, kind in MEASURES.items()},
        "Distributions": {name: ", ".join(each.defaults) for name, each in DISTRIBUTIONS.items()},
        "Plug-ins": {
            name: f"{kind}. {gist(each.function)}" for (kind, name), each in load_plugins(options.plugin).items()
        },
    }
    for title, entries in sections.items():
        if entries:
            print(
                f"{title}:",
                *(f"  {name:<{max(map(len, entries))}}  {about}" for name, about in entries.items()),
                "",
                sep="\n",
            )
    print("Functions:", ", ".join([*FUNCTIONS, "C"]))
