"""How a study's names look in its tables and figures: their labels, and each estimator's colour and marker."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from sims.check.verdicts import share_measures
from sims.config.loading import LoadedStudy
from sims.report.canvas import DASHES, line_style
from sims.report.labels import labels_of


@dataclass(frozen=True)
class Look:
    """What all of a study's figures share. The measures in `shares` lie from 0 to 1."""

    labels: Mapping[str, str] = field(default_factory=dict)
    estimators: Sequence[str] = ()
    shares: Collection[str] = ()

    @classmethod
    def of(cls, study: LoadedStudy) -> "Look":
        """The look of this study's figures."""
        return cls(labels_of(study, as_latex=True, only_mathematics=True), study.estimator_order, share_measures(study))

    def style(self, rows: pd.DataFrame, number: int, variant: int | None = 0) -> dict[str, Any]:
        """The style of the line through these rows, which is the figure's line `number`.

        An estimator has its own colour and marker, and its further `variant`s other dashes. If that is None, the lines
        are not told apart by their estimators, and are styled in turn.
        """
        names = rows["estimator"].unique() if "estimator" in rows else []
        if variant is None or len(names) != 1 or names[0] not in self.estimators:
            return line_style(number, len(rows))
        place = self.estimators.index(names[0])
        return line_style(place, len(rows)) | (
            {"linestyle": DASHES[(place + variant) % len(DASHES)]} if variant else {}
        )
