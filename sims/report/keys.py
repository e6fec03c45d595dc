"""How to read a table or a figure, in sentences: what its measures are, and what its bands mean."""

from collections.abc import Iterator

from sims.config.loading import LoadedStudy
from sims.config.schema import Exhibit, FigureExhibit
from sims.report.labels import labels_of
from sims.report.tables import shown
from sims.study.measures import MEASURES

_TAKEN = {
    "min": "the least",
    "max": "the greatest",
    "mean": "the mean",
    "change": "the change",
    "crossing": "the crossing",
}
_DRAWN = {
    "density": "Each curve is a kernel density over the replications.",
    "zip": "Each line is one replication's interval, less the truth.",
}


def _measures(spec: Exhibit, study: LoadedStudy, labels: dict[str, str]) -> Iterator[str]:
    reports = [member.config.report for member in study.members]
    kinds = {name: str(entry.get("measure")) for report in reports for name, entry in report.named_measures().items()}
    for name in sorted(spec.measures_named() or kinds):
        if measure := MEASURES.get(kinds.get(name, name)):
            against = (each.named_measures().get(name, {}).get("against") or each.baseline for each in reports)
            baselines = {shown(each, labels) for each in against if each}
            whose = f" ({min(baselines)})" if measure.relative and len(baselines) == 1 else ""
            yield f"“{shown(name, labels)}”: {measure.about.replace('`', '')}{whose}."


def key_of(spec: Exhibit, study: LoadedStudy) -> str:
    """What a reader needs beyond the exhibit's title and note."""
    if isinstance(spec, FigureExhibit) and spec.kind in _DRAWN:
        return _DRAWN[spec.kind]
    labels = labels_of(study)
    sentences = list(_measures(spec, study, labels))
    for step in spec.reduce:
        sentences.append(f"Values are {_TAKEN[step.take]} over {', '.join(shown(axis, labels) for axis in step.over)}.")
    if isinstance(spec, FigureExhibit) and spec.kind == "lines" and spec.bands:
        sentences.append("Bands are ±2 Monte Carlo standard errors, and may be too narrow to see.")
    return " ".join(sentences)
