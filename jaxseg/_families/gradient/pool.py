"""The fits that have been made of one series, and the table of costs that they give."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxseg._families.gradient.family import Choice, FitData, Window
from jaxseg._families.gradient.optimiser import minimise
from jaxseg._status import SeriesError, Status

_ROUGH_EVALUATIONS, _MOST_EVALUATIONS = 5, 300
# The windows' statistics are held as dense rows.
_WINDOWS_AT_ONCE = 128
_SCATTERED_STARTS = 29


class WindowFit(NamedTuple):
    """One class, by its place among the choices, fitted to one window."""

    choice: int
    window: Window
    loss: float
    theta: np.ndarray
    natural: np.ndarray
    weights: np.ndarray
    converged: bool


class FitTable(NamedTuple):
    """What each of some fits costs at each time; see `TableCosting`."""

    terms: Float[np.ndarray, "time model"]
    credits: Float[np.ndarray, "time model"] | None
    penalties: Float[np.ndarray, "2 model"]

    def of_window(self, start: int, stop: int) -> float:
        return float(self._least(self.terms[start:stop].sum(axis=0), start, stop - start))

    def of_splits(self, start: int, stop: int, min_size: int) -> Float[np.ndarray, " place"]:
        """The cost of two segments that meet at each place from `start + min_size` on."""
        sums = np.cumsum(self.terms[start:stop], axis=0)
        sizes = np.arange(min_size, stop - start - min_size + 1)
        left = self._least(sums[sizes - 1], start, sizes)
        return left + self._least(sums[-1] - sums[sizes - 1], start + sizes, stop - start - sizes)

    def _least(
        self, sums: np.ndarray, starts: np.ndarray | int, sizes: np.ndarray | int
    ) -> np.ndarray:
        credits = 0 if self.credits is None else self.credits[starts]
        penalties = self.penalties[0] + self.penalties[1] * np.log(sizes)[..., None]
        return np.nanmin(sums - credits + penalties, axis=-1)


def all_starts(choice: Choice, z: np.ndarray, constants: Any) -> Float[np.ndarray, "_ theta"]:
    """The family's starts for a window, and for a multimodal class more about the first."""
    guesses = choice.family.starts(z, choice.order, constants)
    count = _SCATTERED_STARTS * choice.multimodal
    scatter = np.random.default_rng(0).standard_normal((count, guesses.shape[1]))
    return np.vstack([guesses, guesses[0] + scatter])


class Pool:
    """Fits are kept between rounds, and warm-start each other.

    Attributes:
        calibration: How much of the log-likelihood makes one nat.
        settled: The windows that were fitted to convergence.
    """

    def __init__(self, data: FitData) -> None:
        self.data, self.choices = data, data.choices
        self.calibration = float(data.uses)
        self.settled: set[Window] = set()
        self._thorough: set[Window] = set()
        self._fits: dict[Window, dict[int, WindowFit]] = {}

    def nats(self, choice: int, window: Window) -> float:
        chosen = self.choices[choice]
        return chosen.nats + chosen.dimension / 2 * math.log(window[1] - window[0])

    def cost(self, fit: WindowFit) -> float:
        return fit.loss / self.calibration + self.nats(fit.choice, fit.window)

    def best(self, window: Window) -> WindowFit:
        return min(self._fits[window].values(), key=self.cost)

    def total(self, windows: Iterable[Window]) -> float:
        return sum(self.cost(self.best(window)) for window in windows)

    def forget(self, windows: Iterable[Window]) -> None:
        for window in set(windows) - self.settled:
            del self._fits[window]

    def sketch(self, windows: Sequence[Window]) -> None:
        """A few steps for each class from its best guess. Any parameters bound a cost above."""
        for first in range(0, len(windows), _WINDOWS_AT_ONCE):
            for choice in range(len(self.choices)):
                part = windows[first : first + _WINDOWS_AT_ONCE]
                guesses = [self._guesses(choice, window)[:1] for window in part]
                self._improve(choice, part, guesses, _ROUGH_EVALUATIONS)

    def fit(self, windows: Iterable[Window], donors: Sequence[Window], thorough: bool) -> None:
        """Fit each class that might win to convergence, from the best of the donors' parameters.

        Args:
            windows: What to fit. A window that was fitted in this way before is skipped.
            donors: Windows that have fits.
            thorough: Whether to try every start of the family as well.
        """
        done = self._thorough if thorough else self.settled
        wanted = [window for window in dict.fromkeys(windows) if window not in done]
        for first in range(0, len(wanted), _WINDOWS_AT_ONCE):
            part = wanted[first : first + _WINDOWS_AT_ONCE]
            warm = [self._warm(choice, part, donors) for choice in range(len(self.choices))]
            least = np.min([costs for costs, _ in warm], axis=0)
            for choice, (costs, thetas) in enumerate(warm):
                # Borrowed parameters cost about half a nat each more than a window's own.
                hopeful = costs <= least + self.choices[choice].dimension + 3
                rows = np.flatnonzero(hopeful | (len(self.settled) == 0))
                starts = [
                    [thetas[row], *(self._all_starts(choice, part[row]) if thorough else ())]
                    for row in rows
                ]
                self._improve(choice, [part[row] for row in rows], starts, _MOST_EVALUATIONS)
        self.settled.update(wanted)
        done.update(wanted)

    def reconsider(self, windows: Sequence[Window], donors: Sequence[Window]) -> None:
        """Fit the classes that were passed over, if a new calibration lets them win."""
        partial = [window for window in windows if len(self._fits[window]) < len(self.choices)]
        self.settled.difference_update(partial)
        self.fit(partial, donors, thorough=False)

    def table(self, windows: Iterable[Window]) -> FitTable:
        fits = [self.best(window) for window in windows]
        n, has_credits = len(self.data.z), self.data.has_credits
        terms, credits = np.empty((n, len(fits))), np.empty((n * has_credits, len(fits)))
        for family in {self.choices[fit.choice].family for fit in fits}:
            columns = [j for j, fit in enumerate(fits) if self.choices[fit.choice].family == family]
            weights = np.stack([fits[j].weights for j in columns], axis=1) / -self.calibration
            terms[:, columns] = self.data.terms(family, weights)
            if has_credits:
                credits[:, columns] = self.data.credits(family, weights)
        chosen = [self.choices[fit.choice] for fit in fits]
        penalties = np.array([(choice.nats, choice.dimension / 2) for choice in chosen]).T
        return FitTable(terms, credits if has_credits else None, penalties)

    def _guesses(self, choice: int, window: Window) -> np.ndarray:
        chosen = self.choices[choice]
        return chosen.family.starts(self.data.z[slice(*window)], chosen.order, self.data.constants)

    def _all_starts(self, choice: int, window: Window) -> np.ndarray:
        return all_starts(self.choices[choice], self.data.z[slice(*window)], self.data.constants)

    def _warm(
        self, choice: int, windows: Sequence[Window], donors: Sequence[Window]
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """For each window, the cost and theta of the class's known fit that suits it best."""
        known = (self._fits.get(window, {}).get(choice) for window in {*donors, *windows})
        fits = sorted((fit for fit in known if fit is not None), key=lambda fit: fit.window)
        sums = self.data.sums(self.choices[choice].family, windows)
        weights = np.nan_to_num(
            np.stack([fit.weights for fit in fits], axis=1), nan=-1e100, neginf=-1e100
        )
        losses = -sums @ weights
        costs = losses.min(axis=1) / self.calibration + [self.nats(choice, w) for w in windows]
        return costs, [fits[column].theta for column in losses.argmin(axis=1)]

    def _improve(
        self, choice: int, windows: Sequence[Window], starts: Sequence, evaluations: int
    ) -> None:
        if not windows:
            return
        family, basis = self.choices[choice].family, self.choices[choice].basis
        rows = np.repeat(np.arange(len(windows)), list(map(len, starts)))
        sums = self.data.sums(family, windows)[rows]
        found = minimise(family, self.data.constants, sums, np.vstack(starts), basis, evaluations)
        for row, theta, loss, _, natural, weights, converged in zip(rows, *found, strict=True):
            fits = self._fits.setdefault(windows[row], {})
            if choice not in fits or loss <= fits[choice].loss:
                fields = float(loss), theta, natural, weights.copy(), bool(converged)
                fits[choice] = WindowFit(choice, windows[row], *fields)
        for start, stop in windows:
            if not math.isfinite(self._fits[start, stop][choice].loss):
                raise SeriesError(
                    Status.NON_FINITE,
                    f"{self.data.subject} or its gradient is not finite at the starting values "
                    f"for observations {start} to {stop}; check that the model allows these data",
                )
