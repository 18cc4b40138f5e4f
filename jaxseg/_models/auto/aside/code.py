"""What it costs to state the rows that are set aside, and whether they hide a change."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxseg._contract.rows import Vector
from jaxseg._families.gaussian.costs import TWO_PI_E
from jaxseg._models.auto.aside.kinds import Aside, Mask, runs

Tallies = Float[np.ndarray, "*window 4"]


def aside_nats(aside: Aside, y: Vector, resolution: float) -> float:
    """The code length of which rows they are, as a Markov chain, and of their values."""
    own, log_n = y[aside.mask], math.log(len(y))
    nats = float(_chain_nats(_transitions(aside.mask).sum(axis=0))) + log_n
    if aside.kind == "repeats":
        return nats + len(own) * math.log(resolution)
    if aside.kind == "masses":
        has_both = np.ptp(own) > np.ptp(y) / 2
        return (
            nats
            + len(own) * math.log(resolution)
            + has_both * len(runs(aside.mask)[0]) * math.log(2)
        )
    spread = max(math.sqrt(TWO_PI_E) * _deviation(own), resolution)
    return nats + len(own) * math.log(spread) + math.log(np.ptp(y) / spread + 1) + log_n


def hides_a_change(aside: Aside, y: Vector, edges: Sequence[int]) -> bool:
    """Whether a break within some segment would pay, by these rows' frequency or their level."""
    price, transitions = 2 * math.log(len(y)) + 1, _transitions(aside.mask)
    for start, stop in itertools.pairwise(edges):
        left = np.cumsum(transitions[start:stop], axis=0)
        split = _chain_nats(left) + _chain_nats(left[-1] - left)
        if split[-1] - split.min() > price:
            return True
        if aside.kind == "source" and _step_gain(y[start:stop][aside.mask[start:stop]]) > price:
            return True
    return False


def _transitions(mask: Mask) -> Tallies:
    """For each row, which of the four pairs it makes with the row before."""
    return np.eye(4)[2 * np.append(False, mask[:-1]) + mask]


def _chain_nats(tallies: Tallies) -> Float[np.ndarray, "*window"]:
    pairs = tallies.reshape(*tallies.shape[:-1], 2, 2)
    shares = np.maximum(pairs, 1e-9) / np.maximum(pairs.sum(axis=-1, keepdims=True), 1)
    return -(pairs * np.log(shares)).sum(axis=(-2, -1))


def _deviation(values: Vector) -> float:
    """The standard deviation, of values whose squares may overflow."""
    return (span := float(np.ptp(values))) and span * float(((values - values[0]) / span).std())


def _step_gain(values: Vector) -> float:
    """The log-likelihood ratio for the best step in the mean."""
    if (n := len(values)) < 2 or not (deviation := _deviation(values)):
        return 0.0
    sums, counts = np.cumsum((values - values.mean()) / deviation)[:-1], np.arange(1, n)
    return -n / 2 * math.log(max(1 - np.max(sums**2 / (counts * (n - counts))), 1e-12))
