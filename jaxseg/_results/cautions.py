"""Where the settings, and not the data, may have decided an answer."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxseg._contract.series import Series
from jaxseg._results.text import counted, label_text
from jaxseg._search.rules import Rules

_MOST_NAMED = 5
# Noise moves a break a little way from the limit that holds it back.
_SLACK = 1.1
# The range of fewer values is too often narrow by chance.
_ROWS_FOR_A_RANGE = 20


def too_short(rules: Rules) -> Iterator[str]:
    if rules.most_breaks == 0:
        yield (
            f"{rules.n:,} observation{'s are' if rules.n > 1 else ' is'} too few to have a break "
            f"with min_size={rules.min_size}, so none was looked for"
        )


def at_limits(rules: Rules, edges: Sequence[int], series: Series) -> Iterator[str]:
    breaks, initial = np.array(edges[1:-1], np.int64), rules.initial_values
    is_tight = np.diff([initial, *edges[1:]]) <= _SLACK * rules.min_size
    if initial and len(breaks) and is_tight[0]:
        is_tight[0] = False
        yield (
            f"the break at {_listed(series, breaks[:1])} is about the earliest that {initial} "
            f"initial value{'s' * (initial > 1)} and min_size={rules.min_size} allow, so the "
            "change may be earlier; lower min_size or the order to see"
        )
    if len(held := breaks[is_tight[:-1] | is_tight[1:]]):
        subject = "breaks at {} sit" if len(held) > 1 else "break at {} sits"
        yield (
            f"the {subject.format(_listed(series, held))} against min_size={rules.min_size}, so "
            "the change may be briefer than the segment, or an outlier"
            + "; lower min_size to see"
            * (rules.min_size > 2)
        )


def odd_start(rules: Rules, edges: Sequence[int], series: Series) -> Iterator[str]:
    """No break is looked for among the initial values, however unlike the rest they are."""
    initial, rest = np.split(series.values[: edges[1]] / 4, [rules.initial_values])
    # A first break that is as early as it can be has a note already.
    is_noted = len(edges) > 2 and len(rest) <= _SLACK * rules.min_size
    if is_noted or not len(initial) or len(rest) < _ROWS_FOR_A_RANGE:
        return
    low, high = rest.min(axis=0), rest.max(axis=0)
    if (np.maximum(initial - high, low - initial) > (high - low) / 2).any():
        yield (
            "the series starts far from its first segment, but no break is looked for in the "
            f"{counted(len(initial), 'initial value')}; lower the order to see, or use Auto"
        )


def short_seasons(period: float | None, edges: Sequence[int], series: Series) -> Iterator[str]:
    starts = np.array(edges[:-1])
    spans = series.positions(np.array(edges[1:]) - 1) - series.positions(starts) + 1
    if period is not None and len(short := starts[spans < 2 * period]):
        subject = "segments from {} hold" if len(short) > 1 else "segment from {} holds"
        yield (
            f"the {subject.format(_listed(series, short))} under two cycles of {period:g}, too "
            f"few to estimate a season; raise min_size to {int(np.ceil(2 * period))}, or use Auto"
        )


def _listed(series: Series, observations: np.ndarray) -> str:
    named = ", ".join(map(label_text, series.dates(observations[:_MOST_NAMED])))
    more = len(observations) - _MOST_NAMED
    return named + f" and {more:,} more" * (more > 0)
