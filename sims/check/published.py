"""One verdict for every published number."""

import csv
import io
from collections.abc import Collection
from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np
import pandas as pd

from dgp.errors import DesignError
from estimators.numerics.linalg import Array
from sims.config.schema import Published
from sims.errors import InputError
from sims.results.query import NUMBERS, dimensions, matching, require, text_of
from sims.text import read_text

COLUMNS = ["table", "row", "cell", "published", "value", "mcse", "verdict", "note"]
#: A study's own file also has our replications, and our gap from the paper in joint standard errors, less the rounding.
OWN_COLUMNS = [*COLUMNS, "reps", "gap"]
UNLISTED = "not a listed difference"
STANDARD_ERRORS = 4


def read_published(path: Path) -> pd.DataFrame:
    """A CSV file of published numbers, one a row.

    `value` stays text, because its last digit says how it was rounded. Other columns are numbers if they can be.
    """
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


def rounding(published: pd.DataFrame, digits: int | None) -> Array:
    """Half a unit of the last decimal. R and Excel drop trailing zeros, so it is that of the measure's longest value.

    A measure that shows only small whole numbers, such as shares of 0 and 1, gets the file's decimals, and at least two.
    """
    if digits is not None:
        return np.full(len(published), 0.5 * 10.0**-digits)
    own = published["value"].map(lambda text: max(0, -int(Decimal(text).as_tuple().exponent)))
    measure = published.get("measure", pd.Series("", index=published.index))
    decimals, largest = (
        column.groupby(measure).transform("max") for column in (own, published["value"].astype(float).abs())
    )
    return np.asarray(0.5 * 10.0 ** -decimals.mask((decimals == 0) & (largest < 10), max(own.max(), 2)))


def joint_error(theirs: pd.Series, ours: pd.DataFrame, replications: int, is_share: pd.Series | bool) -> pd.Series:
    """Ours, and the paper's at its own replications. A rare event can leave a share no spread, so shares are pooled too."""
    joint = ours["mcse"] * np.sqrt(1 + ours["reps"] / replications)
    pooled = (ours["value"] * ours["reps"] + theirs * replications) / (ours["reps"] + replications)
    binomial = np.sqrt((pooled * (1 - pooled)).clip(lower=0) * (1 / ours["reps"] + 1 / replications))
    return joint.mask(is_share & theirs.between(0, 1) & ours["value"].between(0, 1) & (binomial > joint), binomial)


def judge(
    table: str, published: pd.DataFrame, spec: Published, ours: pd.DataFrame, shares: Collection[str]
) -> pd.DataFrame:
    """The verdict on each published number, as rows of check.csv.

    `match` is within four joint standard errors plus rounding. `shares` names the measures that are shares.
    """
    theirs, named = published["value"].astype(float), published.rename(columns=spec.rename)
    is_share = named["measure"].isin(shares) if "measure" in named else set(spec.measure or [""]) <= set(shares)
    joint = joint_error(theirs, ours, spec.replications, is_share)
    beyond = ((ours["value"] - theirs).abs() - rounding(named, spec.digits)).clip(lower=0)
    close = beyond <= STANDARD_ERRORS * joint
    gap = (np.sign(ours["value"] - theirs) * beyond / joint).mask(beyond == 0, 0.0)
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
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)) | {"reps": ours["reps"], "gap": gap})
