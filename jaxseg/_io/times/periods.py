"""Tells years, quarters and months by their spelling, among labels or the names of columns."""

import re
from collections.abc import Sequence

import pandas as pd

from jaxseg._io.text.cells import MONTHS, Kind, kind_of
from jaxseg._io.times.spellings import YEAR, frequency_patterns

_PATTERNS = frequency_patterns()
_ANY_PERIOD = re.compile("|".join(_PATTERNS.values()), re.IGNORECASE)
# As in "1970 [YR1970]", the "X1970" of R, "2023*" and "2023 (p)".
_DRESSED = re.compile(
    rf"(?:[XYF]|YR|FY ?)?({YEAR}.*?)(?: ?\[\w+]| ?\(\w\)| [a-z]|\*+|(?<=^\d{{4}})\.0)?"
)
_SPLIT_YEAR = f"^({YEAR})[-/\N{EN DASH}]" + r"(?:\d\d)?(\d\d)$"


def period_named(name: str) -> str | None:
    """The time that a column is named for, if it is."""
    for text in (dressed[1] if (dressed := _DRESSED.fullmatch(name)) else name, name):
        is_period = _ANY_PERIOD.fullmatch(text) or re.match(_SPLIT_YEAR, text)
        if is_period or kind_of(text) is Kind.DATE:
            return text
    return None


def split_years(labels: pd.Series) -> pd.Series:
    """The first year of each label such as 2019/20, and NaN for any other."""
    first, second = (pd.to_numeric(part) for _, part in labels.str.extract(_SPLIT_YEAR).items())
    return first.where((first + 1) % 100 == second)


def is_period(label: object) -> bool:
    return bool(_ANY_PERIOD.fullmatch(str(label).strip()))


def frequencies(labels: pd.Series) -> pd.Series:
    """The frequency of each label, or NaN if its spelling shows none."""
    codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    text = pd.Series(distinct).astype(str).str.strip()
    found = pd.Series(pd.Categorical([None] * len(text), list(_PATTERNS)))
    for frequency, pattern in _PATTERNS.items():
        found[text.str.fullmatch(pattern, case=False, na=False)] = frequency
    if len(text) > 1 and split_years(text.head(2)).notna().all():
        found[:] = "yearly"
    return found.iloc[codes].set_axis(labels.index)


def refuse_stacked(found: pd.Series) -> None:
    """Refuse rows of several frequencies. `found` has the frequency of each row."""
    firsts = found.dropna().drop_duplicates()
    if len(firsts) > 1:
        parts = [f"{name} from {found.index.name} {at}" for at, name in firsts.items()]
        raise ValueError(
            f"the times are of several frequencies ({', '.join(parts)}); "
            f"choose one with --frequency {' or '.join(firsts)}"
        )


def parts_of_year(names: Sequence[str]) -> dict[int, str]:
    """The columns of a year's twelve months or four quarters, each with the end of its label."""
    plain = [name.strip().lower().rstrip(".") for name in names]
    for first in range(len(plain) - 3 if len(plain) < 100 else 0):
        if _are_months(plain[first : first + 12]):
            return {first + at: f"-{at + 1:02}" for at in range(12)}
        quarters = [re.sub(r"^(quarter|qtr) ?", "q", name) for name in plain[first : first + 5]]
        if quarters[:4] == ["q1", "q2", "q3", "q4"] and "q5" not in quarters:
            return {first + at: f"-Q{at + 1}" for at in range(4)}
    return {}


def _are_months(names: Sequence[str]) -> bool:
    """Whether the names run from January to December, in English or a language close to it."""
    if list(names) == [f"m{month:02}" for month in range(1, 13)]:
        return True
    known = [(at, name[:3]) for at, name in enumerate(names) if name[:3] in MONTHS]
    is_in_place = all(MONTHS[at] == name for at, name in known)
    is_words = len(names) == 12 and all(name.isalpha() for name in names)
    return is_words and is_in_place and len(known) > 4 and names[0][:3] in ("jan", "ene", "gen")
