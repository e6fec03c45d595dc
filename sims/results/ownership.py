"""What a study will write, checked against what is there before anything is simulated or replaced."""

from collections.abc import Iterable

from sims.config.loading import LoadedStudy
from sims.config.source import by_name
from sims.errors import InputError, argument
from sims.results.folder import NUMBER_FILES, REPORT_FILES, Folder, figure_files, table_files
from sims.results.ledger import check_pages


def _check_owner(study: LoadedStudy, folder: Folder) -> None:
    """Refuse to replace the results of another file, while that file exists."""
    name, manifest = study.name, folder.manifest(study.name)
    if not manifest:
        return
    owner = by_name().get(name) if manifest["file"] is None else folder.root / manifest["file"]
    if owner is None or not owner.is_file() or owner.resolve() == study.source.path.resolve():
        return
    # A shipped study is also a file of the checkout, and a dict may have been saved since.
    has_other_homes = manifest["file"] is None or not folder.holds_results_of_a_file(name)
    if not (has_other_homes and manifest["digests"]["numbers"] == study.numbers_digest):
        raise InputError(
            f"{folder.results / name} holds the results of {owner}, which those of {study.source.path} would replace; "
            f"rename one of the two files, give another {argument('out')}, or remove that folder"
        )


def check_exhibits(study: LoadedStudy, folder: Folder, tables: Iterable[str], figures: Iterable[str]) -> None:
    """Refuse if these exhibits, or the study's verdicts and pages, would replace what is not theirs."""
    results, names = folder.results / study.name, [*REPORT_FILES, *table_files(tables)]
    outputs = {(results / name).resolve() for name in (*NUMBER_FILES, *names)}
    for index in range(len(study.config.report.published)):
        if (path := study.published_path(index)).resolve() in outputs:
            message = f"the study would write its own results to {path}; move that file out of {results}"
            raise study.source.error(("report", "published", index, "file"), message)
    _check_owner(study, folder)
    check_pages(folder.results)
    folder.ledger.check(results, names)
    folder.ledger.check(folder.figures / study.name, figure_files(figures))


def check_room(study: LoadedStudy, folder: Folder) -> None:
    """Refuse a run whose numbers or declared exhibits would replace what is not theirs."""
    check_exhibits(study, folder, study.config.report.tables, study.config.report.figures)
    folder.ledger.check(folder.results / study.name, NUMBER_FILES)
