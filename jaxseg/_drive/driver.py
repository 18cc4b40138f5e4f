"""Runs the steps of many series side by side, so that their requests share calls."""

import collections
from collections.abc import Hashable, Sequence
from typing import Any

from jaxseg._drive.requests import Request, Result, Steps
from jaxseg._drive.turns import turn
from jaxseg._search import queries
from jaxseg._search.control import Control
from jaxseg._status import SeriesError


def drive(
    steps: Sequence[Steps[Result]], control: Control | None = None, in_turns: bool = False
) -> list[Result | SeriesError]:
    """The result of each series' steps, or the error that ended them.

    Args:
        steps: The steps of each series.
        control: Watches the searches, and can stop the work.
        in_turns: Take turns with other threads at everything but the searches.
    """
    run = _Run(steps, control or Control())
    replies: dict[int, Any] = dict.fromkeys(range(len(steps)))
    while replies:
        with turn(in_turns):
            searches = run.until_all_search(replies)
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

    def until_all_search(self, replies: dict[int, Any]) -> dict[int, queries.Query]:
        """Send these replies, and serve requests until each series has ended or needs a search.

        The longest queue is served first, which gives the others time to grow.
        """
        searches: dict[int, queries.Query] = {}
        queues: dict[tuple[Any, Hashable], dict[int, tuple]] = collections.defaultdict(dict)
        while True:
            self.control.raise_if_stopped()
            for index, reply in replies.items():
                asked = self._resume(index, reply)
                if isinstance(asked, Request):
                    queues[asked.serve, asked.key][index] = asked.arguments
                elif asked is not None:
                    searches[index] = asked
            if not queues:
                return searches
            kind = max(queues, key=lambda kind: len(queues[kind]))
            queue, (serve, _) = queues.pop(kind), kind
            replies = dict(zip(queue, serve(list(queue.values())), strict=True))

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
