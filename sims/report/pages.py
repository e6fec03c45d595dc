"""What gathers all the studies of a folder: check.csv, claims.csv, report.html and README.md."""

import base64
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

import jinja2
import yaml

from runners.files import write_text
from sims.check import published
from sims.check.claims import tallies
from sims.check.verdicts import Verdicts
from sims.report import escaping
from sims.report.tables import Layout, number
from sims.results.folder import Folder

#: A README.md without this line is the user's own, and is left alone.
_GENERATED = "<!-- Written by `sims report`. -->"


@dataclass
class _Paper:
    name: str
    studies: list[dict[str, Any]] = field(default_factory=list)
    score: dict[str, Any] = field(default_factory=dict)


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
    }


def _study(folder: Folder, name: str) -> dict[str, Any]:
    manifest, page, failures = folder.manifest(name), folder.page(name), folder.failures(name)
    config, figures = manifest["config"], []
    for figure, words in page.get("figures", {}).items():
        if (path := folder.figures / name / f"{figure}.png").is_file():
            link = quote(f"../figures/{name}/{figure}.png")
            figures.append(words | {"name": figure, "link": link, "png": base64.b64encode(path.read_bytes()).decode()})
    notes = {} if failures is None else failures.groupby(["estimator", "kind", "message"])["count"].sum()
    return manifest | {
        "name": name,
        "title": str(config.get("title") or name),
        "description": config.get("description") or "",
        "tables": [Layout(**layout) for layout in page.get("tables", {}).values()],
        "comparisons": [Layout(**layout) for layout in page.get("comparisons", [])],
        "figures": figures,
        "headline": [each for each in figures if each["name"] == (config.get("report") or {}).get("headline")],
        "failures": [(*key, count) for key, count in notes.items()],
        "yaml": yaml.safe_dump(config, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110),
    }


def write_pages(folder: Folder) -> Verdicts:
    names = [name for name in folder.names() if folder.manifest(name)]
    verdicts = Verdicts.read(folder, *names)
    folder.write_csv(folder.results / "check.csv", verdicts.numbers[published.COLUMNS], digits=10)
    folder.write_csv(folder.results / "claims.csv", verdicts.claims, digits=10)
    papers: dict[str, _Paper] = {}
    for study in sorted((_study(folder, name) for name in names), key=lambda study: not study["comparisons"]):
        paper = str(study["config"].get("paper") or study["title"])
        papers.setdefault(paper, _Paper(paper)).studies.append(study)
    for each in papers.values():
        each.score = _score(Verdicts.read(folder, *(study["name"] for study in each.studies)))
    ordered = sorted(
        papers.values(), key=lambda paper: (not (paper.score["numbers"] or paper.score["claims"]), paper.name)
    )
    loader = jinja2.PackageLoader("sims.report")
    templates = jinja2.Environment(
        loader=loader, autoescape=lambda name: "html" in str(name), trim_blocks=True, lstrip_blocks=True
    )
    templates.filters |= {"md": escaping.markdown, "number": number}
    context = {
        "papers": ordered,
        "scored": [paper for paper in ordered if paper.score["numbers"] or paper.score["claims"]],
        "reduced": [study["name"] for paper in ordered for study in paper.studies if not study["full_size"]],
        "generated": _GENERATED,
    }
    write_text(folder.results / "report.html", templates.get_template("report.html.jinja").render(context))
    readme = folder.results / "README.md"
    if not readme.exists() or _GENERATED.encode() in readme.read_bytes():
        write_text(readme, templates.get_template("README.md.jinja").render(context) + "\n")
    return verdicts
