"""What a call of `sims.fit` asks for, apart from the model."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from estimators.models.dependence import INDEPENDENT, Clusters, Dependence, Serial
from estimators.numerics.linalg import Array
from sims.applied.reading.columns import Columns, Uses
from sims.applied.reading.files import column_name, read_data
from sims.applied.reading.rows import Condition, Rows
from sims.errors import InputError

_FEW_CLUSTERS = 30


def listed(given: object) -> list[object]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def column_names(given: object, flag: str) -> list[str]:
    if not all(isinstance(name, str) for name in listed(given)):
        raise InputError(f"{flag} takes the name of a column; add the values to the data, and give their name")
    return [column_name(name).strip("`") for name in listed(given)]


@dataclass(frozen=True)
class DataSource:
    """The data, how to read them, and which rows to take in which order."""

    data: object
    encoding: str | None
    decimal: str | None
    sheet: str | None
    missing: Sequence[object]
    where: Condition | None
    time: str | None

    @property
    def names(self) -> list[str]:
        return [*(self.where.names if self.where else ()), *([self.time] if self.time else ())]

    def frame(self, wanted: Sequence[str]) -> pd.DataFrame:
        return read_data(self.data, [*wanted, *self.names], self.encoding, self.sheet)

    def read(self, frame: pd.DataFrame, uses: Uses) -> tuple[Columns, Rows]:
        columns = Columns(
            frame, Uses(uses.values, uses.labels, [*uses.either, *self.names]), self.decimal, self.missing
        )
        return columns, Rows(columns, self.where, self.time)


@dataclass(frozen=True)
class Sampling:
    """The columns that describe how the rows were sampled."""

    cluster: str | None
    absorb: Sequence[str]
    weights: str | None
    hac: int | str | None

    @classmethod
    def of(cls, cluster: object, absorb: object, weights: object, hac: int | str | None) -> "Sampling":
        by, weighted = column_names(cluster, "--cluster"), column_names(weights, "--weights")
        if len(by) > 1:
            raise InputError(
                "errors can be clustered by one column only, named as text; two-way clustering is not offered"
            )
        if by and hac is not None:
            raise InputError("give --cluster or --hac, not both")
        if hac is not None and not re.fullmatch(r"\d+|auto", str(hac)):
            raise InputError(f"--hac takes a number of lags, or auto, not `{hac}`")
        return cls(next(iter(by), None), column_names(absorb, "--absorb"), next(iter(weighted), None), hac)

    @property
    def groups(self) -> list[str]:
        return [*([self.cluster] if self.cluster else ()), *self.absorb]

    @property
    def as_keys(self) -> dict[str, object]:
        """Those that are given, as the keys of a model."""
        return {key: value for key, value in vars(self).items() if value not in (None, [])}

    def require(self, rows: Rows) -> None:
        """Leaves out the rows without a group or a weight."""
        rows.require([*self.groups, *([self.weights] if self.weights else ())])
        if self.weights:
            weights = rows.values[self.weights][rows.used]
            if weights.dtype != float:
                raise InputError(f"--weights: `{self.weights}` holds text; name a column of numbers")
            if len(negative := weights.index[weights < 0]):
                raise InputError(f"--weights: `{self.weights}` is negative in data row {negative[0] + 1}; correct it")
            rows.leave_out(weights.index[weights == 0], "the weight is zero")

    def dependence(self, codes: Mapping[str, Array], n: int) -> Dependence:
        if self.cluster:
            return Clusters(codes[self.cluster])
        if self.hac is None:
            return INDEPENDENT
        if (lags := Serial.usual_lags(n) if self.hac == "auto" else int(self.hac)) >= n:
            raise InputError(f"--hac: {lags} lags need more than {n} rows; use fewer")
        return Serial(lags)


def errors_in_words(dependence: Dependence, n: int, cluster: str | None, kind: str) -> str:
    if dependence.independent:
        return "robust" if kind == "hc0" else kind
    factor = ", with the small-sample factor" * (kind == "hc1")
    if isinstance(dependence, Serial):
        return f"Newey–West with {dependence.lags} lags{factor}"
    return f"clustered by {cluster} ({dependence.count(n)} clusters){factor}"


def few_clusters(dependence: Dependence, n: int, targets: int) -> list[str]:
    """A note, or a refusal."""
    if not isinstance(dependence, Clusters):
        return []
    if (count := dependence.count(n)) <= max(targets, 2):
        narrow = "name a --focus, " * (count > 2)
        raise InputError(
            f"{count} clusters are too few to estimate the covariance; {narrow}cluster at a finer level or not at all"
        )
    return [f"With only {count} clusters, the errors and intervals are probably too small."] * (count < _FEW_CLUSTERS)
