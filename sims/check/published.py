"""One verdict for every published number."""

from collections.abc import Collection
from decimal import Decimal

import numpy as np
import pandas as pd

from dgp.errors import DesignError
from estimators.numerics.linalg import Array
from sims.config.axes import SUMMARY_COLUMNS
from sims.config.loading import LoadedStudy
from sims.config.schema import Known, Published
from sims.errors import InputError, tell
from sims.results.query import NUMBERS, dimensions, matching, require, text_of
from sims.tabular.cells import decimal_mark, is_empty, numbers_in, plain_digits, trimmed
from sims.tabular.files import read_table

COLUMNS = ["table", "row", "cell", "published", "value", "mcse", "verdict", "note"]
#: Our number and its verdict with the methods and the replications as the paper prints them.
AS_PRINTED = ["printed_value", "printed_mcse", "printed_verdict"]
COLUMNS += AS_PRINTED
#: A study's own file also has our replications, and our gap from the paper in joint standard errors, less the rounding.
STUDY_COLUMNS = [*COLUMNS, "reps", "printed_reps", "gap"]
UNLISTED = "not a listed difference"
_DOMINATED = "One replication rules our value, so it has no standard error to compare by."
STANDARD_ERRORS = 4


def read_published(study: LoadedStudy, index: int) -> pd.DataFrame:
    """The published numbers of that entry of the study's `report.published`, one a row.

    `value` stays text, because its last digit says how it was rounded. Other columns are numbers if they can be.
    """
    path, spec = study.published_path(index), study.config.report.published[index]
    axes = [axis for member in study.members for axis in member.grid.values]
    names = [*SUMMARY_COLUMNS, *axes, *spec.rename, *spec.ignore, *spec.columns]
    table, spelling = read_table(path, names), {name.casefold(): name for name in names}
    for note in table.notes:
        tell(f"warning: {path}: {note}")
    # A column without a header holds the rows' numbers, or nothing.
    cells = table.cells.reset_index(drop=True).loc[lambda rows: ~is_empty(rows), table.cells.columns != ""]
    cells = cells.rename(columns=lambda header: header if header in names else spelling.get(header.casefold(), header))
    if "value" not in cells or cells.columns.has_duplicates or cells.empty:
        raise InputError(
            f"{path}: published numbers need a header with the column `value`, and each name once; then rows"
        )
    mark = decimal_mark(table, list(table.cells.columns), f"write the decimals in {path} with points, between commas")
    read = {}
    for name, column in cells.items():
        text, numbers = trimmed(column).fillna(""), numbers_in(column, mark)
        if name == "value" and numbers.hasnans:
            row = numbers.isna().idxmax()
            raise InputError(f"{path}, {table.place(row)}: the `value` `{text[row]}` is not a number; mend it")
        if name == "value":
            read[name] = plain_digits(column, mark).astype(object)
        else:
            read[name] = (
                text.astype(object) if numbers.hasnans else pd.to_numeric(plain_digits(column, mark).astype(object))
            )
    return pd.DataFrame(read).reset_index(drop=True)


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
    printed = published["value"].map(lambda text: max(0, -int(Decimal(text).as_tuple().exponent)))
    measure = published.get("measure", pd.Series("", index=published.index))
    decimals, largest = (
        column.groupby(measure).transform("max") for column in (printed, published["value"].astype(float).abs())
    )
    return np.asarray(0.5 * 10.0 ** -decimals.mask((decimals == 0) & (largest < 10), max(printed.max(), 2)))


def joint_error(theirs: pd.Series, ours: pd.DataFrame, replications: int, is_share: pd.Series | bool) -> pd.Series:
    """The standard error of our number less the paper's, which is taken to have our spread at its own replications.

    A rare event can leave a share no spread, so a share gets at least the pooled binomial error.
    """
    joint = ours["mcse"] * np.sqrt(1 + ours["reps"] / replications)
    pooled = (ours["value"] * ours["reps"] + theirs * replications) / (ours["reps"] + replications)
    binomial = np.sqrt((pooled * (1 - pooled)).clip(lower=0) * (1 / ours["reps"] + 1 / replications))
    return joint.mask(is_share & theirs.between(0, 1) & ours["value"].between(0, 1) & (binomial > joint), binomial)


def _evidence(published: pd.DataFrame, entries: list[Known]) -> pd.Series:
    """For each published row, the evidence of the first entry that names it, or nothing."""
    evidence = pd.Series("", index=published.index, dtype=object)
    for known in reversed(entries):
        for cells in known.cells:
            require(published, list(cells))
            listed = np.all([matching(published[name], wanted) for name, wanted in cells.items()], axis=0)
            if not cells or not listed.any():
                raise DesignError(f"the known difference {cells} names no row of the published file; correct it")
            evidence[listed] = " ".join(known.evidence.split())
    return evidence


def _compared(
    published: pd.DataFrame, spec: Published, ours: pd.DataFrame, replications: int, shares: Collection[str]
) -> pd.DataFrame:
    """Our numbers, each with its verdict and its gap in joint standard errors, less the rounding."""
    theirs, named = published["value"].astype(float), published.rename(columns=spec.rename)
    is_share = named["measure"].isin(shares) if "measure" in named else set(spec.measure or [""]) <= set(shares)
    joint = joint_error(theirs, ours, replications, is_share)
    beyond = ((ours["value"] - theirs).abs() - rounding(named, spec.digits)).clip(lower=0)
    is_open = (_evidence(published, spec.undefined) != "") | (np.isfinite(ours["value"]) & ours["mcse"].isna())
    cases = {"not run": ours["reps"].isna(), "inconclusive": is_open, "match": beyond <= STANDARD_ERRORS * joint}
    gap = (np.sign(ours["value"] - theirs) * beyond / joint).mask(beyond == 0, 0.0).mask(is_open)
    return ours[NUMBERS].assign(verdict=np.select(list(cases.values()), list(cases), "differs"), gap=gap)


def judge(
    table: str,
    published: pd.DataFrame,
    spec: Published,
    ours: pd.DataFrame,
    printed: pd.DataFrame,
    shares: Collection[str],
) -> pd.DataFrame:
    """The verdicts on each published number, as rows of check.csv: of `ours`, and of ours by the methods as `printed`.

    `match` is within four joint standard errors plus rounding. `shares` names the measures that are shares.
    """
    found = _compared(published, spec, ours, spec.inferred_replications or spec.replications, shares)
    printed = _compared(published, spec, printed, spec.replications, shares).add_prefix("printed_")
    reasons = {
        "differs": _evidence(published, spec.known).replace("", UNLISTED),
        "inconclusive": _evidence(published, spec.undefined).replace("", _DOMINATED),
    }
    note = np.select([found["verdict"] == verdict for verdict in reasons], list(reasons.values()), "")
    keys = published.drop(columns="value")
    cell = [
        ",".join(f"{name}={text_of(value)}" for name, value in zip(keys, row, strict=True))
        for row in keys.itertuples(index=False)
    ]
    about = {"table": table, "row": published.index + 1, "cell": cell, "published": published["value"], "note": note}
    return found.join(printed).assign(**about)[STUDY_COLUMNS]
