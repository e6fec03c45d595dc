"""Dates, which pandas parses, and the numbered periods that a lag counts in."""

from contextlib import suppress

import numpy as np
import pandas as pd

from estimators.numerics.linalg import Array
from sims.errors import InputError, argument

_YEAR = r"((?:1[5-9]|2[0-4])\d\d)"
#: Spellings of statistical programs, and pandas' own for them. One applies if it fits every value.
_RESPELLED = {
    rf"{_YEAR}[- :/]?q([1-4])": r"\1Q\2",
    rf"q([1-4])[- /]?{_YEAR}": r"\2Q\1",
    rf"{_YEAR}[- ]?[m:.](0?[1-9]|1[0-2])": r"\1-\2",
    rf"{_YEAR}(0[1-9]|1[0-2])": r"\1-\2",
}
#: Steps may differ from a multiple of the shortest by this share of it, as months do when they are counted in days.
_UNEVEN = 0.15


def _respelled(texts: pd.Series) -> pd.Series:
    for pattern, spelling in _RESPELLED.items():
        if texts.str.fullmatch(pattern, case=False).all():
            return texts.str.replace(f"(?i)^{pattern}$", spelling, regex=True)
    return texts


def span_of(text: str) -> pd.Period:
    """The year, quarter, month, day or instant that a date names."""
    return pd.Period(_respelled(pd.Series([text], dtype=object)).item())


def _parsed(texts: pd.Series, day_first: bool, utc: bool) -> pd.DatetimeIndex:
    if texts.str.fullmatch(r"\d{4}Q\d").all():
        return pd.PeriodIndex(texts, freq="Q").to_timestamp()
    # Where the date comes as 13/01/2005, pandas would change the order from one value to the next.
    months = texts.str.extract(r"^(\d\d?)[-/. ](\d\d?)[-/. ]\d")[int(day_first)].astype(float)
    if months.max() > 12 or 0 < months.count() < len(texts):
        raise ValueError("another order")
    local = texts if utc else texts.str.replace(r"(?<=\d:\d\d)([:.\d]*) ?(Z|UTC|[-+]\d\d:?\d\d)$", r"\1", regex=True)
    dates = pd.DatetimeIndex(
        pd.to_datetime(local, format="mixed", dayfirst=day_first and months.any(), utc=utc)
    ).tz_localize(None)
    # pandas makes up a year that is left out, and the century of one with two digits.
    is_short = ~texts.str.contains(r"\d{4}").to_numpy()
    if dates.hasnans or dates.year.min() < 1500 or (is_short & (dates >= pd.Timestamp.today().normalize())).any():
        raise ValueError("no year")
    return dates


def date_readings(values: pd.Series, utc: bool = False) -> dict[str, pd.Series]:
    """The values as dates, under each order of day and month that suits them all. Empty if they are no dates.

    Times are those of the local clock, or with `utc` of the world's, which daylight saving does not move.
    """
    codes, distinct = pd.factorize(values)
    texts, readings = _respelled(pd.Series(distinct.astype(str), dtype=object)), {}
    for order in ("month first", "day first"):
        with suppress(ValueError, OverflowError):
            dates = _parsed(texts, order == "day first", utc)
            readings[order] = pd.Series(dates.take(codes, allow_fill=True, fill_value=pd.NaT), values.index)
    return readings


def _counted(times: Array, unit: str = "") -> tuple[Array, str | None]:
    """The times in periods of their shortest step, and that step in words. If the steps are uneven, each is one period."""
    distinct, places = np.unique(times, return_inverse=True)
    if len(steps := np.diff(distinct)) == 0:
        return np.zeros(len(times)), None
    step = steps[steps <= (1 + _UNEVEN) * steps.min()].mean()
    if (np.abs(steps / step - np.round(steps / step)) > _UNEVEN).any():
        return places.astype(float), None
    return np.cumsum([0, *np.round(steps / step)])[places], f"{step:g} {unit}{'s' * bool(unit and step != 1)}".strip()


def _of_dates(dates: pd.DatetimeIndex) -> tuple[Array, str | None]:
    months, days = (12 * dates.year + dates.month).to_numpy(), dates.to_numpy().astype("datetime64[D]")
    if len(set(days)) < dates.nunique():
        return _counted((dates - dates.min()).total_seconds().to_numpy(), "second")
    steps = np.diff(np.unique(days)).astype(int)
    # Dates that are always 35 days apart share no month either, but skip some.
    by_days = dates.day.nunique() > 1 and not (steps % steps.min()).any()
    if len(set(months)) == dates.nunique() and not by_days:
        return _counted(months, "month")
    if np.is_busday(days).all() and steps.min() == 1:
        return _counted(np.busday_count(days.min(), days), "weekday")
    return _counted(days.astype(int), "day")


def _of_numbers(times: Array) -> tuple[Array, str | None]:
    """The periods of numbered times. Days, as Excel, Stata and R number them, skip weekends if all weeks lack the same two."""
    if not (times % 1).any() and 1e4 < times.min() < times.max() - 21 < 1e5 and len(set(times % 7)) == 5:
        for days in ((times.astype(int) + shift).astype("datetime64[D]") for shift in range(7)):
            if np.is_busday(days).all():
                return _counted(np.busday_count(days.min(), days), "weekday")
    return _counted(times)


def _of_distinct(times: pd.Series) -> tuple[Array, str | None]:
    is_number = pd.api.types.is_numeric_dtype(times)
    texts = times.map(lambda time: f"{time:.15g}" if is_number else str(time)).astype(object)
    parts = texts.str.extract(rf"^{_YEAR}([- ]?[wW]|[-/:. ]?)(\d\d?)$")
    if parts.notna().all(axis=None):
        years, marks, rest = parts[0].astype(int), parts[1].str.lower(), parts[2].astype(int)
        is_weekly = marks.str.contains("w").all() or (set(marks) == {""} and 12 < rest.max() <= 53 and rest.min() == 1)
        if is_weekly and ("-w" in set(marks) or rest.max() > 52):
            return _of_dates(pd.DatetimeIndex(pd.to_datetime(parts[0] + " " + parts[2] + " 1", format="%G %V %u")))
        if is_weekly:  # Stata's years have 52 weeks
            return _counted((52 * years + rest).to_numpy(), "week")
        if not is_number and (rest == (years + 1) % 100).all():  # school years, such as 1950-51
            return _counted(years.to_numpy(), "year")
        if parts[2].isin(list("1234")).all() and years.nunique() > 1:
            raise InputError(
                f"{argument('time')}: `{texts.iloc[0]}` may be a quarter or a month; write it as 2001q1 or 2001m1"
            )
        if is_number and set(marks) == {"."}:  # 2001.1 is October beside 2001.09
            texts = times.map("{:.2f}".format).astype(object)
    # As numbers, 01.1998 and 011998 would put all the Januaries first.
    spelled = times.map("{:.4f}".format).str.removesuffix(".0000") if is_number else texts
    months = spelled.str.extract(r"^(1[0-2]|0?[1-9])\.?(?:19|20)\d\d$")[0]
    if months.notna().all() and months.nunique() > 2:
        raise InputError(f"{argument('time')}: `{texts.iloc[0]}` may be a month and then a year; write it as 1998-01")
    if is_number and not texts.str.fullmatch(rf"{_YEAR}\.?(0[1-9]|1[0-2])(\d\d)?").all():
        return _of_numbers(times.to_numpy(dtype=float))
    readings = date_readings(texts)
    if any(dates.dt.normalize().duplicated().any() for dates in readings.values()):
        readings = date_readings(texts, utc=True)
    found = [_of_dates(pd.DatetimeIndex(dates)) for dates in readings.values()]
    if not found and (is_number or texts.str.isdecimal().all()):
        return _of_numbers(times.to_numpy(dtype=float))
    if not found or not np.array_equal(found[0][0], found[-1][0]):
        cause = "may have the day or the month first" if found else "and the rest are not dates of one kind"
        raise InputError(
            f"{argument('time')}: `{texts.iloc[0]}` {cause}; give numbers, or the full year first, as in 2005-07-01"
        )
    return found[0]


def periods_of(times: pd.Series) -> tuple[Array, str | None]:
    """Each time's period (n,), in whole numbers, and the length of a period in words; or None if the times are uneven."""
    if (
        isinstance(times.dtype, pd.CategoricalDtype)
        and times.cat.ordered
        and times.cat.categories.dtype.kind not in "iuf"
    ):
        return times.cat.codes.to_numpy(dtype=float), "1 category"
    codes, distinct = pd.factorize(times)
    distinct = pd.Series(distinct.tolist())
    if isinstance(distinct.dtype, pd.PeriodDtype):
        numbers, step = _counted(distinct.astype("int64").to_numpy(), "period")
    elif distinct.dtype.kind == "m":
        numbers, step = _counted(distinct.dt.total_seconds().to_numpy(), "second")
    else:
        numbers, step = _of_distinct(distinct)
    return numbers[codes], step
