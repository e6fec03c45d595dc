"""A frame that Python gives in place of a study's data file."""

import hashlib
from collections.abc import Mapping
from typing import Any, Self

import pandas as pd

from dgp.errors import DesignError, Place
from sims.tabular.files import read_table

DATA_FILE = ("dgp", "data", "file")
#: How the text starts that stands for a frame. The digest of its contents follows.
FRAME = "a frame with the digest "


def contents_digest(contents: bytes) -> str:
    """A hash of a data file, whichever line ends Git has given it."""
    return hashlib.sha256(contents.replace(b"\r\n", b"\n")).hexdigest()[:24]


class FrameText(str):
    """The text that stands for a frame in a study's data. The frame goes along, as `parquet`, but is not stored with it."""

    parquet: bytes

    @classmethod
    def of(cls, data: object, place: Place) -> Self:
        """The text for a copy of a pandas or polars frame, or of a dict of arrays."""
        try:
            cells = read_table(data, ()).cells
            # Parquet has one type for a column.
            kinds = {name: pd.api.types.infer_dtype(column) for name, column in cells.items()}
            mixed = [name for name, kind in kinds.items() if kind in ("mixed", "mixed-integer")]
            parquet = cells.astype(dict.fromkeys(mixed, "string")).to_parquet(index=False)
        except (ValueError, TypeError, NotImplementedError) as error:
            raise DesignError(
                f"the frame cannot be read ({error}); give only the columns that are used", place
            ) from None
        text = cls(FRAME + contents_digest(parquet))
        text.parquet = parquet
        return text


def frame_in(study: Mapping[str, Any]) -> FrameText | None:
    """The frame that a study's data hold in place of a file, if any."""
    file = ((study.get("dgp") or {}).get("data") or {}).get("file")
    return file if isinstance(file, FrameText) else None
