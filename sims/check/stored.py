"""`sims check`: stored results against the papers and the configs."""

from collections.abc import Sequence
from dataclasses import replace

from sims.check.verdicts import Verdicts, judged_again, verdicts_of
from sims.config.loading import LoadedStudy
from sims.plugins.bundle import Bundle
from sims.results.folder import Folder
from sims.results.ownership import check_exhibits


def made_from_other_config(study: LoadedStudy, folder: Folder, strict: bool) -> list[str]:
    """A message if the stored results are absent or come from another config or plug-in file; else an empty list.

    Unless `strict`, a config may have changed in ways that leave the numbers alone.
    """
    digests = folder.manifest(study.name).get("digests")
    if digests is None:
        return [f"{study.name}: there are no stored results; run it"]
    if digests["numbers"] != study.numbers_digest or (strict and digests["config"] != study.config_digest):
        return [
            f"{study.name}: the stored results were made from another config than {study.source.path.name}; run it again"
        ]
    return [
        f"{study.name}: the stored results were made with another version of {path}; run it again"
        for file, digest in folder.manifest(study.name).get("plugins", {}).items()
        if (path := folder.root / file).is_file() and Bundle.read(path).digest != digest
    ]


def check_stored(studies: Sequence[LoadedStudy], folder: Folder) -> list[str]:
    """Judge the stored results again, write the verdicts, and return the problems."""
    problems = []
    for study in studies:
        if stale := made_from_other_config(study, folder, strict=False):
            problems += stale
        elif study.config.report.published or study.config.report.claims:
            check_exhibits(study, folder, (), ())
            summary = folder.with_folds(study)
            stored = Verdicts.read(folder, study.name)
            verdicts = judged_again(study, stored) if summary is None else verdicts_of(study, summary, study.modified)
            verdicts.write(folder, study)
            if not verdicts.compared:
                problems.append(
                    f"{study.name}: no stored value bears on its published numbers or claims; run it in full"
                )
            # The tolerance for a number widens as replications fall; a claim's condition does not.
            problems += (replace(verdicts, claims=verdicts.claims[:0]) if study.reduced else verdicts).problems()
    return problems
