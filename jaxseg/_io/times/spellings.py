"""The spellings of years, quarters, months, weeks and days, in one table."""

from typing import NamedTuple

from jaxseg._io.options import Frequency
from jaxseg._io.text.cells import MONTH

YEAR = r"(?:1[5-9]|2[01])\d\d"
# A label shows a frequency only if its year and month are plausible. In a column that is known to
# hold times, any digits are parsed, and the parser rejects what is no date.
_PLAUSIBLE = {"{year}": YEAR, "{month}": "(?:0?[1-9]|1[0-2])", "{name}": MONTH}
_ANY_DIGITS = {"{year}": r"(\d{4})", "{month}": r"(\d\d?)"}


class Spelling(NamedTuple):
    """One way to write a period.

    Attributes:
        frequency: The frequency that a label of this spelling shows, if it is taken to show one.
        pattern: A regular expression, with {year}, {month} and the month's {name} left open.
        template: The pattern's groups, rearranged for pandas. None if no rearrangement will do,
            or none is needed.
        format: The format in which pandas reads the rearranged label.
    """

    frequency: Frequency | None
    pattern: str
    template: str | None = None
    format: str = "ISO8601"

    @property
    def for_parsing(self) -> str:
        return f"^{_filled(self.pattern, _ANY_DIGITS)}$"


SPELLINGS = (
    Spelling("yearly", "{year}"),
    # A thirteenth month is the year's mean.
    Spelling("yearly", "{year}(?:[-: ]?[Mm]|-)13"),
    Spelling("half-yearly", "{year}[- ]?[HhSs]([12])", r"\1-H\2"),
    Spelling("quarterly", "{year}[-/: ]?[Qq]([1-4])", r"\1-Q\2"),
    Spelling("quarterly", "[Qq]([1-4])[-/ ]?{year}", r"\2-Q\1"),
    Spelling("monthly", "{year}[-/]{month}"),
    Spelling("monthly", "{year}[-: ]?[Mm]{month}", r"\1-\2"),
    Spelling("monthly", "{month}[-/]{year}", r"\2-\1"),
    Spelling("monthly", "{year}[-/ ]?{name}"),
    Spelling("monthly", r"{name}[-/ ]?(?:{year}|\d\d)"),
    Spelling("weekly", r"{year}[- ]?[Ww](\d\d?)", r"\1 \2 1", "%G %V %u"),
    Spelling("daily", r"{year}-\d\d-\d\d"),
    Spelling("daily", r"\d\d?[-/.]\d\d?[-/.]{year}"),
    Spelling("daily", r"{year} {name} \d\d?"),
    Spelling("daily", r"\d\d? {name} {year}"),
    # 3.2024 may be a plain number.
    Spelling(None, r"{month}\.{year}", r"\2-\1"),
    Spelling(None, "{year}年{month}月", r"\1-\2"),
    Spelling(None, r"{year}年{month}月(\d\d?)日", r"\1-\2-\3"),
)


def frequency_patterns() -> dict[str, str]:
    """For each frequency, a regular expression for the labels that show it, in any case."""
    patterns: dict[str, list[str]] = {}
    for each in SPELLINGS:
        if each.frequency is not None:
            patterns.setdefault(each.frequency, []).append(_filled(each.pattern, _PLAUSIBLE))
    return {frequency: "|".join(found) for frequency, found in patterns.items()}


def _filled(pattern: str, parts: dict[str, str]) -> str:
    for name, part in parts.items():
        pattern = pattern.replace(name, part)
    return pattern
