"""The part of a time that a column holds, by its name in several languages or abbreviated."""

import re
from collections.abc import Sequence

_NAMES = {
    "year": "year|yyyy|yy|yr|jahr|jaar|jjjj|année|annee|año|ano|anno|år|rok",
    "quarter": "quarter|qtr|quartal|kwartaal|trimestre",
    "month": "month|mm|mo|mon|monat|maand|mois|mes|mês|mese",
    "week": "week|wk|woche|kw|semaine|semana",
    "day": "day|dd|dy|doy|tag|dag|jour|día|dia|giorno",
    "hour": "hour|hh|hr|stunde|uur|heure",
    "minute": "minute|mi|mn",
    "period": "period",
    "date": "date|datum|mess_datum(?:_beginn)?|fecha|zeitstempel|(?:yyyy|jjjj)-?mm(?:-?(?:dd|tt))?",
    "time": "time|zeit|uhrzeit|tijd|hora",
    # Google Analytics counts from the start of its report.
    "count": "nth (?:minute|hour|day|week|month|year)",
}
_ROLE = re.compile("|".join(f"(?P<{role}>{names})" for role, names in _NAMES.items()))
# A column of one of these can tell the time alone.
ALONE = ("date", "count", "year", "time")


def role_of(name: str) -> str | None:
    return found.lastgroup if (found := _ROLE.fullmatch(name.lower())) else None


def by_role(names: Sequence[str]) -> dict[str, str]:
    """The column for each role. A name in plain English comes first, and else the leftmost."""
    found: dict[str, str] = {}
    for before, name in zip(["", *names], names, strict=False):
        is_minute = name.lower() in ("mm", "min") and role_of(before) == "hour"
        role = "minute" if is_minute else role_of(name)
        if role is not None and (role not in found or name.lower() == role):
            found[role] = name
    return found
