"""One verdict for every published number."""

import csv
import io
from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np
import pandas as pd

from dgp.errors import DesignError
from sims.config.schema import Published
from sims.errors import InputError
from sims.results.query import NUMBERS, dimensions, matching, require, text_of
from sims.text import read_text

COLUMNS = ["table", "row", "cell", "published", "value", "mcse", "verdict", "note"]
UNLISTED = "not a listed difference"
STANDARD_ERRORS = 4


def read_published(path: Path) -> pd.DataFrame:
    """`value` stays text, because its last digit says how it was rounded. Other columns are numbers if they can be."""
    reader = csv.reader(io.StringIO(read_text(path)))
    lines = [
        (reader.line_num, [field.strip() for field in row]) for row in reader if any(field.strip() for field in row)
    ]
    if len(lines) < 2 or "value" not in lines[0][1] or len(set(lines[0][1])) < len(lines[0][1]):
        raise InputError(
            f"{path}:1: published numbers need a comma-separated header with the column `value`, then rows"
        )
    header = lines[0][1]
    for line, row in lines[1:]:
        try:
            if len(row) != len(header) or not Decimal(row[header.index("value")]).is_finite():
                raise InvalidOperation
        except InvalidOperation:
            raise InputError(
                f"{path}:{line}: expected {len(header)} fields and a `value` with a decimal point; mend it"
            ) from None
    frame = pd.DataFrame([row for _, row in lines[1:]], columns=header)
    for column in frame.columns.drop("value"):
        if (numbers := pd.to_numeric(frame[column], errors="coerce")).notna().all():
            frame[column] = numbers
    return frame


def align(published: pd.DataFrame, spec: Published, selection: pd.DataFrame) -> pd.DataFrame:
    """Our value, mcse and reps for each published row; NaN where the study has no such cell."""
    require(published, [*spec.ignore, *spec.rename, *spec.columns])
    keys = published.drop(columns=["value", *spec.ignore]).rename(columns=spec.rename)
    try:
        require(selection, list(keys))
    except DesignError as error:
        raise DesignError(f"{error} Map the file's columns with `rename`, or list them under `ignore`.") from None
    ours = selection.assign(**{name: selection[name].map(text_of) for name in keys})
    joined = keys.map(text_of).reset_index().merge(ours, how="left", on=list(keys))
    if len(joined) > len(keys):
        repeated = joined[joined["index"].duplicated(keep=False)]
        loose = [name for name in dimensions(selection) if name not in keys and repeated[name].nunique() > 1]
        raise DesignError(
            f"a published row fits several results, which differ in {', '.join(loose)}; pin or reduce them"
        )
    return joined[NUMBERS]


def judge(table: str, published: pd.DataFrame, spec: Published, ours: pd.DataFrame) -> pd.DataFrame:
    """`match` is within four joint standard errors, ours and the paper's at its own replications, plus rounding."""
    theirs = published["value"].astype(float)
    rounding = np.array([0.5 * 10.0 ** int(Decimal(text).as_tuple().exponent) for text in published["value"]])
    joint = ours["mcse"] * np.sqrt(1 + ours["reps"] / spec.replications)
    close = (ours["value"] - theirs).abs() <= STANDARD_ERRORS * joint + rounding
    verdict = np.where(ours["reps"].isna(), "not run", np.where(close, "match", "differs"))
    evidence = pd.Series(UNLISTED, index=published.index, dtype=object)
    for known in reversed(spec.known):
        for cells in known.cells:
            require(published, list(cells))
            listed = np.all([matching(published[name], wanted) for name, wanted in cells.items()], axis=0)
            if not cells or not listed.any():
                raise DesignError(f"the known difference {cells} names no row of the published file; correct it")
            evidence[listed] = " ".join(known.evidence.split())
    keys = published.drop(columns="value")
    cell = [
        ",".join(f"{name}={text_of(value)}" for name, value in zip(keys, row, strict=True))
        for row in keys.itertuples(index=False)
    ]
    note = np.where(verdict == "differs", evidence, "")
    columns = [table, published.index + 1, cell, published["value"], ours["value"], ours["mcse"], verdict, note]
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)) | {"reps": ours["reps"]})
