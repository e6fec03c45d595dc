"""Dates and times as people write them, and the numbered periods that a lag counts in."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.numerics.linalg import Array
from sims.errors import InputError, argument

_YEAR_FIRST = re.compile(r"\d{4}(?:[-/ :TqQmMwW.]{1,2}\d{1,2})*")
_UNAMBIGUOUS = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%b %Y", "%B %Y", "%m %Y", "%d %b %y", "Q %m %Y")
_FORMATS = {"month first": ("%m %d %Y", "%m %d %y"), "day first": ("%d %m %Y", "%d %m %y")}
#: Steps may differ from a multiple of the shortest by this share of it, as months do when they are counted in days.
_UNEVEN = 0.15


def _numbers_in(text: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", text)]


def _year_first(text: str) -> datetime:
    """The start of 2001, 2001q2, 2001m7, 2001w3 or 2001-07-15 10:30. Raises ValueError."""
    if not _YEAR_FIRST.fullmatch(text):
        raise ValueError(text)
    numbers, at_start = _numbers_in(text)[:6], [0, 1, 1, 0, 0, 0]
    year, month, day, hour, minute, second = numbers + at_start[len(numbers) :]
    if "w" in text.lower():
        return datetime(year, 1, 1) + timedelta(weeks=month - 1)
    return datetime(year, 3 * month - 2 if "q" in text.lower() else month, day, hour, minute, second)


def span_of(text: str) -> pd.Period | None:
    """The year, quarter, month or day that a date without a time of day names, if it starts with the year."""
    frequency = {1: "Y", 2: "Q" if "q" in text.lower() else "M", 3: "D"}.get(len(_numbers_in(text)))
    with suppress(ValueError):
        return pd.Period(_year_first(text), frequency) if frequency and "w" not in text.lower() else None
    return None


def date_readings(texts: Sequence[str]) -> dict[str, list[datetime]]:
    """The texts as dates, under each order of day and month that suits them all. Empty if they are no dates."""
    with suppress(ValueError):
        dates = [_year_first(text) for text in texts]
        return dict.fromkeys(_FORMATS, dates)
    readings, spaced = {}, [" ".join(re.findall(r"\d+|[^\W\d]+", text)) for text in texts]
    for order, formats in _FORMATS.items():
        for form in (*formats, *_UNAMBIGUOUS):
            with suppress(ValueError):
                dates = [datetime.strptime(text, form) for text in spaced]
                readings[order] = [each.replace(month=3 * each.month - 2) if "Q" in form else each for each in dates]
                break
    return readings


class Periods(NamedTuple):
    """Whole `numbers` that rise by one each period, and that `step` in words. It is None if the times are uneven."""

    numbers: Array
    step: str | None


def _counted(times: Array, unit: str = "") -> Periods:
    """Of distinct numbers. The period is the shortest step between them; if the steps are uneven, each is one period."""
    order = np.argsort(times)
    steps, numbers = np.diff(times[order]), np.zeros(len(times))
    if not len(steps):
        return Periods(numbers, None)
    step = steps[steps <= (1 + _UNEVEN) * steps.min()].mean()
    even = (np.abs(steps / step - np.round(steps / step)) <= _UNEVEN).all()
    numbers[order[1:]] = np.cumsum(np.round(steps / step) if even else np.ones(len(steps)))
    return Periods(numbers, f"{step:g} {unit}{'s' * bool(unit and step != 1)}".strip() if even else None)


def _of_dates(dates: pd.DatetimeIndex) -> Periods:
    months = (12 * dates.year + dates.month).to_numpy()
    days = dates.to_numpy().astype("datetime64[D]")
    if len(set(days)) < len(days):
        return _counted((dates - dates.min()).total_seconds().to_numpy(), "second")
    steps = np.diff(np.sort(days)).astype(int)
    # Dates that are always 35 days apart share no month either, but skip some.
    by_days = dates.day.nunique() > 1 and not (steps % steps.min()).any()
    if len(set(months)) == len(months) and not by_days:
        return _counted(months, "month")
    if np.is_busday(days).all() and steps.min() == 1:
        return _counted(np.busday_count(days.min(), days), "weekday")
    return _counted(days.astype(int), "day")


def _of_weeks(years: Array, weeks: Array, iso: bool = False) -> Periods:
    """ISO's years, as in 2004-W53, may have a week more than Stata's, as in 2004w52."""
    spanned = range(int(years.min()), int(years.max()))
    long_by_iso = [year for year in spanned if iso and datetime(year, 12, 28).isocalendar().week == 53]
    long_years = np.union1d(years[weeks == 53], long_by_iso)
    return _counted(52 * years + weeks + np.searchsorted(long_years, years), "week")


def _within_years(years: Array, parts: Array) -> Periods:
    """Of years with a number each: a quarter if none is above 4, a month if none is above 12, and otherwise a week."""
    if parts.max() > 12:
        return _of_weeks(years, parts)
    return _counted(4 * years + parts, "quarter") if parts.max() <= 4 else _counted(12 * years + parts, "month")


def _of_numbers(times: Array) -> Periods:
    """They may be dates without their separators: 20011 and 2001.1, 200107 and 2001.07, or 20010715."""
    for decimals in (0, 1, 2):
        whole = np.round(times * 10**decimals)
        if not np.allclose(whole, times * 10**decimals, rtol=1e-7 * bool(decimals), atol=0):
            continue
        for base, most in ((10, 4), (100, 12 if decimals else 53)):
            years, parts = np.divmod(whole, base)
            if 1500 <= years.min() < years.max() < 2500 and 1 <= parts.min() <= parts.max() <= most:
                return _within_years(years, parts)
        if 15000101 <= times.min() <= times.max() < 25000101 and not decimals:
            with suppress(ValueError):
                return _of_dates(pd.to_datetime(whole.astype(int).astype(str), format="%Y%m%d"))
    return _counted(times)


def _of_text(texts: list[str]) -> Periods:
    if all(text.isdecimal() for text in texts):
        return _of_numbers(np.array(texts, dtype=float))
    if odd := [text for text in texts if not _YEAR_FIRST.fullmatch(text)]:
        raise InputError(
            f"{argument('time')}: the order of `{odd[0]}` is not plain; give numbers, or dates that start with the year"
        )
    numbers, letters = [_numbers_in(text) for text in texts], set(re.findall("[qmw]", "".join(texts).lower()))
    if {len(each) for each in numbers} == {2}:
        years, parts = np.array(numbers).T
        if letters == {"w"}:
            return _of_weeks(years, parts, iso="-W" in texts[0].upper())
        if not letters and (parts == (years + 1) % 100).all():  # school years, such as 1950-51
            return _counted(years, "year")
        if not letters and 1 <= parts.min() <= parts.max() <= 12:
            return _within_years(years, parts)
    try:
        return _of_dates(pd.DatetimeIndex([_year_first(text) for text in texts]))
    except ValueError:
        ranks = {each: rank for rank, each in enumerate(sorted(set(map(tuple, numbers))))}
        return Periods(np.array([ranks[tuple(each)] for each in numbers], dtype=float), None)


def periods_of(times: pd.Series) -> Periods:
    """The period (n,) of each of these times, none of which is missing."""
    codes, distinct = pd.factorize(times)
    if isinstance(times.dtype, pd.CategoricalDtype):
        if times.cat.ordered and not pd.api.types.is_numeric_dtype(times.cat.categories):
            return Periods(times.cat.codes.to_numpy(dtype=float), "1 category")
        distinct = pd.Index(distinct.tolist())
    if isinstance(distinct, pd.PeriodIndex):
        found = _counted(distinct.asi8, "period")
    elif pd.api.types.is_numeric_dtype(distinct):
        found = _of_numbers(distinct.to_numpy(dtype=float))
    elif distinct.dtype.kind == "m":
        found = _counted(pd.TimedeltaIndex(distinct).total_seconds().to_numpy(), "second")
    elif distinct.dtype.kind == "M":
        dates = pd.DatetimeIndex(distinct.tolist())
        # Hours are counted by the world's clock, which daylight saving does not move, and days by the local one.
        hourly = dates.tz is not None and dates.normalize().has_duplicates
        found = _of_dates(dates.tz_convert(None) if hourly else dates.tz_localize(None))
    else:
        found = _of_text([str(each) for each in distinct])
    return Periods(found.numbers[codes], found.step)
