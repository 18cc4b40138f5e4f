"""Tells from its look alone whether a cell is missing, a number, a date or other text."""

import enum
import functools
import re
from collections.abc import Sequence

Row = Sequence[str]

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_MISSING_WORDS = ("NA", "N/A", "N.A.", "NaN", "-NaN", "<NA>", "null", "None", "missing")
_SPREADSHEET_ERRORS = ("#DIV/0!", "#N/A", "#NA", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!")
MISSING_MARKS = frozenset(
    {"", ".", "..", "...", ":", "?", "\N{EN DASH}", "\N{EM DASH}"}
    | {sign * count for sign in "*-" for count in range(1, 10)}
    | {*_SPREADSHEET_ERRORS, "#N/A N/A", "1.#IND", "-1.#IND", "1.#QNAN", "-1.#QNAN"}
    | {case(word) for word in _MISSING_WORDS for case in (str, str.lower, str.upper, str.title)}
)

UNIT_SIGNS = "$€£¥%"
# Unicode's own normal form will not do, since it turns 10² into 102.
TO_ASCII = str.maketrans(
    {chr(0xFF00 + offset): chr(0x20 + offset) for offset in range(1, 0x5F)}
    | dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-")
    | dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " ")
    | {"\N{RIGHT SINGLE QUOTATION MARK}": "'"}
)


def _number_pattern(decimal: str, group: str) -> str:
    # Groups of two are lakhs and crores.
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{group} ']\d{{3}})+|(?:[{group}]\d\d)+[{group}]\d{{3}})"
    return rf"[-+]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"


NUMBER_WITH = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_NUMBER = re.compile("|".join([*NUMBER_WITH.values(), "[-+]?inf(?:inity)?"]), re.IGNORECASE)
_PLAIN_NUMBER = re.compile(r"-?\d+\.?\d*")
MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]{{0,6}}\.?"
_CLOCK = r"\d\d?:\d\d[\d:.,]*(?: ?[ap]m)?(?: ?(?:z|utc|gmt|[a-z]{1,2}[sd]?t))?(?: ?[-+][\d:]+)?"
_DAY = (
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d{4}[-/]\d\d?|\d\d?[-/]\d{4}|\d{8}t\d{4,6}z?"
    r"|\d{4}[-/: ]?[qmw]\d\d?|\d{4}[- ]?[hs][12]|q[1-4][-/ ]?\d{4}"
    r"|\d{4}年\d\d?月(?:\d\d?日)?"
    rf"|(?:\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?)?{MONTH}[-/ ]?"
    rf"\d{{1,4}}(?:st|nd|rd|th)?(?:,? \d{{4}})?"
    rf"|\d{{4}}[-/ ]{MONTH}"
)
_DATE = re.compile(rf"(?:[a-z]{{3,9}},? )??(?:{_DAY})(?:,?[t ]{_CLOCK})?|{_CLOCK}", re.IGNORECASE)
_WEEKDAY_OR_DATE = re.compile(rf"[\dq]|mon|tue|wed|thu|fri|sat|sun|{MONTH}", re.IGNORECASE)
_LONGEST_DATUM = 400
# The sign of a censored value, which is known only to lie beyond a limit, as in <1.
BOUND = "^(?:[<>]=?|[≤≥]) ?"
# A value and the mark that calls it estimated, provisional or revised. Other letters may be units.
MARKED = r"^(.*\d)(?: ?(?:[*#†‡]+|[eprEPR]|[(\[][a-zA-Z][)\]]))$"


class Kind(enum.Enum):
    MISSING = enum.auto()
    NUMBER = enum.auto()
    DATE = enum.auto()
    TEXT = enum.auto()


DATA = (Kind.NUMBER, Kind.DATE)


def cell_at(row: Row, column: int) -> str:
    return row[column] if column < len(row) else ""


def is_bound(cell: str) -> bool:
    return cell.lstrip()[:1] in ("<", ">", "≤", "≥") and kind_of(cell) is Kind.NUMBER


def is_marked(cell: str) -> bool:
    found = re.match(MARKED, cell)
    return found is not None and kind_of(found[1]) is Kind.NUMBER


def kind_of(cell: str) -> Kind:
    if len(cell) > _LONGEST_DATUM:
        return Kind.TEXT
    return Kind.NUMBER if _PLAIN_NUMBER.fullmatch(cell) else _kind_of(cell.strip())


@functools.lru_cache(maxsize=4096)
def _kind_of(cell: str) -> Kind:
    if cell in MISSING_MARKS:
        return Kind.MISSING
    cell = cell.translate(TO_ASCII)
    if _NUMBER.fullmatch(re.sub(BOUND, "", cell).strip(UNIT_SIGNS + "()- ")):
        return Kind.NUMBER
    return Kind.DATE if _WEEKDAY_OR_DATE.match(cell) and _DATE.fullmatch(cell) else Kind.TEXT
