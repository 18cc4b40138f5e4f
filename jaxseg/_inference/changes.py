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
    account, n = fit.account(segments), len(observed)
    values, evidence = account.values, account.evidence
    if values is None:
        values = observed.reshape(n, -1)[:, : series.shape.channels or 1]
    if evidence is None:
        evidence = yield from _evidence(fit, segments)
    times = series.positions(np.arange(n)).astype(float)
    weights = np.ones(n) if account.weights is None else account.weights
    changes = []
    for index, (left, right) in enumerate(itertools.pairwise(segments)):
        rows = slice(left.start, right.stop)
        pair = Pair(
            values[rows],
            times[rows],
            weights[rows],
            cut=left.stop - left.start,
            order=max(left.order, right.order, _LEAST_ORDER),
            sloped=account.sloped is not None and bool(account.sloped[index : index + 2].any()),
            clear=threshold(right.stop - left.start, values.shape[1]),
        )
        changes.append(Change(float(evidence[index]), *_differences(pair, account, index, series)))
    return changes


def _evidence(fit: Fit, segments: Segments) -> Steps[Float[np.ndarray, " break"]]:
    costs, price = np.array([segment.cost for segment in segments]), fit.break_price()
    count = len(segments) - 1
    saved = price.per_break + price.log * math.log(count / max(count - 1, 1))
    return (yield from fit.merged_costs(segments)) - costs[:-1] - costs[1:] - saved


def _differences(
    pair: Pair, account: Account, index: int, series: Series
) -> tuple[list[Difference], list[Difference]]:
    """Those that are named, and all that were measured. `pair` holds every channel."""
    decided = {
        (kind, int(channel))
        for kind, flags in (account.changed or {}).items()
        for channel in np.flatnonzero(flags[index])
    }
    channels = sorted({channel for _, channel in decided}) or range(pair.values.shape[1])
    measured, scores = list(account.own[index] if account.own else ()), []
    for channel in channels if account.questions else ():
        found, score = compare(pair._replace(values=pair.values[:, channel]), account, channel)
        measured += found
        scores.append(score)
    if len(scores) > 1 and not decided and {"dynamics", "clustering"} & set(account.questions):
        measured += _between_channels(np.array(scores), pair.cut, series)
    measured.sort(key=lambda one: -one.strength)
    if decided:
        return [one for one in measured if (one.kind, one.channel) in decided], measured
    # The model has found that something changed, so the likeliest is named even if none is clear.
    least = min(pair.clear, measured[0].strength)
    return [one for one in measured if one.strength >= least], measured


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
    doubts = np.maximum(scores**2 @ scores.T**2 / scores.shape[1] / (1 + 2 * found[:, 0] ** 2), 1)
    variance = doubts.mean(axis=0) * (1 / (shortest - 3) + 1 / (scores.shape[1] - shortest - 3))
    squares = (fisher[1] - fisher[0]) ** 2 / variance - 2 * math.log(2 * (count - 1))
    for channel in range(count):
        lag, other = divmod(int(squares[:, channel].argmax()), count)
        name = series.channel_names[other] if series.channel_names else f"channel {other}"
        measure = f"noise correlation with {name}" + " a row earlier" * lag
        strength = math.sqrt(max(squares[lag, channel, other], 0))
        before, after = found[:, lag, channel, other].tolist()
        yield Difference("dynamics", channel, strength, before, after, measure)
