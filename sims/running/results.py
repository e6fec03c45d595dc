"""A study's results in Python: its frames, and tables and figures on demand."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd
from matplotlib.figure import Figure

from dgp.errors import DesignError, suggest
from sims.check.published import AS_PRINTED
from sims.check.verdicts import verdicts_of
from sims.config.loading import LoadedStudy
from sims.config.schema import Exhibit, FigureExhibit, TableExhibit, validated
from sims.config.values import plain
from sims.errors import InputError, counted, tell
from sims.report import canvas, figures
from sims.report.defaults import default_figures, default_tables
from sims.report.exhibits import INDEPENDENT_CELLS, lacks_folds
from sims.report.layout import TableLayout, as_html
from sims.report.look import Look
from sims.report.tables import StudyTable
from sims.results.folder import stacked
from sims.results.query import filtered, select, text_of
from sims.study.sampling import DRAW_COLUMNS
from sims.study.summary import FAILURE_COLUMNS, FOLD_COLUMN, Tables

Spec = TypeVar("Spec", bound=Exhibit)
_CHECK_COLUMNS = [
    "study",
    "kind",
    "about",
    "cell",
    "reading",
    "expected",
    "value",
    "mcse",
    "verdict",
    "note",
    *AS_PRINTED,
]
_SHOWN_VALUES = 8


def facts_of(study: LoadedStudy) -> dict[str, str]:
    """What a reader wants to know of a study at a glance."""
    config, facts = study.config, {"title": study.config.title}
    if config.parts:
        facts["parts"] = ", ".join(study.parts)
    else:
        for axis, labels in study.grid.labels.items():
            values = list(dict.fromkeys(map(text_of, labels)))
            if len(values) > _SHOWN_VALUES:
                values = [*values[:3], "…", f"{values[-1]} ({len(values):,} values)"]
            facts[f"axis {axis}"] = ", ".join(values)
        facts["estimators"] = ", ".join(config.estimators)
        facts["size"] = f"{study.size_in_words}, seed {config.seed}"
    changes = [f"{key}={value!r}" for member in study.members for key, value in member.overrides.items()]
    facts["overrides"] = ", ".join(dict.fromkeys(changes))
    facts |= {"tables": ", ".join(config.report.tables), "figures": ", ".join(config.report.figures)}
    return {name: fact for name, fact in facts.items() if fact}


def facts_as_text(heading: str, facts: Mapping[str, str]) -> str:
    """The heading, and a line for each fact."""
    width = max(map(len, facts))
    return "\n".join([heading, *(f"  {name:<{width}}  {fact}" for name, fact in facts.items())])


def facts_as_html(heading: str, facts: Mapping[str, str]) -> str:
    """The heading, and a table with a row for each fact."""
    return as_html(TableLayout(heading, "", ["", ""], [], [list(fact) for fact in facts.items()]))


class StudyResults:
    """The results of a study, as `Study.run` and `sims.load` give them. It shows as a table in Jupyter.

    Attributes
    ----------
    summary : one column per axis, then estimator, target, measure, value, mcse, reps and failed.
    draws : every replication of the estimators under `report.keep_draws`, and no rows if there are none. One column per
        axis, then estimator, target, replication, and draw.estimate, .truth, .standard_error, .lower, .upper, .weight and
        .covers, which is 1 if the interval holds the truth. `lower` and `upper` are the outer ends of a set in pieces.
    failures : failures and warnings: estimator, cell, kind, message, count and first_replication. `Study.sample` takes
        that cell and replication. A study with parts has the part's name first, as `study`.
    checks : a verdict for each published number and claim, those of parts included: study, kind ("number" or "claim"),
        about (the table or the claim), cell, reading, expected (the number or the condition), value, mcse, verdict, note.
        A number also has printed_value, printed_mcse and printed_verdict, by the methods as printed.
    """

    def __init__(self, study: LoadedStudy, by_member: Mapping[str, Tables]) -> None:
        self._study, self._by_member = study, by_member

    def _with_folds(self, study: LoadedStudy) -> pd.DataFrame:
        return stacked(study, {name: each.with_folds for name, each in self._by_member.items()})

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Every measure of every estimator in every cell, with its Monte Carlo standard error."""
        return self._with_folds(self._study).drop(columns=FOLD_COLUMN, errors="ignore").copy()

    def _kept_draws(self) -> pd.DataFrame | None:
        for member in self._study.members:
            if member.config.report.keep_draws and self._by_member[member.name].draws is None:
                raise InputError(f"the draws of `{member.name}` are not among its stored results; run it again")
        return stacked(self._study, {name: each.draws for name, each in self._by_member.items()})

    @cached_property
    def draws(self) -> pd.DataFrame:
        """Every replication of the estimators under `report.keep_draws`."""
        if (draws := self._kept_draws()) is not None:
            return draws.copy()
        about = self.summary.columns[: self.summary.columns.get_loc("measure")]
        return pd.DataFrame(columns=[*about, "replication", *(f"draw.{name}" for name in DRAW_COLUMNS)])

    @cached_property
    def failures(self) -> pd.DataFrame:
        """Failures and warnings, by estimator and cell."""
        rows = [
            (name, *row)
            for name in dict.fromkeys(member.name for member in self._study.members)
            for row in self._by_member[name].failures.itertuples(index=False)
        ]
        frame = pd.DataFrame(rows, columns=["study", *FAILURE_COLUMNS]).astype({"count": int, "first_replication": int})
        return frame if self._study.parts else frame.drop(columns="study")

    @cached_property
    def checks(self) -> pd.DataFrame:
        """The verdicts on published numbers and claims."""
        rows = []
        for name, study in {each.name: each for each in (*self._study.members, self._study)}.items():
            verdicts = verdicts_of(study, self._with_folds(study), study.modified)
            for row in verdicts.numbers.to_dict("records"):
                rows.append(
                    row | {"study": name, "kind": "number", "about": row["table"], "expected": row["published"]}
                )
            for row in verdicts.claims.to_dict("records"):
                rows.append(row | {"kind": "claim", "about": row["claim"], "expected": row["condition"]})
        return pd.DataFrame([{"cell": "", "reading": ""} | row for row in rows], columns=_CHECK_COLUMNS)

    def table(self, name: str | None = None, **keys: Any) -> StudyTable:
        """One of the study's tables, or a new one from the keys of a table in YAML.

        Parameters
        ----------
        name : a table under `report.tables`, or a measure. With neither a name nor keys, the study's first table.
        keys : such as ``measure="rmse", where={"n": 100}, columns="estimator", digits=2``. They replace the named table's.

        Returns
        -------
        A table that prints as text and shows in Jupyter, with its numbers in `frame`, `to_markdown()` and `to_latex()`.
        """
        report, summary = self._study.config.report, self._with_folds(self._study)
        with faults_in("table"):
            spec = self._exhibit(TableExhibit, name, keys, report.tables, default_tables, summary)
            return StudyTable(select(summary, spec), spec, self._study, failures="the results' failures")

    def figure(self, name: str | None = None, **keys: Any) -> Figure:
        """One of the study's figures, or a new one from the keys of a figure in YAML.

        Parameters
        ----------
        name : a figure under `report.figures`, or a measure. With neither a name nor keys, the study's main figure.
        keys : such as ``measure="relative_mse", x="rho", columns="n"``. They replace the named figure's.

        Returns
        -------
        A matplotlib Figure, which shows in Jupyter. Its `savefig` writes it.
        """
        report, summary = self._study.config.report, self._with_folds(self._study)
        if name is None and not keys:
            name = report.headline
        with faults_in("figure"):
            spec = self._exhibit(FigureExhibit, name, keys, report.figures, default_figures, summary)
            data = self._kept_draws() if figures.needs_draws(spec) else summary
            if data is None:
                raise DesignError("this figure needs every replication; list its estimators under `report.keep_draws`")
            drawing = figures.prepare(data, spec, Look.of(self._study))
        with canvas.styled():
            return drawing()

    def _exhibit(
        self,
        kind: type[Spec],
        name: str | None,
        keys: Mapping[str, Any],
        declared: Mapping[str, Spec],
        defaults: Callable[[pd.DataFrame, LoadedStudy], Mapping[str, Spec]],
        summary: pd.DataFrame,
    ) -> Spec:
        """The named table or figure, with the keys laid over its own. The `defaults` are made only if needed."""
        _check_where(summary, keys)
        if name is None:
            base = None if keys else next(iter((declared or defaults(summary, self._study)).values()))
        elif not isinstance(name, str):
            raise DesignError("the first argument is a name; give keys as keyword arguments, such as measure='rmse'")
        else:
            known = declared if name in declared else {**declared, **defaults(summary, self._study)}
            if (base := known.get(name)) is None:
                raise DesignError(f"unknown name `{name}`. {suggest(name, known)}")
        spec = validated(kind, (base.model_dump(exclude_unset=True) if base else {}) | plain(keys))
        if lacks_folds(summary, [spec]):
            tell(f"{self._study.name}: {INDEPENDENT_CELLS}")
        return spec

    def _facts(self) -> tuple[str, dict[str, str]]:
        counts = self.failures.groupby("kind")["count"].sum()
        kept = [name for member in self._study.members for name in member.config.report.keep_draws]
        facts = facts_of(self._study) | {
            "measures": ", ".join(self.summary["measure"].unique()),
            "draws": ", ".join(dict.fromkeys(kept)) or "none kept; list estimators under report.keep_draws",
            "failures": ", ".join(counted(count, kind) for kind, count in counts.items()) or "none",
        }
        return f"Results of {self._study.name}", facts

    def __repr__(self) -> str:
        return f"{facts_as_text(*self._facts())}\n\n{self.summary!r}"

    def _repr_html_(self) -> str:
        return f"{facts_as_html(*self._facts())}\n{self.summary.to_html(max_rows=20, show_dimensions=True)}"


@contextmanager
def faults_in(what: str) -> Iterator[None]:
    """Turn a DesignError into an InputError that names a method or an argument, and the key."""
    try:
        yield
    except DesignError as error:
        keys = ".".join(map(str, error.place))
        raise InputError(": ".join(filter(None, [what, keys, str(error)]))) from None


def _check_where(summary: pd.DataFrame, keys: Mapping[str, Any]) -> None:
    """Refuse a value in `where` that no result has. A study's own exhibits pass over those, as a smaller run lacks them."""
    where = plain(keys).get("where")
    for axis, values in where.items() if isinstance(where, dict) else ():
        for value in values if isinstance(values, list) and axis in summary else ():
            filtered(summary, {axis: [value]})
