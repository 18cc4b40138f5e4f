"""Deals whole clips into folds."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Int


def splits(
    targets: Int[np.ndarray, " clip"], folds: int
) -> Iterator[tuple[Int[np.ndarray, " kept"], Int[np.ndarray, " held_out"]]]:
    """Hold out every `folds`-th clip of each class in turn, but never a class's only clip."""
    fold = np.full(len(targets), -1)
    for target in np.unique(targets):
        members = np.flatnonzero(targets == target)
        if len(members) > 1:
            fold[members] = np.arange(len(members)) % folds
    for turn in range(fold.max() + 1):
        yield np.flatnonzero(fold != turn), np.flatnonzero(fold == turn)
