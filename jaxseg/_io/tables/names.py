"""Finds the name that a user means, and shows names so that they can be told apart."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

_MOST_LISTED = 6
_LONGEST_LISTED, _LONGEST_ALONE = 60, 200
_CONTEXT = 25


def folded(name: str) -> str:
    """The name without the differences of case, spacing and Unicode form that people overlook."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def matching(names: Sequence[str], wanted: str) -> list[int]:
    """The places of the names that fit best: exactly, in any case, or else in part."""
    if exact := [at for at, name in enumerate(names) if name == wanted]:
        return exact
    part, plain = folded(wanted), [folded(name) for name in names]
    if alike := [at for at, name in enumerate(plain) if name == part]:
        return alike
    # A number alone is a position, or a slip.
    if not part or part.isdecimal():
        return []
    gaps = {at: _letters_left_over(name, part) for at, name in enumerate(plain) if part in name}
    words = [at for at, left in gaps.items() if 0 in left]
    # "male" is no way to ask for "female", nor "Niger" for "Nigeria".
    is_clear = len(gaps) > 1 or any(each > 2 for left in gaps.values() for each in left)
    return words or (list(gaps) if is_clear else [])


def _letters_left_over(name: str, part: str) -> list[int]:
    """For each occurrence of the part that cuts no number, how many letters it cuts off."""
    counts = []
    for found in re.finditer(re.escape(part), name):
        sides = (part[0], name[: found.start()][::-1]), (part[-1], name[found.end() :])
        if not any(edge.isdigit() and rest[:1].isdigit() for edge, rest in sides):
            rests = (re.split(r"[\W_]", rest, maxsplit=1)[0] for e, rest in sides if e.isalnum())
            counts.append(sum(map(len, rests)))
    return counts


def not_one(kind: str, wanted: str, found: Sequence[str], names: Sequence[str]) -> ValueError:
    """The error for a name that fits several candidates, or none."""
    if found:
        kinds = kind.removesuffix("s") + "s"
        return ValueError(f"{wanted!r} fits the {kinds} {listed(found)}; give more of the name")
    close = difflib.get_close_matches(wanted, names, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"it has {listed(names)}"
    return ValueError(f"the file has no {kind} {wanted!r}; {hint}")


def listed(names: Sequence[str]) -> str:
    shown = [str(name) for name in names[:_MOST_LISTED]]
    more = f" and {len(names) - len(shown):,} more" if len(names) > len(shown) else ""
    return ", ".join(repr(_shortened(name, shown)) for name in shown) + more


def _shortened(name: str, among: Sequence[str]) -> str:
    """A long name's start, and each place where it first differs from one of the others."""
    longest = _LONGEST_LISTED if len(among) > 1 else _LONGEST_ALONE
    if len(name) <= longest:
        return name
    partings = {_parting(name, other) for other in among if other != name}
    text, end = "", 0
    for start, stop in [(0, longest // 2), *((at - 10, at + _CONTEXT) for at in sorted(partings))]:
        text += "..." * (start > end) + name[max(start, end) : stop]
        end = max(end, stop)
    return text + "..." * (end < len(name))


def _parting(name: str, other: str) -> int:
    pairs = enumerate(zip(name, other, strict=False))
    return next((at for at, (one, two) in pairs if one != two), min(len(name), len(other)))
