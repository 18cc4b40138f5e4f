"""The test for one change in an autoregression: its settings, its order, and its p-value."""

import collections
import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from jaxseg._contract.dynamics import stabilised
from jaxseg._contract.scaling import standardise
from jaxseg._contract.series import Series, as_series
from jaxseg._families.channels import check_independent
from jaxseg._forks import float64
from jaxseg._inference import likelihood_ratio
from jaxseg._inference.ceilings import ceilings
from jaxseg._inference.limits import BesselBridge, ExtremeValue, Limit, critical_value
from jaxseg._search.control import Control
from jaxseg._status import SeriesError, Status, between, one_of, whole_number

Vector = Float[np.ndarray, " time"]
Columns = Float[np.ndarray, "time covariate"]

LEVEL = 0.05
_HIGHEST_ORDER, _USUAL_ORDER = 16, 10
# The work at each time, and the size of the compiled program, grow fast with the regressors.
_MOST_COVARIATES = 24
_SHORTEST, _LONGEST = 20, 2_000_000
# Beyond this the bootstrap takes many seconds, and the default is the limit.
_LONGEST_FOR_BOOTSTRAP = 20_000
# Besag and Clifford's rule: drawing stops once this many replicates have reached the statistic.
_ENOUGH = 50
# With this many mean-reversion times in the series, the coefficients' bias no longer matters.
_WELL_MIXED = 50
# This many replicates are worked out in full. Later ones need only be shown to fall short.
_FOR_CRITICAL_VALUE = 128
# With shorter strides the bound costs as much as the scan.
_LEAST_STRIDE = 8
# A bound must fall short by this share, which is far above its rounding.
_CLEARANCE = 1e-3


@dataclasses.dataclass(frozen=True)
class TestSettings:
    """The checked keywords, whose meanings are those of `change_test`."""

    order: int | tuple[int, int] | None = None
    change: Literal["coefficients", "all"] = "coefficients"
    studentise: bool = True
    trim: float | tuple[float, float] | None = None
    method: Literal["auto", "bootstrap", "limit"] = "auto"
    reps: int = 1999
    seed: int = 0
    missing: Literal["raise", "skip"] = "raise"

    def __post_init__(self) -> None:
        one_of("change", self.change, "coefficients", "all")
        one_of("studentise", self.studentise, True, False)
        one_of("method", self.method, "auto", "bootstrap", "limit")
        one_of("missing", self.missing, "raise", "skip")
        checked: dict[str, Any] = {
            "reps": whole_number("reps", self.reps, 19, 10**7),
            "seed": whole_number("seed", self.seed, 0, 2**32 - 1),
        }
        if self.order is not None:
            both = _pair("order", self.order, self.order)
            checked["order"] = tuple(whole_number("order", p, 0, _HIGHEST_ORDER) for p in both)
        if self.trim is not None:
            if np.ndim(self.trim) == 0:
                share = between("trim", self.trim, 0, 0.5)
                checked["trim"] = share, 1 - share
            else:
                first, last = _pair("trim", self.trim, None)
                first = between("the start of trim", first, 0, 1)
                checked["trim"] = first, between("the end of trim", last, first, 1)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def kind(self) -> likelihood_ratio.Kind:
        if self.change == "coefficients":
            return "coefficients"
        return "studentised" if self.studentise else "gaussian"

    def series(self, data: Any) -> Series:
        return as_series(data, skip=self.missing == "skip", check_size=_check_size)


class Verdict(NamedTuple):
    """A test's outcome. Positions count the observations used; `path` is NaN out of range."""

    statistic: float
    pvalue: float
    location: int
    critical_value: float
    orders: tuple[int, int]
    method: str
    replicates: int
    path: Vector


class _Case(NamedTuple):
    """A standardised series with its covariates and orders, and the range of its change."""

    z: Vector
    x: Columns
    orders: tuple[int, int]
    first: int
    last: int
    limit: Limit | None

    @property
    def capacity(self) -> int:
        return max(128, 1 << (len(self.z) - 1).bit_length())

    @property
    def lanes(self) -> int:
        return max(1, min(128, 2**21 // (self.capacity * (1 + self.x.shape[1] // 4))))

    @property
    def padded_x(self) -> Columns:
        return np.pad(self.x, ((0, self.capacity - len(self.x)), (0, 0)))


def run_tests(
    series: Sequence[Series], settings: TestSettings, control: Control
) -> list[Verdict | SeriesError]:
    results: dict[int, Verdict | SeriesError] = {}
    groups: dict[tuple, dict[int, _Case]] = collections.defaultdict(dict)
    for index, one in enumerate(series):
        try:
            case = _case(one, settings)
            groups[case.capacity, case.orders, case.x.shape[1]][index] = case
        except SeriesError as error:
            results[index] = error
    for group in groups.values():
        observed = _observed(list(group.values()), settings)
        for (index, case), scanned in zip(group.items(), observed, strict=True):
            try:
                results[index] = _verdict(case, scanned, settings, control)
            except SeriesError as error:
                results[index] = error
    return [results[index] for index in range(len(series))]


def _case(series: Series, settings: TestSettings) -> _Case:
    y, k, given = series.values, len(series.exog_names), settings.order
    n, needed = len(y), max(_SHORTEST, 6 * (1 + k + int(np.max(given or 0))))
    if n < needed:
        raise SeriesError(
            Status.INFEASIBLE,
            f"the test needs at least {needed} observations"
            f"{(' with these covariates' if k else ' at this order') * (needed > _SHORTEST)}, "
            f"and the series has {n}",
        )
    if (y == y[0]).all():
        raise SeriesError(Status.DEGENERATE, "the series is constant, so there is nothing to test")
    z, x = np.asarray(standardise(y).values), _covariates(series)
    before, after = given if isinstance(given, tuple) else (_chosen_order(z, x),) * 2

    first, last = max(before, after) + 1, n - 1
    if settings.change == "all":
        first, last = max(2 * before + 1, after) + k + 1, n - after - k - 2
    dimension = 1 + k + (settings.change == "all")
    limit: Limit = ExtremeValue(n, dimension + max(before, after), 1 + (before == after))
    if isinstance(settings.trim, tuple):
        low, high = settings.trim
        first, last = max(first, int(n * low + 1e-9)), min(last, int(n * high + 1e-9))
        # With the higher order first, the limit is that of the series read backwards.
        trim = (low, high) if before <= after else (1 - high, 1 - low)
        limit = BesselBridge(dimension + min(before, after), abs(after - before), trim)
    if first > last:
        raise SeriesError(Status.INFEASIBLE, "trim leaves no place for a change; widen the range")
    if settings.method == "bootstrap" or (
        settings.method == "auto" and n <= _LONGEST_FOR_BOOTSTRAP
    ):
        return _Case(z, x, (before, after), first, last, None)
    if isinstance(limit, ExtremeValue) and limit.root < 1:
        raise SeriesError(
            Status.INFEASIBLE,
            f"the extreme-value limit fails for this order in {n} observations; "
            "use trim, or method='bootstrap'",
        )
    return _Case(z, x, (before, after), first, last, limit)


def _covariates(series: Series) -> Columns:
    """The covariates, centred and scaled."""
    if series.exog is None:
        return np.zeros((len(series.values), 0))
    if (count := len(series.exog_names)) > _MOST_COVARIATES:
        message = f"the test takes at most {_MOST_COVARIATES} covariates, not {count}; drop some"
        raise SeriesError(Status.TOO_LARGE, message)
    check_independent(series.exog, series.exog_names, "covariate", centred=True)
    x = np.asarray(standardise(series.exog.T).values).T
    return x - x.mean(axis=0)


def _chosen_order(z: Vector, x: Columns) -> int:
    """The order by BIC with no change. At least 1, since a missing lag would pass for a change."""
    highest = min(_USUAL_ORDER, len(z) // 20)
    rows = sliding_window_view(z, highest + 1)
    design = np.column_stack([np.ones(len(rows)), x[highest:], rows[:, -2::-1], rows[:, -1]])
    rss = np.cumsum(np.asarray(np.linalg.qr(design, mode="r"))[::-1, -1] ** 2)[::-1][-highest:]
    bic = len(rows) * np.log(np.maximum(rss, 1e-12)) + np.arange(highest) * math.log(len(rows))
    return 1 + int(bic.argmin())


def _scan(
    z: Any, x: np.ndarray, cases: Sequence[_Case], settings: TestSettings
) -> likelihood_ratio.Scan:
    """The scans of these cases. A short list is filled out with its last."""
    bounds = np.array([(len(case.z), case.first, case.last) for case in cases])
    bounds = bounds[np.minimum(np.arange(z.shape[1]), len(cases) - 1)]
    with float64():
        scanned = likelihood_ratio.scan(z, x, *bounds.T, orders=cases[0].orders, kind=settings.kind)
    return likelihood_ratio.Scan(*jax.device_get(tuple(scanned)))


def _observed(cases: list[_Case], settings: TestSettings) -> Iterator[likelihood_ratio.Scan]:
    lanes = cases[0].lanes
    for first in range(0, len(cases), lanes):
        part, z = cases[first : first + lanes], np.zeros((cases[0].capacity, lanes))
        x = np.zeros((len(z), cases[0].x.shape[1], lanes))
        for lane, case in enumerate(part):
            z[: len(case.z), lane], x[: len(case.z), :, lane] = case.z, case.x
        scanned = _scan(z, x, part, settings)
        for lane in range(len(part)):
            yield likelihood_ratio.Scan(*(field[:, lane] for field in scanned))


def _verdict(
    case: _Case, observed: likelihood_ratio.Scan, settings: TestSettings, control: Control
) -> Verdict:
    if np.mean(np.asarray(observed.residuals)[: len(case.z)] ** 2) < 1e-11:
        raise SeriesError(
            Status.DEGENERATE,
            "the autoregression fits the series exactly, so there is no noise to test",
        )
    path = np.asarray(observed.path)[: len(case.z)]
    location = int(path.argmax())
    statistic, path = float(path[location]), np.where(path > -np.inf, path, np.nan)
    if case.limit is not None:
        name = (
            "extreme-value limit" if isinstance(case.limit, ExtremeValue) else "Bessel-bridge limit"
        )
        pvalue, critical = case.limit.pvalue(statistic), critical_value(case.limit, LEVEL)
        return Verdict(statistic, pvalue, location, critical, case.orders, name, 0, path)

    draws = np.zeros(0)
    for maxima in _replicates(case, observed, settings, statistic):
        control.raise_if_stopped()
        draws = np.concatenate([draws, maxima])[: settings.reps]
        # Ties, which discrete data make likely, count against a change.
        reached = np.flatnonzero(draws >= statistic * (1 - 1e-9))
        if len(reached) >= _ENOUGH or len(draws) == settings.reps:
            break
    if len(reached) >= _ENOUGH:
        pvalue = _ENOUGH / (1 + int(reached[_ENOUGH - 1]))
    else:
        pvalue = (1 + len(reached)) / (1 + len(draws))
    # Draws after the first gap were worked out for being large, and are no fair sample.
    critical = float(np.quantile(draws[np.isnan(draws).cumsum() == 0], 1 - LEVEL))
    return Verdict(
        statistic, pvalue, location, critical, case.orders, "bootstrap", len(draws), path
    )


def _replicates(
    case: _Case, observed: likelihood_ratio.Scan, settings: TestSettings, statistic: float
) -> Iterator[Vector]:
    """Without end, the statistics of series drawn from the fit with no change.

    Every replicate has the observed covariates, so they may trend or step. NaN stands for
    a value that is proven to be less than `statistic`.
    """
    n, rows = len(case.z), np.array([case.orders[0], len(case.z)])
    z, x, k = np.pad(case.z, (0, case.capacity - n)), case.padded_x, case.x.shape[1]
    _, loadings, slopes = np.split(np.asarray(observed.coefficients), [1, 1 + k])

    def draw(block: int, slopes: Vector) -> Any:
        drift = case.z.mean() * (1 - slopes.sum()) + x @ loadings
        words = np.random.PCG64([settings.seed, block]).random_raw(case.capacity * case.lanes // 2)
        bits = words.view(np.uint32).reshape(case.capacity, case.lanes)
        with float64():
            return likelihood_ratio.resample(bits, z, observed.residuals, drift, slopes, rows)

    def stable(slopes: Vector) -> Vector:
        return stabilised(slopes.reshape(-1, 1, 1), 1.0).ravel()

    def scan(lanes: Any) -> likelihood_ratio.Scan:
        return _scan(lanes, x[..., None], [case], settings)

    lags = slopes.reshape(-1, 1, 1)
    if n <= _WELL_MIXED or (stabilised(lags, 1 - _WELL_MIXED / n) != lags).any():
        # Least squares understates persistence, and the replicates would look too calm.
        slopes = 2 * slopes - np.mean(scan(draw(0, stable(slopes))).coefficients[1 + k :], axis=1)
    blocks = map(functools.partial(draw, slopes=stable(slopes)), itertools.count(1))
    highest = 0.0
    for lanes in itertools.islice(blocks, -(-_FOR_CRITICAL_VALUE // case.lanes)):
        yield (maxima := np.max(scan(lanes).path, axis=0))
        highest = max(highest, maxima.max())
    # A bound gives away about the length of its stride, and seldom twice that.
    stride = int(min((statistic - highest) / 2, n / 8)) * (settings.kind == "coefficients")
    for lanes in blocks:
        if stride >= _LEAST_STRIDE:
            bounds = ceilings(np.asarray(lanes)[:n], case.x, case.orders, stride)
            if (bounds < statistic * (1 - _CLEARANCE)).all():
                yield np.full(case.lanes, np.nan)
                continue
            stride //= 2
        yield np.max(scan(lanes).path, axis=0)


def false_discovery_rates(pvalues: Vector) -> Vector:
    """Benjamini and Hochberg's adjusted p-values. NaN stays, and does not count."""
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    scaled = pvalues[order] * len(order) / np.arange(1, len(order) + 1)
    adjusted = np.full(len(pvalues), np.nan)
    adjusted[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return adjusted


def _pair(name: str, value: Any, alone: Any) -> tuple[Any, Any]:
    if np.ndim(value) == 0:
        return alone, alone
    if np.shape(value) != (2,):
        raise ValueError(f"{name} must be one number or a pair, not {value!r}")
    return value[0], value[1]


def _check_size(n: int) -> None:
    if n > _LONGEST:
        message = f"the series has {n:,} points and the test takes at most {_LONGEST:,}; split it"
        raise SeriesError(Status.TOO_LARGE, message)
