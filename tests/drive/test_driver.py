"""The driver shares calls among series, and keeps each series' answer its own."""

import numpy as np
import pytest

from jaxseg._drive.alternate import alternate
from jaxseg._drive.driver import alone, drive
from jaxseg._drive.requests import done, gathered, stacked
from jaxseg._status import SeriesError, Status


def test_like_requests_share_one_call():
    calls = []

    @stacked
    def scaled(values, factor, *, power):
        calls.append((values.shape, power))
        return (values * factor[:, None]) ** power, values.sum(axis=1)

    def steps(n, factor, power):
        values, total = yield scaled(np.arange(n), factor, power=power)
        return values.tolist(), total

    found = drive([steps(3, 1, 1), steps(2, 5, 1), steps(3, 2, 1), steps(3, 2, 2)])
    assert found == [([0, 1, 2], 3), ([0, 5], 1), ([0, 2, 4], 3), ([0, 4, 16], 3)]
    assert sorted(calls) == [((1, 2), 1), ((1, 3), 2), ((2, 3), 1)]


def test_series_that_go_round_a_loop_fall_into_step():
    sizes = []
    weigh, fit = (gathered(lambda asked: [sizes.append(len(asked))] * len(asked)) for _ in "ab")

    def steps(loop):
        for work in loop * 5:
            yield work()

    drive([steps([weigh, fit]), steps([fit, weigh])])
    assert sizes == [1, *[2] * 9, 1]


def test_a_refusal_ends_only_its_own_series():
    refusal = SeriesError(Status.DEGENERATE, "negative")
    root = gathered(lambda asked: [refusal if x < 0 else x**0.5 for (x,) in asked])

    def steps(x):
        return (yield root(x))

    assert drive([steps(4), steps(-1), steps(9)]) == [2, refusal, 3]
    with pytest.raises(SeriesError, match="negative"):
        alone(steps(-1))


@pytest.mark.parametrize(
    ("rule", "last"),
    [
        ({}, (4, 8, 8)),
        ({"has_cycled": lambda found: found == 4}, (2, 4, 2)),
        ({"is_settled": lambda last: last.refitted == 4}, (2, 4, 4)),
    ],
)
def test_the_loop_stops_by_its_callers_rule(rule, last):
    loop = alternate(1, lambda x: done(2 * x), lambda _, found: done(found), 3, **rule)
    assert alone(loop) == last
