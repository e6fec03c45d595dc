"""Everything that one study shows: checked first, then written."""

import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import asdict
from functools import partial
from typing import Any

import pandas as pd

from dgp.errors import DesignError, suggest
from runners.backends import Backend
from runners.files import write_text
from sims.check.published import read_published
from sims.check.verdicts import if_present, share_measures, verdicts_of
from sims.config.loading import LoadedStudy
from sims.config.schema import Query
from sims.errors import tell
from sims.report import canvas, figures, tables
from sims.report.defaults import default_figures, default_tables
from sims.report.latex import latex_in_pieces
from sims.report.layout import TableLayout, as_markdown, number
from sims.results.folder import Folder, figure_files, table_files, write_json
from sims.results.ownership import check_exhibits
from sims.results.query import in_one_piece, joins_errors, select
from sims.study.group import MOST_FOLDED_ROWS
from sims.study.jobs import WORKER_MODULES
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


def _check_names(names: list[str]) -> None:
    for name in names:
        if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,79}", name) or name.lower() in _TAKEN:
            raise DesignError(
                f"`{name}` cannot name a file; use letters, digits, _ and -, and none of {', '.join(_TAKEN)}"
            )
        if sys.platform == "win32" and re.fullmatch(r"con|prn|aux|nul|com\d|lpt\d", name.lower()):
            raise DesignError(f"`{name}` names a device on Windows, and so cannot name a file; rename it")
    if len({name.lower() for name in names}) < len(names):
        raise DesignError("two names differ only in letter case, and so name one file on some systems; rename one")


class Exhibits:
    """A study's tables, figures and verdicts.

    Making this checks every table, figure, published table and claim against the summary's rows.
    """

    def __init__(self, study: LoadedStudy, summary: pd.DataFrame, draws: pd.DataFrame | None) -> None:
        self._study, report, cut = study, study.config.report, study.modified
        summary, declared = in_one_piece(summary), report.tables or report.figures
        queries = [*report.tables.values(), *report.figures.values(), *report.claims, *report.published]
        self._lacks_folds = lacks_folds(summary, queries)
        self._tables: dict[str, tuple[pd.DataFrame, TableLayout]] = {}
        self._figures: dict[str, figures.Drawing | None] = {}
        self._figure_specs = report.figures if declared else default_figures(summary, study)
        self._left_out: list[str] = []
        for kind in ("tables", "figures"):
            with study.source.located("report", kind):
                _check_names(list(getattr(report, kind)))
        for name, table in (report.tables if declared else default_tables(summary, study)).items():
            with study.source.located("report", "tables", name):
                if (frame := if_present(partial(select, summary, table), cut)) is None:
                    self._left_out.append(name)
                else:
                    self._tables[name] = frame, tables.lay_out(frame, table, report.labels)
        shares = share_measures(study)
        for name, figure in self._figure_specs.items():
            with study.source.located("report", "figures", name):
                data = draws if figures.needs_draws(figure) else summary
                if data is None:
                    if not any(each.config.report.keep_draws for each in study.members):
                        raise DesignError("this figure needs every replication; list its estimators under `keep_draws`")
                    self._figures[name] = None
                elif drawing := if_present(partial(figures.prepare, data, figure, report.labels, shares), cut):
                    self._figures[name] = drawing
                else:
                    self._left_out.append(name)
        if report.headline and report.headline not in self._figure_specs:
            raise study.source.error(
                ("report", "headline"), f"unknown figure. {suggest(report.headline, self._figure_specs)}"
            )
        self.verdicts = verdicts_of(study, summary, cut)

    def _comparisons(self) -> list[dict[str, Any]]:
        """Each published table with both numbers in every cell."""
        report, layouts = self._study.config.report, []
        for i, spec in enumerate(report.published):
            path = self._study.published_path(i)
            theirs = read_published(self._study, i).drop(columns="value")
            ours = self.verdicts.numbers[self.verdicts.numbers["table"] == path.stem]
            cells = [
                [row.published, number(row.value, len(row.published.partition(".")[2])), row.verdict]
                for row in ours.itertuples()
            ]
            rows = [column for column in theirs if column not in spec.columns]
            layout = tables.pivot(theirs, cells, rows, spec.columns, report.labels, spec.title or path.stem, spec.note)
            layouts.append(asdict(layout))
        return layouts

    def write(self, folder: Folder) -> list[Callable[[], None]]:
        """Writes all but the figures, and returns the tasks that draw those, for `draw`."""
        study, earlier = self._study, folder.page(self._study.name)
        results, pictures = folder.results / study.name, folder.figures / study.name
        check_exhibits(study, folder, self._tables, self._figures)
        folder.ledger.remove(results, table_files(set(earlier.get("tables", ())) - set(self._tables)))
        folder.ledger.remove(pictures, figure_files(set(earlier.get("figures", ())) - set(self._figures)))
        folder.ledger.claim(results, [*table_files(self._tables), "page.json"])
        folder.ledger.claim(pictures, figure_files(name for name, drawing in self._figures.items() if drawing))
        for name, (frame, layout) in self._tables.items():
            folder.write_csv(
                results / f"{name}.csv",
                frame.drop(columns=["reps"] if frame["failed"].any() else ["reps", "failed"]),
                digits=8,
            )
            write_text(results / f"{name}.md", as_markdown(layout))
            write_text(results / f"{name}.tex", latex_in_pieces(layout))
        if kept := [name for name, drawing in self._figures.items() if drawing is None]:
            tell(f"{study.name}: the draws behind {', '.join(kept)} are not stored here, so these stay as they are")
        if self._left_out:
            tell(f"{study.name}: the overrides leave no results for {', '.join(self._left_out)}")
        self.verdicts.write(folder, study.name)
        self.verdicts.warn_of_rows_not_run(study)
        specs = self._figure_specs
        page = {
            "tables": {name: asdict(layout) for name, (_, layout) in self._tables.items()},
            "figures": {name: {"title": specs[name].title or name, "note": specs[name].note} for name in self._figures},
            "comparisons": self._comparisons(),
            "remark": f"{INDEPENDENT_CELLS[0].upper()}{INDEPENDENT_CELLS[1:]}." if self._lacks_folds else "",
        }
        write_json(results / "page.json", page, indent=None)
        folder.write_manifest(study)
        return [partial(canvas.save, each, (pictures / name).resolve()) for name, each in self._figures.items() if each]


def draw(tasks: list[Callable[[], None]], jobs: int | None = None) -> None:
    """Draw the figures on this machine, and in this process unless there are enough to repay starting workers."""
    list(Backend(jobs if len(tasks) > _MOST_FIGURES_HERE else 1, preload=WORKER_MODULES).run(tasks))
