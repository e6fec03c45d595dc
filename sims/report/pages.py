"""What gathers all the studies of a folder: check.csv, claims.csv, README.md, and report.html with its pages."""

import base64
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
import pandas as pd
import yaml

from runners.files import write_text
from sims.check import published
from sims.check.verdicts import Verdicts
from sims.config.source import SHIPPED, gallery
from sims.report import canvas, escaping
from sims.report.design import design_lines
from sims.report.gaps import gap_figure
from sims.report.layout import TableLayout, html_grids, number
from sims.report.scores import readings_of, score_of
from sims.results.csv import as_csv
from sims.results.earlier import config_as_run, earlier_defaults_in_words
from sims.results.folder import Folder, figure_files, read_json
from sims.results.ledger import PAGES, check_pages

#: A README.md without this line is the user's own, and is left alone.
_GENERATED = "<!-- Written by `sims report`. -->"

#: The name of the counts and the figure that `make calibrate` leaves in the folder.
CALIBRATION = "calibration.checks"

_templates = jinja2.Environment(
    loader=jinja2.PackageLoader("sims.report"),
    autoescape=lambda name: "html" in str(name),
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters |= {"md": escaping.markdown, "number": number, "grid": html_grids}


def _picture(folder: Folder, name: str) -> dict[str, Any] | None:
    path = folder.figures / f"{name}.png"
    if not path.is_file():
        return None
    png = path.read_bytes()
    # A PNG's width stands in these bytes. It is shown at 120 pixels an inch, however finely it was drawn.
    width = min(int.from_bytes(png[16:20]) * 120 // canvas.DPI, 1200)
    return {"link": quote(f"../figures/{name}.png"), "png": base64.b64encode(png).decode(), "width": width}


def _study(folder: Folder, name: str) -> dict[str, Any]:
    manifest, page, failures = folder.manifest(name), folder.page(name), folder.failures(name)
    config, figures, earlier = config_as_run(manifest), [], earlier_defaults_in_words(manifest)
    report = config.get("report") or {}
    for figure, words in page.get("figures", {}).items():
        if picture := _picture(folder, f"{name}/{figure}"):
            figures.append(words | picture | {"name": figure, "anchor": f"figure-{name}-{figure}"})
    headline = [each for each in figures if each["name"] == report.get("headline")]
    notes = {} if failures is None else failures.groupby(["estimator", "kind", "message"])["count"].sum()
    measured = {key: report[key] for key in ("baseline", "measures", "confidence") if key in report}
    return manifest | {
        "name": name,
        "title": str(config.get("title") or name),
        "question": config.get("question") or "",
        "design": design_lines(config)
        | ({f"Defaults of {manifest['versions']['averaging-sims']}": earlier} if earlier else {}),
        "description": config.get("description") or "",
        "report": report,
        "readings": readings_of(report),
        "tables": [
            {
                "layout": TableLayout(**layout),
                "key": page.get("table_keys", {}).get(table),
                "anchor": f"table-{name}-{table}",
            }
            for table, layout in page.get("tables", {}).items()
        ],
        "comparisons": [TableLayout(**layout) for layout in page.get("comparisons", [])],
        "printed_comparisons": [TableLayout(**layout) for layout in page.get("printed_comparisons", [])],
        "remark": page.get("remark", ""),
        "figures": figures,
        "headline": headline,
        "main": headline or figures[:1],
        "failures": [(*key, count) for key, count in notes.items()],
        "yaml": yaml.safe_dump(
            config | {"report": measured}, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
        ),
    }


def _with_readings_of_parts(studies: list[dict[str, Any]]) -> None:
    """Give each part the reading that it shows: the first in which it stands in for another part, or else its study's own."""
    by_name = {study["name"]: study for study in studies}
    for study in studies:
        readings = study["report"].get("readings") or {}
        for label, file in (study["config"].get("parts") or {}).get("studies", {}).items():
            standing_in = [reading for reading, stand_ins in readings.items() if label in (stand_ins or {}).values()]
            if (part := by_name.get(Path(file).stem)) and not any(part["readings"]):
                part["readings"] = "", [*standing_in, study["readings"][1]][0]


def _papers(folder: Folder, studies: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The report's pages: one for the studies of each paper, and one for each other study.

    The shipped papers come in their own order, and then the others, those with a score first.
    """
    by_paper: dict[str, list[dict[str, Any]]] = {}
    for study in sorted(studies, key=lambda each: (not each["comparisons"], not each["headline"], not each["main"])):
        by_paper.setdefault(str(study["config"].get("paper") or study["title"]), []).append(study)
    papers = []
    for name, members in by_paper.items():
        reports = {study["name"]: study["report"] for study in members}
        figures = [figure | {"study": study} for study in members for figure in study["figures"]]
        papers.append(
            {
                "name": name,
                "file": f"{min(reports)}.html",
                "studies": members,
                # The paper's own figures, which are numbered, go before those that we add.
                "figures": sorted(figures, key=lambda figure: not figure["title"].startswith("Figure ")),
                "slips": [slip for report in reports.values() for slip in report.get("slips") or []],
                **score_of(Verdicts.read(folder, *reports), reports),
            }
        )
    order = (SHIPPED / "papers.txt").read_text(encoding="utf-8").splitlines()
    return sorted(
        papers, key=lambda each: ([*order, each["name"]].index(each["name"]), not each["scored"], each["name"])
    )


def _gaps(folder: Folder, papers: list[dict[str, Any]], name: str) -> dict[str, Any] | None:
    """Draw the figure of these papers' published numbers, if they have any."""
    tables: list[tuple[str, pd.DataFrame]] = []
    for paper in papers:
        for study in paper["studies"]:
            numbers = Verdicts.read(folder, study["name"]).numbers.groupby("table", sort=False)
            is_alone = len(paper["studies"]) == numbers.ngroups == 1
            for (_, rows), layout in zip(numbers, study["comparisons"], strict=False):
                if len(rows := rows.dropna(subset="gap")):
                    tables.append((paper["name"] + ("" if is_alone else f": {layout.title.partition(',')[0]}"), rows))
    if not tables:
        folder.ledger.remove(folder.figures, figure_files([name]))
        return None
    folder.ledger.claim(folder.figures, figure_files([name]))
    canvas.save(partial(gap_figure, tables), folder.figures / name)
    return _picture(folder, name)


def _calibration(folder: Folder) -> dict[str, Any] | None:
    counts = read_json(folder.results / f"{CALIBRATION}.json")
    if "table" not in counts:
        return None
    sentence = (
        "{combinations:,} combinations hold all {pairs:,} accepted pairs of choices, and {triples:,} triples. "
        "{passed:,} of {checks:,} checks lie within {tolerance} Monte Carlo errors of their aim. "
        "Another {refusals:,} combinations must be refused; "
        "{faults:,} behave otherwise."
    )
    layout = TableLayout(
        "Checks by simulation", "", ["Property"], [["Aim", "Median", "Checks passed"]], counts["table"]
    )
    return {"sentence": sentence.format_map(counts), "layout": layout, "picture": _picture(folder, CALIBRATION)}


def _write_papers(folder: Folder, papers: list[dict[str, Any]], reduced: list[str]) -> None:
    """Write a page for each paper, and remove those of papers that are gone. A lone one stands on the front page instead."""
    pages, home = {paper["file"]: paper for paper in papers if len(papers) > 1}, folder.results / PAGES
    folder.ledger.remove(home, [path.name for path in home.glob("*.html") if path.name not in pages])
    folder.ledger.claim(home, pages)
    for file, paper in pages.items():
        write_text(home / file, _templates.get_template("paper.html.jinja").render(paper=paper, reduced=reduced))
    for paper in papers:
        paper["link"] = f"{PAGES}/{quote(paper['file'])}" if pages else ""


def write_pages(folder: Folder) -> None:
    """Write the folder's check.csv, claims.csv, report.html and README.md.

    The gallery's scorecard stays apart from the papers'.
    """
    studies, designs = [_study(folder, name) for name in folder.names()], {path.stem for path in gallery()}
    shown = [study for study in studies if study["file"] is None and study["name"] in designs]
    others = [study for study in studies if study not in shown]
    verdicts = Verdicts.read(folder, *(study["name"] for study in studies))
    check_pages(folder.results)
    write_text(folder.results / "check.csv", as_csv(verdicts.numbers[published.COLUMNS], digits=10))
    write_text(folder.results / "claims.csv", as_csv(verdicts.claims, digits=10))
    _with_readings_of_parts(studies)
    papers, reduced = _papers(folder, others), [study["name"] for study in studies if not study["full_size"]]
    gallery_designs = sorted(_papers(folder, shown), key=lambda design: design["file"])
    _write_papers(folder, [*papers, *gallery_designs], reduced)
    context = {
        "papers": papers,
        "gallery": gallery_designs,
        "gaps": _gaps(folder, papers, "papers.gaps"),
        "gallery_gaps": _gaps(folder, gallery_designs, "gallery.gaps"),
        "calibration": _calibration(folder),
        "reduced": reduced,
        "generated": _GENERATED,
    }
    write_text(folder.results / "report.html", _templates.get_template("report.html.jinja").render(context))
    readme = folder.results / "README.md"
    if not readme.exists() or (readme.is_file() and _GENERATED.encode() in readme.read_bytes()):
        write_text(readme, _templates.get_template("README.md.jinja").render(context) + "\n")
