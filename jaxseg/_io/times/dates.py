"""Reads labels as points in time, in every way that their spelling allows."""

import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxseg._io.options import DateOrder
from jaxseg._io.text.cells import MONTHS
from jaxseg._io.times.periods import split_years
from jaxseg._io.times.roles import role_of
from jaxseg._io.times.spellings import SPELLINGS

_THREE_NUMBERS = r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d),?([ T].*|)$"
_MONTH_AND_SHORT_YEAR = r"^([A-Za-z]{3})[-/ ](\d\d)$"
_DAY_MONTH_AND_SHORT_YEAR = r"^(\d\d?)[-/ ]?([A-Za-z]{3})[-/ ]?(\d\d)( .*|)$"
_FIRST_MONTHS = {"Q1": "1", "Q2": "4", "Q3": "7", "Q4": "10", "H1": "1", "H2": "7"}
_GERMAN_MONTHS = {"mär": "3", "mrz": "3", "mai": "5", "okt": "10", "dez": "12"}
# Dates and times of day with nothing between their digits, by their length.
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_END_OF_DAY = r"([ T])24(:00(?::00)?)$"
_LATEST_SHORT_YEAR = 45

Parser = Callable[[pd.Series], pd.Series]


def readings(labels: pd.Series, order: DateOrder | None = None) -> dict[str, pd.Series]:
    """The labels as numbers or UTC dates, by each spelling that fits the first of them.

    Keys are date orders, or "" where the order is not in question. A label that does not fit a
    spelling is NaN or NaT there.
    """
    if labels.dtype.kind in "iufm":
        return {"": labels}
    if labels.dtype.kind == "M":
        return {"": pd.to_datetime(labels, utc=True).dt.tz_localize(None)}
    text = labels.astype(str).str.strip()
    found: dict[str, pd.Series] = {}
    for key, parse in _parsers(text.iloc[0], order):
        is_settled = key in found and found[key].notna().all()
        if not is_settled and parse(text.head(1)).notna().all():
            times = parse(text)
            if key not in found or times.count() > found[key].count():
                found[key] = times
    return found


def are_times(labels: pd.Series) -> bool:
    return len(labels) > 0 and any(times.notna().all() for times in readings(labels).values())


def joined(parts: pd.DataFrame) -> pd.Series:
    """One label from a date and a time of day, or from a year and its quarter, month or day."""
    texts = [_written(parts[name]) for name in parts.columns]
    label, second = texts[:2]
    if not label.str.fullmatch(r"\d{4}").all():
        is_hour = second.str.fullmatch(r"\d\d?")
        return label + " " + second.where(~is_hour, second.str.zfill(2) + ":00")
    name = role_of(parts.columns[1]) or parts.columns[1].lower()
    if name.startswith("q") or second.iloc[0].upper().startswith("Q"):
        return label + "-Q" + second.str.lstrip("Qq")
    if name.startswith("w"):
        return label + "-W" + second.str.lstrip("Ww").str.zfill(2)
    if len(texts) == 2 and name == "day":
        return label + "-" + second.str.zfill(3)
    numbers = {name: str(number) for number, name in enumerate(MONTHS, 1)} | _GERMAN_MONTHS
    texts[1] = second.str[:3].str.lower().map(numbers).fillna(second.str.lstrip("M")).astype(str)
    for separator, part in zip("-- ::", texts[1:], strict=False):
        label = label + separator + part.str.zfill(2)
    return label + ":00" if len(texts) == 4 and ":" not in texts[3].iloc[0] else label


def _written(part: pd.Series) -> pd.Series:
    return part.astype(str).str.strip().str.replace(r"^(\d+)\.0$", r"\1", regex=True)


def _parsers(first: str, order: DateOrder | None) -> Iterator[tuple[str, Parser]]:
    """The parsers worth trying, the strictest first."""
    if three := re.match(_THREE_NUMBERS, first):
        orders = ["dmy", "mdy", "ymd"] if len(three[3]) == 2 else ["dmy", "mdy"]
        for each in [order] if order in orders else orders:
            yield str(each), _in_order(str(each))
        return
    # Ten digits that begin with 18 or less are more likely seconds since 1970.
    if re.fullmatch(r"(1[5-9]|2[01])\d{6}|(19|20)\d{8}(\d\d){0,2}", first):
        size = len(first)
        yield "", lambda text: _dates(text.where(text.str.len() == size), format=_COMPACT[size])
    if re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", first):
        yield "", lambda text: pd.to_numeric(text.str.replace(",", "."), errors="coerce")
    if re.fullmatch(r"\d{4}-\d{3}", first):
        yield "", lambda text: _dates(text, format="%Y-%j")
    yield "", lambda text: _dates(text, format="ISO8601")
    yield "", _with_ends_of_days
    for known in SPELLINGS:
        if known.template and re.match(known.for_parsing, first):
            yield "", _rearranged(known.for_parsing, known.template, known.format)
    if re.match(_MONTH_AND_SHORT_YEAR, first):
        yield "", _months_with_short_years
    if re.match(_DAY_MONTH_AND_SHORT_YEAR, first):
        yield "", _days_with_short_years
    if re.fullmatch(r"\d\d?:\d\d(:\d\d(\.\d+)?)?", first):
        yield "", _times_of_day
    if re.fullmatch(r"\d{4}\D\d\d(\d\d)?", first):
        yield "", split_years
    if not first.isdigit():
        yield "", _dates
        # One format guessed from "1 May 2024" fits either "Jun" or "June", but not both.
        if re.search("[A-Za-z]{3}", first):
            yield "", _mixed


def _dates(text: pd.Series, **spelling: Any) -> pd.Series:
    with warnings.catch_warnings():
        # pandas warns when it has to guess a format, and guessing is the point here.
        warnings.simplefilter("ignore")
        try:
            dates = pd.to_datetime(text, utc=True, errors="coerce", **spelling)
        except (ValueError, OverflowError):
            return pd.Series(pd.NaT, text.index)
    return dates.dt.tz_localize(None)


def _with_ends_of_days(text: pd.Series) -> pd.Series:
    """ISO dates, of which some loggers write midnight as 24:00 of the day before."""
    is_end = text.str.match(".*" + _END_OF_DAY)
    dates = _dates(text.str.replace(_END_OF_DAY, r"\g<1>00\2", regex=True), format="ISO8601")
    return dates + pd.to_timedelta(is_end.astype(int), unit="D").astype("m8[s]")


def _mixed(text: pd.Series) -> pd.Series:
    """Dates in mixed formats. Guessing is slow, so the first label's format is tried first."""
    dates = _dates(text)
    return dates.fillna(_dates(text[dates.isna()], format="mixed"))


def _group(text: pd.Series, pattern: str, template: str) -> pd.Series:
    return text.str.replace(pattern, template, regex=True).where(text.str.match(pattern))


def _rearranged(pattern: str, template: str, format: str) -> Parser:
    def parse(text: pd.Series) -> pd.Series:
        text = _group(text, pattern, template)
        for part, month in _FIRST_MONTHS.items():
            text = text.str.replace(part, month) if part[0] in template else text
        return _dates(text, format=format)

    return parse


def _in_order(order: str) -> Parser:
    def parse(text: pd.Series) -> pd.Series:
        year, month, day = (f"\\{order.index(part) + 1}" for part in "ymd")
        years = _with_centuries(_group(text, _THREE_NUMBERS, year))
        iso = years + _group(text, _THREE_NUMBERS, f"-{month}-{day}\\4")
        if not text.iloc[0].upper().endswith(("AM", "PM")):
            return _dates(iso, format="ISO8601")
        seconds = ":%S" * (text.iloc[0].count(":") > 1)
        spaced = iso.str.replace(r" ?([AaPp][Mm])$", r" \1", regex=True)
        return _dates(spaced, format=f"%Y-%m-%d %I:%M{seconds} %p")

    return parse


def _with_centuries(years: pd.Series) -> pd.Series:
    """The years in full. Short ones get the shortest span: 50 to 20 is 1950 to 2020."""
    short = sorted(int(year) for year in years.dropna().unique() if len(year) == 2)
    if not short:
        return years
    last = short[int(np.diff(short, append=short[0] + 100).argmax())]
    end = last + (2000 if last <= _LATEST_SHORT_YEAR else 1900)
    return years.replace({f"{year:02}": str(end - (last - year) % 100) for year in short})


def _months_with_short_years(text: pd.Series) -> pd.Series:
    month, year = (_group(text, _MONTH_AND_SHORT_YEAR, group) for group in (r"\1", r"\2"))
    months = _dates(month + _with_centuries(year), format="%b%Y")
    if months.is_monotonic_increasing or months.is_monotonic_decreasing:
        return months
    # Jan-30, Jan-31, Feb-01 are days of one year, which the file does not name.
    days = _dates(month + year + " 2000", format="%b%d %Y").dt.day_of_year
    return days if days.is_monotonic_increasing else months


def _days_with_short_years(text: pd.Series) -> pd.Series:
    day, year, clock = (
        _group(text, _DAY_MONTH_AND_SHORT_YEAR, group) for group in (r"\1 \2 ", r"\3", r"\4")
    )
    return _dates(day + _with_centuries(year) + clock)


def _times_of_day(text: pd.Series) -> pd.Series:
    """Times of day, in seconds since midnight."""
    whole = text.where(text.str.count(":") > 1, text + ":00")
    return pd.to_timedelta(whole, errors="coerce").dt.total_seconds()
