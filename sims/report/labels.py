"""The labels of a study's names, as text or in the LaTeX forms that the study gives as such."""

from sims.config.loading import LoadedStudy
from sims.config.schema import Label
from sims.report import escaping


def labels_of(study: LoadedStudy, as_latex: bool = False, only_mathematics: bool = False) -> dict[str, str]:
    """Name → label. A study's own go before those of its parts. With `as_latex`, a LaTeX form is marked as one.

    A figure takes `only_mathematics`, so a form with other commands gives way to the text.
    """

    def form(name: str, label: Label | str) -> str:
        if isinstance(label, str):
            return label
        has_commands = "\\" in "".join(label.latex.split("$")[::2])
        is_shown = as_latex and not (only_mathematics and has_commands)
        return escaping.marked_as_latex(label.latex) if is_shown else label.text or name

    studies = [*reversed(study.parts.values()), study]
    return {name: form(name, label) for each in studies for name, label in each.config.report.labels.items()}
