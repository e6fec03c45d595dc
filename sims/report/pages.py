"""What gathers all the studies of a folder: check.csv, claims.csv, report.html and README.md."""

import base64
from functools import partial
from typing import Any
from urllib.parse import quote

import jinja2
import pandas as pd
import yaml

from runners.files import write_text
from sims.check import published
from sims.check.claims import tallies
from sims.check.verdicts import Verdicts
from sims.config.source import SHIPPED, gallery
from sims.report import canvas, escaping
from sims.report.design import design_lines
from sims.report.gaps import gap_figure
from sims.report.layout import TableLayout, html_grid, number
from sims.results.csv import as_csv
from sims.results.earlier import config_as_run, earlier_defaults_in_words
from sims.results.folder import Folder, figure_files, read_json
from sims.results.ledger import check_pages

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
_templates.filters |= {"md": escaping.markdown, "number": number, "grid": html_grid}


def _picture(folder: Folder, name: str) -> dict[str, str] | None:
    path = folder.figures / f"{name}.png"
    if not path.is_file():
        return None
    return {"link": quote(f"../figures/{name}.png"), "png": base64.b64encode(path.read_bytes()).decode()}


def _score(verdicts: Verdicts) -> dict[str, Any]:
    numbers, claims = verdicts.numbers, verdicts.claims
    differing = numbers[numbers["verdict"] == "differs"]
    return {
        "numbers": int((numbers["verdict"] != "not run").sum()),
        "match": int((numbers["verdict"] == "match").sum()),
        "differ": len(differing),
        "reasons": list(differing["note"].value_counts(sort=False).items()),
        "claims": claims[claims["verdict"] != "not run"].to_dict("records"),
        "tallies": tallies(claims),
        "scored": bool(verdicts.compared),
    }


def _study(folder: Folder, name: str) -> dict[str, Any]:
    manifest, page, failures = folder.manifest(name), folder.page(name), folder.failures(name)
    config, figures, earlier = config_as_run(manifest), [], earlier_defaults_in_words(manifest)
    for figure, words in page.get("figures", {}).items():
        if picture := _picture(folder, f"{name}/{figure}"):
            figures.append(words | picture | {"name": figure})
    headline = [each for each in figures if each["name"] == (config.get("report") or {}).get("headline")]
    notes = {} if failures is None else failures.groupby(["estimator", "kind", "message"])["count"].sum()
    return manifest | {
        "name": name,
        "title": str(config.get("title") or name),
        "question": config.get("question") or "",
        "design": design_lines(config)
        | ({f"Defaults of {manifest['versions']['averaging-sims']}": earlier} if earlier else {}),
        "description": config.get("description") or "",
        "tables": [TableLayout(**layout) for layout in page.get("tables", {}).values()],
        "comparisons": [TableLayout(**layout) for layout in page.get("comparisons", [])],
        "remark": page.get("remark", ""),
        "figures": figures,
        "headline": headline,
        "main": headline or figures[:1],
        "failures": [(*key, count) for key, count in notes.items()],
        "yaml": yaml.safe_dump(config, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110),
    }


def _papers(folder: Folder, studies: list[dict[str, Any]], prefix: str) -> list[dict[str, Any]]:
    """The report's sections: one for the studies of each paper, and one for each other study.

    The shipped papers come in their own order, and then the others, those with a score first.
    """
    by_paper: dict[str, list[dict[str, Any]]] = {}
    for study in sorted(studies, key=lambda each: (not each["comparisons"], not each["headline"], not each["main"])):
        by_paper.setdefault(str(study["config"].get("paper") or study["title"]), []).append(study)
    papers = [
        {
            "name": name,
            "anchor": f"{prefix}-{members[0]['name']}",
            "studies": members,
            "slips": [slip for study in members for slip in (study["config"].get("report") or {}).get("slips") or []],
            **_score(Verdicts.read(folder, *(study["name"] for study in members))),
        }
        for name, members in by_paper.items()
    ]
    order = (SHIPPED / "papers.txt").read_text(encoding="utf-8").splitlines()
    return sorted(
        papers, key=lambda each: ([*order, each["name"]].index(each["name"]), not each["scored"], each["name"])
    )


def _gaps(folder: Folder, papers: list[dict[str, Any]], name: str) -> dict[str, str] | None:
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
    papers = _papers(folder, others, "paper")
    gallery_designs = sorted(_papers(folder, shown, "design"), key=lambda design: design["anchor"])
    context = {
        "papers": papers,
        "gallery": gallery_designs,
        "gaps": _gaps(folder, papers, "papers.gaps"),
        "gallery_gaps": _gaps(folder, gallery_designs, "gallery.gaps"),
        "calibration": _calibration(folder),
        "reduced": [study["name"] for study in studies if not study["full_size"]],
        "generated": _GENERATED,
    }
    write_text(folder.results / "report.html", _templates.get_template("report.html.jinja").render(context))
    readme = folder.results / "README.md"
    if not readme.exists() or (readme.is_file() and _GENERATED.encode() in readme.read_bytes()):
        write_text(readme, _templates.get_template("README.md.jinja").render(context) + "\n")
