"""What changed at each break, and what the break is worth."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxseg._contract.account import KINDS, Account, Difference
from jaxseg._contract.answer import Observed
from jaxseg._contract.fit import Fit, Segments
from jaxseg._contract.series import Series
from jaxseg._drive.requests import Steps
from jaxseg._inference.differences import Pair, compare, threshold

# Lags too faint for a segment to pay for still make its mean less sure.
_LEAST_ORDER = 2


class Change(NamedTuple):
    """One break. Of all that was `measured`, `named` is what changed, the strongest first."""

    evidence: float
    named: list[Difference]
    measured: list[Difference]
    rows: int

    @property
    def channels(self) -> list[int]:
        return sorted({one.channel for one in self.named})

    def what(self, channel: int | None = None) -> str:
        kinds = {one.kind for one in self.named if channel in (None, one.channel)}
        return ", ".join(kind for kind in KINDS if kind in kinds)


def find_changes(
    fit: Fit, segments: Segments, observed: Observed, series: Series
) -> Steps[list[Change]]:
    if len(segments) == 1:
        return []
    rows = np.arange(len(observed))
    if kept := fit.kept():
        fit, _, rows = kept
        segments, observed = (yield from fit.segments()), observed[rows]
    account, n = fit.account(segments), len(observed)
    values, evidence = account.values, account.evidence
    if values is None:
        values = observed.reshape(n, -1)[:, : series.shape.channels or 1]
    if evidence is None:
        evidence = yield from _evidence(fit, segments)
    times = series.positions(rows).astype(float)
    weights = np.ones(n) if account.weights is None else account.weights
    decided = [_decided(account, index) for index in range(len(segments) - 1)]
    pairs = [
        [
            Pair(
                channel,
                values[left.start : right.stop, channel],
                times[left.start : right.stop],
                weights[left.start : right.stop],
                cut=left.stop - left.start,
                order=max(left.order, right.order, _LEAST_ORDER),
                sloped=account.sloped is not None and bool(account.sloped[index : index + 2].any()),
                clear=threshold(right.stop - left.start, values.shape[1]),
                questions=account.questions,
                restore=account.restore,
            )
            for channel in sorted({one for _, one in decided[index]}) or range(values.shape[1])
            if account.questions
        ]
        for index, (left, right) in enumerate(itertools.pairwise(segments))
    ]
    comparisons = iter((yield compare([pair for own in pairs for pair in own])))
    changes = []
    for index, (left, right) in enumerate(itertools.pairwise(segments)):
        found = list(itertools.islice(comparisons, len(pairs[index])))
        measured = list(account.own[index] if account.own else ())
        measured += [difference for one in found for difference in one.differences]
        if (
            len(found) > 1
            and not decided[index]
            and {"dynamics", "clustering"} & {*account.questions}
        ):
            scores = np.array([one.scores for one in found])
            measured += _between_channels(scores, left.stop - left.start, series)
        measured.sort(key=lambda one: -one.strength)
        clear = threshold(right.stop - left.start, values.shape[1])
        named = _named(measured, decided[index], clear)
        last = min(right.start + (account.durations[index] if account.durations else 1), n) - 1
        duration = int(rows[last] - rows[right.start]) + 1
        changes.append(Change(float(evidence[index]), named, measured, duration))
    return changes


def _evidence(fit: Fit, segments: Segments) -> Steps[Float[np.ndarray, " break"]]:
    costs, price = np.array([segment.cost for segment in segments]), fit.break_price()
    count = len(segments) - 1
    saved = price.per_break + price.log * math.log(count / max(count - 1, 1))
    return (yield from fit.merged_costs(segments)) - costs[:-1] - costs[1:] - saved


def _decided(account: Account, index: int) -> set[tuple[str, int]]:
    """Each kind and channel that the model itself says a break changed."""
    return {
        (kind, int(channel))
        for kind, flags in (account.changed or {}).items()
        for channel in np.flatnonzero(flags[index])
    }


def _named(
    measured: list[Difference], decided: set[tuple[str, int]], clear: float
) -> list[Difference]:
    """The differences that count, of all that were measured, the strongest first."""
    if decided:
        return [one for one in measured if (one.kind, one.channel) in decided]
    # The model has found that something changed, so the likeliest is named even if none is clear.
    least = min(clear, measured[0].strength)
    return [one for one in measured if one.strength >= least]


def _between_channels(
    scores: Float[np.ndarray, "channel time"], cut: int, series: Series
) -> Iterator[Difference]:
    """For each channel, its correlation with another, now or a row earlier, that differs most."""
    count, sides = len(scores), np.split(scores, [cut], axis=1)
    if (shortest := min(side.shape[1] for side in sides)) < 10:
        return
    found = np.array([[x @ x.T, x[:, 1:] @ x[:, :-1].T] for x in sides])
    energies = np.sqrt(found[:, 0].diagonal(axis1=1, axis2=2)) + 1e-100
    found /= (energies[:, :, None] * energies[:, None])[:, None]
    fisher = np.arctanh(found.clip(-0.999, 0.999)) * (1 - np.eye(count))
    # Sizes that move together make a correlation less sure.
    inflation = np.maximum(
        scores**2 @ scores.T**2 / scores.shape[1] / (1 + 2 * found[:, 0] ** 2), 1
    )
    variance = inflation.mean(axis=0) * (1 / (shortest - 3) + 1 / (scores.shape[1] - shortest - 3))
    squares = (fisher[1] - fisher[0]) ** 2 / variance - 2 * math.log(2 * (count - 1))
    for channel in range(count):
        lag, other = divmod(int(squares[:, channel].argmax()), count)
        name = series.channel_names[other] if series.channel_names else f"channel {other}"
        measure = f"noise correlation with {name}" + " a row earlier" * lag
        strength = math.sqrt(max(squares[lag, channel, other], 0))
        before, after = found[:, lag, channel, other].tolist()
        yield Difference("dynamics", channel, strength, before, after, measure)
