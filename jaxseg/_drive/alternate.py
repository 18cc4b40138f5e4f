"""The one loop: search with what is shared held fixed, refit what is shared, and repeat."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from jaxseg._drive.requests import Steps

Shared = TypeVar("Shared")
Found = TypeVar("Found")


class Round(NamedTuple, Generic[Shared, Found]):
    """The last round: what was `found` while `held` was fixed, and what was then `refitted`."""

    held: Shared
    found: Found
    refitted: Shared


def alternate(
    start: Shared,
    search: Callable[[Shared], Steps[Found]],
    refit: Callable[[Shared, Found], Steps[Shared]],
    most_rounds: int,
    *,
    has_cycled: Callable[[Found], bool] = lambda found: False,
    is_settled: Callable[[Round[Shared, Found]], bool] = lambda last: False,
) -> Steps[Round[Shared, Found]]:
    """Improve two things in turn, each with the other held fixed.

    Args:
        start: The first estimate of what the segments share.
        search: Finds the best segments, given what they share.
        refit: Estimates what they share again, given the segments that were found.
        most_rounds: At least one.
        has_cycled: Whether a search has found nothing new, so that a refit would be wasted.
        is_settled: Whether a refit changed too little to be worth another search.
    """
    shared = start
    for _ in range(most_rounds):
        found = yield from search(shared)
        if has_cycled(found):
            return Round(shared, found, shared)
        last = Round(shared, found, (yield from refit(shared, found)))
        if is_settled(last):
            break
        shared = last.refitted
    return last
