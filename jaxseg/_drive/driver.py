"""Runs the steps of many series side by side, so that their requests share calls."""

import collections
import itertools
from collections.abc import Hashable, Sequence
from typing import Any

from jaxseg._drive.requests import Request, Result, Steps
from jaxseg._drive.turns import turn
from jaxseg._search import queries
from jaxseg._search.control import Control
from jaxseg._status import SeriesError

# The function that serves a request, and its key.
_Kind = tuple[Any, Hashable]


def drive(
    steps: Sequence[Steps[Result]], control: Control | None = None, in_turns: bool = False
) -> list[Result | SeriesError]:
    """The result of each series' steps, or the error that ended them.

    Args:
        steps: The steps of each series.
        control: Watches the searches, and can stop the work.
        in_turns: Take turns with other threads at everything but the sweeps.
    """
    run = _Run(steps, control or Control())
    replies: dict[int, Any] = dict.fromkeys(range(len(steps)))
    with turn(in_turns):
        while replies:
            searches = run.until_most_search(replies)
            found = queries.answer(list(searches.values()), run.control)
            replies = dict(zip(searches, found, strict=True))
    return [run.results[index] for index in range(len(steps))]


def alone(steps: Steps[Result], control: Control | None = None) -> Result:
    """The result of one series' steps."""
    (result,) = drive([steps], control)
    if isinstance(result, SeriesError):
        raise result
    return result


class _Run:
    """The series of one call of `drive`, by their positions."""

    def __init__(self, steps: Sequence[Steps[Any]], control: Control) -> None:
        self._steps, self.control = steps, control
        self.results: dict[int, Any] = {}
        self._queues: dict[_Kind, dict[int, tuple]] = collections.defaultdict(dict)
        self._last_served: dict[_Kind, int] = collections.defaultdict(int)
        self._clock = itertools.count(1)

    def until_most_search(self, replies: dict[int, Any]) -> dict[int, queries.Query]:
        """Send these replies, and serve requests until most of the series left need a search.

        The kinds of request take turns. Series that go round a loop then fall into step.
        """
        searches: dict[int, queries.Query] = {}
        while True:
            self.control.raise_if_stopped()
            for index, reply in replies.items():
                asked = self._resume(index, reply)
                if isinstance(asked, Request):
                    self._queues[asked.serve, asked.key][index] = asked.arguments
                elif asked is not None:
                    searches[index] = asked
            if not self._queues or 2 * len(searches) > len(self._steps) - len(self.results):
                return searches
            kind = min(self._queues, key=self._last_served.__getitem__)
            queue, self._last_served[kind] = self._queues.pop(kind), next(self._clock)
            replies = dict(zip(queue, kind[0](list(queue.values())), strict=True))

    def _resume(self, index: int, reply: Any) -> Any:
        """What the series asks for next, or None if it has ended."""
        steps = self._steps[index]
        try:
            return steps.throw(reply) if isinstance(reply, SeriesError) else steps.send(reply)
        except StopIteration as finished:
            self.results[index] = finished.value
        except SeriesError as error:
            self.results[index] = error
        return None
