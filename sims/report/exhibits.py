"""Everything that one study shows: checked first, then written."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict
from functools import partial

import pandas as pd

from dgp.errors import DesignError, suggest
from runners.backends import Backend
from runners.files import write_text
from sims.check.published import read_published
from sims.check.verdicts import if_present, verdicts_of
from sims.config.loading import LoadedStudy
from sims.config.schema import FigureExhibit, Query
from sims.errors import tell
from sims.report import canvas, figures, tables
from sims.report.defaults import default_figures, default_tables
from sims.report.keys import key_of
from sims.report.labels import labels_of
from sims.report.layout import TableLayout, number
from sims.report.look import Look
from sims.report.tables import StudyTable
from sims.results.folder import Folder, figure_files, table_files, write_json
from sims.results.ownership import check_exhibits
from sims.results.query import in_one_piece, joins_errors, select
from sims.study.group import MOST_FOLDED_ROWS
from sims.study.summary import FOLD_COLUMN

_TAKEN = ("summary", "draws", "check", "claims", "failures", "manifest", "page", "replay")
#: Loading the libraries that draw costs each worker as much as several figures.
_MOST_FIGURES_HERE = 24
INDEPENDENT_CELLS = (
    "the errors of `change` and `let` take cells to be independent, because the summary has "
    f"over {MOST_FOLDED_ROWS:,} rows or comes from an earlier release"
)


def lacks_folds(summary: pd.DataFrame, queries: Iterable[Query]) -> bool:
    """Whether one of the selections needs to know how errors go together, and the summary does not tell."""
    is_untold = FOLD_COLUMN not in summary or bool(summary[FOLD_COLUMN].isna().any())
    return is_untold and any(map(joins_errors, queries))


def _check_names(study: LoadedStudy) -> None:
    for kind in ("tables", "figures"):
        names, fault = getattr(study.config.report, kind), partial(study.source.error, ("report", kind))
        for name in names:
            if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,79}", name) or name.lower() in _TAKEN:
                raise fault(
                    f"`{name}` cannot name a file; use letters, digits, _ and -, and none of {', '.join(_TAKEN)}"
                )
            if sys.platform == "win32" and re.fullmatch(r"con|prn|aux|nul|com\d|lpt\d", name.lower()):
                raise fault(f"`{name}` names a device on Windows, and so cannot name a file; rename it")
        if len({name.lower() for name in names}) < len(names):
            raise fault("two names differ only in letter case, and so name one file on some systems; rename one")


def _tables(study: LoadedStudy, summary: pd.DataFrame) -> dict[str, StudyTable | None]:
    """Each table. It is None where overrides leave no results for it."""
    report, found = study.config.report, {}
    specs = report.tables if report.tables or report.figures else default_tables(summary, study)
    for name, spec in specs.items():
        with study.source.located("report", "tables", name):
            frame = if_present(partial(select, summary, spec), study.modified)
            found[name] = None if frame is None else StudyTable(frame, spec, study, "failures.csv")
    return found


def _drawings(
    study: LoadedStudy, specs: Mapping[str, FigureExhibit], summary: pd.DataFrame, draws: pd.DataFrame | None
) -> dict[str, figures.Drawing | None]:
    """Each figure whose data are stored. It is None where overrides leave no results for it."""
    look, found = Look.of(study), {}
    for name, spec in specs.items():
        with study.source.located("report", "figures", name):
            if (data := draws if figures.needs_draws(spec) else summary) is not None:
                found[name] = if_present(partial(figures.prepare, data, spec, look), study.modified)
            elif not any(each.config.report.keep_draws for each in study.members):
                raise DesignError("this figure needs every replication; list its estimators under `keep_draws`")
    return found


def _figure_specs(study: LoadedStudy, summary: pd.DataFrame) -> Mapping[str, FigureExhibit]:
    report = study.config.report
    specs = report.figures if report.tables or report.figures else default_figures(summary, study)
    if report.headline and report.headline not in specs:
        raise study.source.error(("report", "headline"), f"unknown figure. {suggest(report.headline, specs)}")
    return specs


def try_exhibits(study: LoadedStudy, summary: pd.DataFrame, draws: pd.DataFrame | None) -> None:
    """Refuse any table, figure, published table or claim that does not fit the summary's rows."""
    summary = in_one_piece(summary)
    _check_names(study)
    _tables(study, summary)
    _drawings(study, _figure_specs(study, summary), summary, draws)
    verdicts_of(study, summary, study.modified)


def _comparisons(study: LoadedStudy, numbers: pd.DataFrame, as_printed: bool) -> Iterator[TableLayout]:
    """Each entry of `report.published` as a table, with both numbers and the verdict in every cell."""
    columns = ["published", *(("printed_value", "printed_verdict") if as_printed else ("value", "verdict"))]
    for index, spec in enumerate(study.config.report.published):
        name, theirs = study.published_path(index).stem, read_published(study, index).drop(columns="value")
        cells = [
            [published, number(value, len(published.partition(".")[2])), verdict]
            for published, value, verdict in numbers.loc[numbers["table"] == name, columns].itertuples(index=False)
        ]
        rows, note = [column for column in theirs if column not in spec.columns], "" if as_printed else spec.note
        yield tables.pivot(theirs, cells, rows, spec.columns, labels_of(study), spec.title or name, note)


def write_exhibits(study: LoadedStudy, summary: pd.DataFrame, folder: Folder) -> list[Callable[[], None]]:
    """Write the study's tables, verdicts and page.json, and return the tasks that draw its figures, for `draw`."""
    summary, report = in_one_piece(summary), study.config.report
    _check_names(study)
    every_table, specs = _tables(study, summary), _figure_specs(study, summary)
    every_drawing = _drawings(study, specs, summary, folder.read(study, "draws"))
    verdicts = verdicts_of(study, summary, study.modified)
    if without_draws := [name for name in specs if name not in every_drawing]:
        tell(
            f"{study.name}: the draws behind {', '.join(without_draws)} are not stored here, so these stay as they are"
        )
    if left_out := [name for name, each in (*every_table.items(), *every_drawing.items()) if not each]:
        tell(f"{study.name}: the overrides leave no results for {', '.join(left_out)}")
    laid_out = {name: table for name, table in every_table.items() if table}
    drawings = {name: drawing for name, drawing in every_drawing.items() if drawing}
    shown = {name: spec for name, spec in specs.items() if name in (*drawings, *without_draws)}

    results, pictures, earlier = folder.results / study.name, folder.figures / study.name, folder.page(study.name)
    check_exhibits(study, folder, laid_out, shown)
    folder.ledger.remove(results, table_files(set(earlier.get("tables", ())) - set(laid_out)))
    folder.ledger.remove(pictures, figure_files(set(earlier.get("figures", ())) - set(shown)))
    folder.ledger.claim(results, [*table_files(laid_out), "page.json"])
    folder.ledger.claim(pictures, figure_files(drawings))
    for name, table in laid_out.items():
        counts = ["reps"] if table.frame["failed"].any() else ["reps", "failed"]
        folder.write_csv(results / f"{name}.csv", table.frame.drop(columns=counts), digits=8)
        write_text(results / f"{name}.md", table.to_markdown())
        write_text(results / f"{name}.tex", table.to_latex())
    verdicts.write(folder, study)
    queries = [*report.tables.values(), *report.figures.values(), *report.claims, *report.published]
    has_printed = report.as_printed or any(each.inferred_replications for each in report.published)
    page = {
        "tables": {name: asdict(table._layout) for name, table in laid_out.items()},
        "table_keys": {name: key_of(table._spec, study) for name, table in laid_out.items()},
        "figures": {
            name: {
                "title": tables.shown(spec.title or name, labels_of(study)),
                "note": spec.note,
                "key": key_of(spec, study),
            }
            for name, spec in shown.items()
        },
        "comparisons": list(map(asdict, _comparisons(study, verdicts.numbers, as_printed=False))),
        "printed_comparisons": list(map(asdict, _comparisons(study, verdicts.numbers, as_printed=True)))
        * bool(has_printed),
        "remark": f"{INDEPENDENT_CELLS.capitalize()}." if lacks_folds(summary, queries) else "",
    }
    write_json(results / "page.json", page, indent=None)
    folder.write_manifest(study)
    return [partial(canvas.save, drawing, (pictures / name).resolve()) for name, drawing in drawings.items()]


def draw(tasks: list[Callable[[], None]], jobs: int | None = None) -> None:
    """Draw the figures on this machine, and in this process unless there are enough to repay starting workers."""
    list(Backend(jobs if len(tasks) > _MOST_FIGURES_HERE else 1).run(tasks))
