"""Names the series of a file by their keys, such as a country and an indicator."""

from collections.abc import Sequence

import pandas as pd

from jaxseg._io.tables.names import listed, matching, not_one
from jaxseg._io.tables.table import place
from jaxseg._io.text.numbers import holds_numbers


def row_names(
    keys: pd.DataFrame, series_id: str | None, words: list[str] | None = None
) -> pd.Series:
    """Each row's name: from --id, else the first key that is unique, else from several keys."""
    if keys.empty:
        return pd.Series(range(1, len(keys) + 1), keys.index).astype(str)
    if series_id is not None and series_id not in keys:
        raise ValueError(f"time runs across, so --id takes one of {listed(list(keys.columns))}")
    # Words make better names than codes or latitudes do.
    words = words or [name for name in keys.columns if not holds_numbers(keys[name])]
    usable = words if words and not keys.duplicated(words).any() else list(keys.columns)
    alone = [name for name in usable if keys[name].is_unique and (keys[name] != "").all()]
    names = keys[series_id or (alone or usable)[0]]
    for _, key in keys[usable].items():
        if (
            not names.is_unique
            and (longer := (names + ", " + key).str.strip(", ")).nunique() > names.nunique()
        ):
            names = longer if names.nunique() > 1 else key
    return names.where(names != "", [place(keys, at) for at in range(len(keys))])


def row_named(
    keys: pd.DataFrame, names: pd.Series, wanted: str, kind: str, periods: Sequence[str] = ()
) -> str:
    """The row that a user means: by its name, by any one of its keys, or by a part of them."""
    whole = names.tolist()
    for candidates in whole, *(key.tolist() for _, key in keys.items()):
        if found := [at for at, name in enumerate(candidates) if name == wanted]:
            break
    else:
        if wanted in periods:
            raise ValueError(
                f"time runs across, so {wanted!r} is one time of every series; "
                f"give --column the name of a row, such as {listed(whole[:1])}"
            )
        found = matching(whole, wanted) or matching(list(map(", ".join, keys.to_numpy())), wanted)
    if len(found) != 1:
        raise not_one(kind, wanted, [whole[at] for at in found], whole)
    return whole[found[0]]
