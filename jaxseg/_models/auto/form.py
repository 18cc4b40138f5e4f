"""A series as it is searched: transformed, standardised, and without its season and spikes."""

import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxseg._contract.scaling import arithmetic_floor, standardise
from jaxseg._models.auto.fitted import Details
from jaxseg._models.auto.season import Cycle
from jaxseg._models.auto.transform import Transform, Vector

# The local noise comes from blocks of this many differences, without the largest eighth. The mean
# size of the rest is this share of a Gaussian's standard deviation.
_BLOCK, _TRIMMED_MEAN = 32, 0.6307
# In local deviations of the differences: a jump, where a segment may start afresh; a spike; and
# one that is suspected already.
_JUMP, _SPIKE, _SUSPECT = 3.0, 3.5, 1.75
_BACKCAST_ROWS = 300


class Recipe(NamedTuple):
    """How to get a form from the input. The season is in standardised units.

    The lags before the series are its first value, or with `backcast` its prediction backwards.
    """

    transform: Transform = Transform()
    season: tuple[Cycle, ...] = ()
    spikes: Int[np.ndarray, " spike"] | None = None
    backcast: bool = False

    @classmethod
    def restored(cls, details: Details) -> "Recipe":
        periods = details["periods"].tolist() if "periods" in details else []
        season = (Cycle(p, [1, 1j] @ details[f"waves{i}"]) for i, p in enumerate(periods))
        transform = Transform("logs" in details, details.get("knots"))
        return cls(transform, tuple(season), details.get("spikes"), "backcast" in details)

    def details(self) -> dict[str, np.ndarray]:
        found = {"knots": self.transform.knots, "spikes": self.spikes}
        found["logs"] = np.ones(1, bool) if self.transform.logs else None
        found["backcast"] = np.ones(1, bool) if self.backcast else None
        found["periods"] = np.array(self.periods, float) if self.season else None
        for index, cycle in enumerate(self.season):
            found[f"waves{index}"] = np.array([cycle.waves.real, cycle.waves.imag])
        return {name: value for name, value in found.items() if value is not None}

    def words(self) -> list[str]:
        words = ["logarithms"] * self.transform.logs
        words += ["normal scores"] * (self.transform.knots is not None)
        words += [f"a season of {period:.5g}" for period in sorted(self.periods)]
        if self.spikes is not None:
            words.append(f"{len(self.spikes):,} spike{'s' * (len(self.spikes) != 1)}")
        return words

    def shared(self) -> dict[str, float]:
        periods = enumerate(sorted(self.periods), start=1)
        return {f"period{number if number > 1 else ''}": float(one) for number, one in periods}

    @property
    def periods(self) -> list[float]:
        return [cycle.period for cycle in self.season]


class Form:
    """One recipe, applied to one series.

    Attributes:
        z: What is searched.
        seasonal: What the season took out of it.
        past: The values before it, latest first.
        floor: The least variance of any segment.
        noise: The least variance of a short one, about each position.
        jumps: The size of the move to each observation, in local deviations.
        prices: What it costs to name the value at each position.
        code: What the recipe adds to the code length of `z`, to make it that of the input.
    """

    def __init__(self, y: Vector, times: Vector, max_order: int, recipe: Recipe) -> None:
        self.y, self.times, self.max_order, self.recipe = y, times, max_order, recipe
        n, transform = len(y), recipe.transform
        z, centre, scale, floor = standardise(transform(y))
        self.centre, self.scale, self.floor = float(centre), float(scale), float(floor)
        self.code = n * math.log(self.scale)
        if transform.logs or transform.knots is not None:
            log_slopes = transform.log_slopes(y)
            self.code += transform.code(n) - float(log_slopes.sum())
            if (is_tied := y[1:] == y[:-1]).any():
                # The floor matters where values tie, and is as coarse there as the slope makes it.
                _, _, plain_scale, plain_floor = standardise(y)
                ratios = log_slopes[1:][is_tied] + math.log(plain_scale / self.scale)
                growth = float(np.mean(np.exp(np.minimum(2 * ratios, 100))))
                self.floor = max(float(plain_floor) * growth, arithmetic_floor(float))
        self.z, self.seasonal = np.asarray(z), np.zeros(n)
        span = max(float(np.ptp(self.z)), 1e-300)
        if recipe.season:
            self.seasonal = sum(cycle.values(times) for cycle in recipe.season) + self.seasonal
            self.z = self.z - self.seasonal
            self.code += sum(cycle.code(n) for cycle in recipe.season)
        self._measure_noise(span)
        if (spikes := recipe.spikes) is not None and len(spikes):
            self.z = self.z.copy()
            self.z[spikes] -= self._excess(spikes)
            runs = 1 + np.count_nonzero(np.diff(spikes) > 1)
            places = runs * math.log(n / runs) + len(spikes)
            self.code += places + float(self.prices[spikes].sum())
            self._measure_noise(max(float(np.ptp(self.z)), 1e-300))
        self.past = (
            _backcast(self.z, max_order) if recipe.backcast else np.full(max_order, self.z[0])
        )
        self.code += recipe.backcast * math.log(n)

    def but(self, **changes: object) -> "Form":
        return Form(self.y, self.times, self.max_order, self.recipe._replace(**changes))  # type: ignore[arg-type]

    def in_input_units(self, values: Vector) -> Vector:
        return self.recipe.transform.inverse(self.centre + self.scale * values)

    @functools.cached_property
    def variables(self) -> Float[np.ndarray, "variable time"]:
        """The constant, the lags, the time and the response."""
        n, order = len(self.z), self.max_order
        rows = np.empty((order + 3, n))
        rows[0], rows[-2], rows[-1] = 1, np.arange(n), self.z
        padded = np.concatenate([self.past[::-1], self.z])
        for lag in range(1, order + 1):
            rows[lag] = padded[order - lag : order - lag + n]
        return rows

    @functools.cached_property
    def prices_at_jumps(self) -> Vector:
        prices = np.where(self.jumps > _JUMP, self.prices, np.inf)
        prices[0] = self.prices[0]
        return prices

    @functools.cached_property
    def prices_but_before_jumps(self) -> Vector:
        """A start just before a jump would name it too, and be rid of the worst value there."""
        is_jump = np.append(self.jumps > _JUMP, [False, False])
        is_early = ~is_jump[:-2] & (is_jump[1:-1] | is_jump[2:])
        is_early[0] = False
        return np.where(is_early, np.inf, self.prices)

    def find_spikes(self) -> Int[np.ndarray, " spike"]:
        """The values that stand far from the median of five, which leaves steps as they are."""
        jumpy = self.jumps > _SPIKE - 1
        # A spike is one or two values between two jumps, or between a jump and an end.
        jumpy = np.concatenate([[False, True], jumpy[1:], [True, False]])
        rows = np.flatnonzero(
            (jumpy[1:-2] & (jumpy[2:-1] | jumpy[3:])) | (jumpy[:-3] & jumpy[2:-1])
        )
        return self.standing_out(rows, _SPIKE)

    def standing_out(
        self, rows: Int[np.ndarray, " row"], limit: float = _SUSPECT
    ) -> Int[np.ndarray, " spike"]:
        """Those of these rows that are over `limit` from the median of five."""
        if len(self.z) < 5 or not len(rows):
            return rows[:0]
        return rows[self._excess(rows) ** 2 > 2 * limit**2 * self.noise[rows]]

    def _excess(self, rows: Int[np.ndarray, " row"]) -> Float[np.ndarray, " row"]:
        last, offsets = len(self.z) - 1, np.arange(-2, 3)
        mirrored = last - np.abs(last - np.abs(rows[:, None] + offsets))
        level = self.z[mirrored] - self._drift[rows, None] * (mirrored - rows[:, None])
        return level[:, 2] - np.sort(level, axis=1)[:, 2]

    def _measure_noise(self, span: float) -> None:
        n, self.log_span = len(self.z), math.log(span)
        moves = self.z[1:] - self.z[:-1] if n > 1 else np.zeros(1)
        width = min(_BLOCK, len(moves))
        whole = len(moves) // width * width
        blocks = np.concatenate([moves[:whole], moves[-width:]]).reshape(-1, width)
        centres = np.sort(blocks, axis=1)[:, width // 2]
        kept = max(width - max(width // 8, 1), 1)
        sizes = np.sort(np.abs(blocks - centres[:, None]), axis=1)[:, :kept].sum(axis=1)
        variances = np.maximum((sizes / (kept * _TRIMMED_MEAN)) ** 2 / 2, self.floor)
        # One block is a rough guide, so it is raised to the lower of its neighbours.
        variances[1:-1] = np.maximum(variances[1:-1], np.minimum(variances[:-2], variances[2:]))
        self._drift, self.noise = (np.repeat(x, width)[:n] for x in (centres, variances))
        self.prices = np.repeat(np.maximum(np.log(span / np.sqrt(variances)), 1), width)[:n]
        self.jumps = np.zeros(n)
        self.jumps[1:] = np.abs(moves[: n - 1] - self._drift[1:]) / np.sqrt(2 * self.noise[1:])


def _backcast(z: Vector, order: int) -> Float[np.ndarray, " order"]:
    """By an autoregression on the values that follow, fitted just after the start."""
    windows = sliding_window_view(z[order : order + _BACKCAST_ROWS], order + 1)
    later = np.column_stack([windows[:, 1:], np.ones(len(windows))])
    weights, values = np.linalg.lstsq(later, windows[:, 0])[0], z[:order].tolist()
    for _ in range(order):
        values.insert(0, float(np.clip(weights @ [*values[:order], 1], -1e3, 1e3)))
    return np.array(values[:order][::-1])
