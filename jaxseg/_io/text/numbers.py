"""Turns a column into float64, however its numbers are written, or says which cell will not go."""

import contextlib
import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from jaxseg._io.options import DecimalMark, ReadOptions
from jaxseg._io.tables.table import cell_place, counted
from jaxseg._io.text.cells import (
    BOUND,
    MARKED,
    MISSING_MARKS,
    NUMBER_WITH,
    TO_ASCII,
    UNIT_SIGNS,
    Kind,
    is_bound,
    kind_of,
)
from jaxseg._status import SeriesError, Status

_SAMPLE_CELLS = 1000
_SENTINEL = re.compile(r"-?(99+(\.9+)?|9\.9+|32767|32768|.*e\+([2-9]\d|\d{3}))")
_WITH_POINT, _WITH_COMMA = re.compile(NUMBER_WITH["."]), re.compile(NUMBER_WITH[","])
_NAME_THE_GAP = "mend it, or name it with --missing-value if it marks a gap"
_CHOOSE_MARK = "say which is the decimal mark with --decimal . or --decimal ,"


def holds_numbers(column: pd.Series) -> bool:
    if column.dtype.kind in "mM":
        return False
    # A column with nothing but the likes of <5 names classes.
    return any(
        isinstance(cell, bool) or (kind_of(str(cell)) is Kind.NUMBER and not is_bound(str(cell)))
        for cell in column.dropna().head(_SAMPLE_CELLS)
    )


def marks_shown(cells: Iterable[str]) -> set[DecimalMark]:
    """The decimal marks of those cells that are a number with one mark and not with the other."""
    shown: set[DecimalMark] = set()
    for cell in cells:
        point, comma = _WITH_POINT.fullmatch(cell), _WITH_COMMA.fullmatch(cell)
        if bool(point) != bool(comma):
            shown.add("." if point else ",")
    return shown


def point_in_doubt(cells: Sequence[str], alone: bool) -> str | None:
    """A cell such as 1.250 that stands beside whole numbers, or even `alone`."""
    if alone or any(re.fullmatch(r"-?[1-9]\d{0,2}", cell) for cell in cells):
        return next((cell for cell in cells if re.fullmatch(r"-?\d{1,3}\.\d{3}", cell)), None)
    return None


def numbers_in(
    column: pd.Series, options: ReadOptions, usual_mark: DecimalMark | None = None
) -> np.ndarray:
    """The column's values: finite, or NaN where they are missing."""
    if column.dtype.kind in "mMc":
        raise SeriesError(Status.NOT_NUMERIC, f"column {column.name!r} does not hold real numbers")
    if column.dtype.kind in "biuf":
        values = column.to_numpy(np.float64, copy=True, na_value=np.nan)
    else:
        values = _from_cells(column, options, usual_mark)
    values[is_sentinel(values, options.missing_value, column.dtype)] = np.nan
    if np.isinf(values).any():
        where = cell_place(column, int(np.isinf(values).argmax()))
        raise SeriesError(
            Status.NON_FINITE, f"{where} is infinite; mend it, or pass --missing-value inf"
        )
    return values


def numbers_together(
    column: pd.Series, options: ReadOptions, usual_mark: DecimalMark | None
) -> tuple[np.ndarray, np.ndarray]:
    """The cells of many series in one pass, and which of them each series must try alone."""
    with contextlib.suppress(SeriesError):
        return numbers_in(column, options, usual_mark), np.zeros(len(column), bool)
    text = _bare(column.astype(str).str.strip())
    is_plain = text.str.fullmatch("|".join(NUMBER_WITH.values()), na=False)
    is_unread = ~(is_plain | column.isna() | text.isin(MISSING_MARKS)).to_numpy(bool)
    with contextlib.suppress(SeriesError):
        return numbers_in(column.mask(is_unread), options, usual_mark), is_unread
    return np.full(len(column), np.nan), np.ones(len(column), bool)


def cell_notices(column: pd.Series, values: np.ndarray) -> list[str]:
    """Notices of what censored cells such as <1, and marked ones such as 7*, became."""
    if column.dtype.kind != "O":
        return []
    text = column.astype(str).str.strip()
    notices = []
    for signs, side in ("[<≤]", "below"), ("[>≥]", "above"):
        rows = np.flatnonzero(text.str.match(signs, na=False).to_numpy(bool) & ~np.isnan(values))
        if len(rows):
            at = int(rows[0])
            notices.append(
                f"Found {counted(len(rows), 'value')} {side} a limit; {cell_place(column, at)} "
                f"has the first, {text.iloc[at]!r:.40}, read as {values[at]:.15g}."
            )
    rows = np.flatnonzero(text.str.match(MARKED, na=False).to_numpy(bool) & ~np.isnan(values))
    if len(rows):
        notices.append(
            f"Left out the mark after {counted(len(rows), 'value')}; "
            f"{cell_place(column, int(rows[0]))} has the first, {text.iloc[int(rows[0])]!r:.40}."
        )
    return notices


def is_sentinel(values: np.ndarray, marks: Sequence[str], stored_as: object) -> np.ndarray:
    """Where the values equal a mark as numbers, so that -99 also finds -99.00."""
    if not marks:
        return np.zeros(values.shape, bool)
    numbers = np.array([pd.to_numeric(mark.replace(",", "."), "coerce") for mark in marks], float)
    if stored_as == np.float32:
        with np.errstate(over="ignore"):
            numbers = numbers.astype(np.float32)
    return np.isin(values, numbers)


def suspected_sentinels(values: np.ndarray) -> list[str]:
    """Extremes such as -99.99 that stand well apart from all the other values."""
    known = values[np.isfinite(values)]
    suspects = []
    for extreme in (known.min(), known.max()) if len(known) else ():
        if _SENTINEL.fullmatch(f"{extreme:.7g}") and len(rest := known[known != extreme]) > 1:
            low, high = rest.min(), rest.max()
            if max(low - extreme, extreme - high) > high - low or extreme < 0 <= low:
                suspects.append(f"{extreme:.15g}")
    return suspects


def _from_cells(
    column: pd.Series, options: ReadOptions, usual_mark: DecimalMark | None
) -> np.ndarray:
    values = np.full(len(column), np.nan)
    is_text = column.notna().to_numpy(copy=True)
    if not isinstance(column.dtype, pd.StringDtype):
        # A workbook's column can mix true numbers with text, and only the text has a spelling.
        is_number = np.array([isinstance(cell, int | float) for cell in column], bool)
        values[is_number] = column[is_number].astype(float)
        is_text &= ~is_number
    text = column[is_text].astype(str).str.strip()
    is_given = ~text.isin([*MISSING_MARKS, *options.missing_value]).to_numpy()
    if is_given.any():
        rows = np.flatnonzero(is_text)[is_given]
        values[rows] = _from_text(text[is_given], options.decimal, usual_mark, values)
    return values


def _from_text(
    written: pd.Series, mark: DecimalMark | None, usual_mark: DecimalMark | None, others: np.ndarray
) -> np.ndarray:
    text = _undressed(_bare(written))
    is_infinite = text.str.fullmatch("[-+]?inf(?:inity)?", case=False)
    fits = {
        each: (text.str.fullmatch(pattern) | is_infinite).to_numpy(bool)
        for each, pattern in NUMBER_WITH.items()
    }
    if not (is_number := fits["."] | fits[","]).all():
        at = int(is_number.argmin())
        # Text with a figure in it is a value, which must not be thrown away as a gap.
        has_figure = re.search(r"\d", written.iloc[at])
        cure = "write it as a plain number" if has_figure else _NAME_THE_GAP
        raise SeriesError(
            Status.NOT_NUMERIC,
            f"{cell_place(written, at)} has the text {written.iloc[at]!r:.40}; {cure}"
            + (", or give the --header line" if at < 3 and not has_figure else ""),
        )
    if mark is None and fits["."].all() and fits[","].all():
        mark = usual_mark or _undisputed_mark(text, amid_numbers=not np.isnan(others).all())
    mark = mark or ("." if fits["."].sum() >= fits[","].sum() else ",")
    if not fits[mark].all():
        at = int(fits[mark].argmin())
        raise SeriesError(
            Status.NOT_NUMERIC,
            f"{cell_place(written, at)} has {written.iloc[at]!r:.40}, which is no number if the "
            f"decimal mark is {mark!r}; mend it, or {_CHOOSE_MARK}",
        )
    digits = text.str.replace("[, ']" if mark == "." else "[. ']", "", regex=True)
    values = pd.to_numeric(digits.str.replace(",", "."), errors="coerce").to_numpy(np.float64)
    # A value below a detection limit is taken as half the limit.
    return np.where(written.str.match("[<≤]").to_numpy(bool) & (values > 0), values / 2, values)


def _bare(text: pd.Series) -> pd.Series:
    """The values without the sign of a limit before them, or a mark after them."""
    text = text.str.replace(BOUND, "", regex=True)
    if text.str.contains(r"\D$", na=False).any():
        return text.str.replace(MARKED, r"\1", regex=True)
    return text


def _undressed(text: pd.Series) -> pd.Series:
    """The numbers in ASCII, with a leading minus for (5) and 5-, and without a shared unit."""
    if text.str.contains("[^ -~]").any():
        text = text.map(lambda cell: cell.translate(TO_ASCII))
    for sign in set(UNIT_SIGNS) & set(text.iloc[0]):
        if text.str.contains(sign, regex=False).all():
            unit = re.escape(sign)
            text = text.str.replace(rf"^([-+(]?){unit} ?| ?{unit}(\)?)$", r"\1\2", regex=True)
    if text.str.contains("[-)]$").any():
        text = text.str.replace(r"^\((.+)\)$|^(.+)-$", r"-\1\2", regex=True)
    return text


def _undisputed_mark(text: pd.Series, amid_numbers: bool) -> DecimalMark:
    """The decimal mark of a column in which every mark precedes three digits, as in 1,234."""
    has_comma, has_point = (text.str.contains(mark, regex=False) for mark in ",.")
    whole = text[text.str.fullmatch(r"-?[1-9]\d{0,2}") & ~text.str.fullmatch("-99+")]
    pointed = pd.to_numeric(text[has_point], errors="coerce").abs()
    # Beside a bare 987, 1.120 is nearer in ratio as 1120. Beside 100, 101.125 is not.
    looks_grouped = len(whole) and whole.astype(int).abs().max() > 1000**0.5 * pointed.min()
    disputed = (has_comma | (has_point & bool(looks_grouped or amid_numbers))).to_numpy(bool)
    if disputed.any():
        at = int(disputed.argmax())
        raise SeriesError(
            Status.NOT_NUMERIC,
            f"{cell_place(text, at)} has {text.iloc[at]!r}, which could be thousands or decimals; "
            + _CHOOSE_MARK,
        )
    return "."
