"""The pruned search with the whole criterion, and the fit at given breaks."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxseg._contract.model import Model
from jaxseg._contract.options import LONGEST_EXACT
from jaxseg._contract.traced import Data, Edges, Fits, Searchable, Traced
from jaxseg._search.counts import MOST_CELLS
from jaxseg._search.engine import engine, native, wanted_engine
from jaxseg._search.rules import Rules
from jaxseg._search.sealed import Sealed, each_row, in_float64, with_equal_rows
from jaxseg._search.traced import TracedSearch, chained_lanes, most_rows, room_for_breaks
from jaxseg._status import Status, between, whole_number
from jaxseg.core._settling import Setting, cleaned, searchable, settled

_MOST_ROUNDS = 10


class Segments(eqx.Module):
    """The segments of one series, in arrays of fixed shape.

    Attributes:
        breaks: The first position of each new segment, ascending, padded with -1.
        n_breaks: How many the series has, which may be more than were kept.
        orders: That of each segment up to the last kept break and just after it, padded with -1.
        params: Their estimates, by the names that `jaxseg.segment` uses. Zero for a lag above a
            segment's order, and for the padding.
        criterion: That of the whole series, in its own units.
        status: `Status.OK`, or else there are no segments and the criterion is NaN, with a
            gradient of zero.
    """

    breaks: Int[Array, "*batch keep"]
    n_breaks: Int[Array, "*batch"]
    orders: Int[Array, "*batch keep+1"]
    params: dict[str, Float[Array, "*batch keep+1"]]
    criterion: Float[Array, "*batch"]
    status: Int[Array, "*batch"]


def segment(
    y: Float[ArrayLike, "n *channel"],
    model: Model | None = None,
    keep: int = 10,
    *,
    min_size: int | None = None,
    n_breaks: int | None = None,
    max_breaks: int | None = None,
    penalty: Float[ArrayLike, ""] | None = None,
    exog: Float[ArrayLike, "n *covariate"] | None = None,
) -> Segments:
    """What `jaxseg.segment` finds, as a JAX function.

    It computes in float64 whatever JAX's setting, and answers in the dtype of `y`. The criterion
    and the parameters are differentiable in `y`, `exog` and `penalty`, with the breaks and the
    orders held fixed.

    Args:
        y: One series. Use `jax.vmap` for several.
        model: `AR`, `VAR` with the full likelihood, `MeanShift` with a given rho, or a
            `CostModel`. By default `AR()`, and `Auto` stands for its `AR`.
        keep: How many of the earliest breaks to return. It does not limit the search.
        min_size: The least length of a segment, as for `jaxseg.segment`.
        n_breaks: Exactly this many breaks.
        max_breaks: At most this many.
        penalty: The price of a break, in place of the model's own. It may be traced.
        exog: Covariates, with a row for each observation.
    """
    keywords = n_breaks, max_breaks, penalty
    data, price, setting = settled(y, model, min_size, exog, LONGEST_EXACT, *keywords)
    searchable(setting)
    setting.rules.check_room()
    if (room := MOST_CELLS // setting.rules.length) < chained_lanes(setting.rules):
        raise ValueError(
            f"a search for a set number of breaks in {len(data.y):,} points takes at most "
            f"{room // 4 * 4 - 1} of them; use penalty= instead"
        )
    return _segment(data, price, setting, whole_number("keep", keep, 0), _has_kernel())


def fit(
    y: Float[ArrayLike, "n *channel"],
    breaks: Int[ArrayLike, " keep"],
    model: Model | None = None,
    *,
    min_size: int | None = None,
    penalty: Float[ArrayLike, ""] | None = None,
    exog: Float[ArrayLike, "n *covariate"] | None = None,
    calibration: float | None = None,
) -> Segments:
    """The criterion and the parameters at given breaks, differentiable in the data.

    A model that is fitted by gradient is differentiated implicitly, at its optimum. Breaks that
    do not ascend, or leave a segment under `min_size`, give the status `INFEASIBLE`.

    Args:
        y: One series.
        breaks: Ascending, and padded at the end with -1 if need be. They may be traced.
        model: One that `segment` takes, a `DensityModel` or a pairwise one. By default `AR()`.
        min_size: As for `segment`. It also limits the order of a short segment.
        penalty: As for `segment`.
        exog: As for `segment`.
        calibration: What a pairwise log-likelihood is divided by, such as a result's
            `shared["calibration"]`. By default the number of pairs that an observation is in.
    """
    data, price, setting = settled(y, model, min_size, exog, LONGEST_EXACT, penalty=penalty)
    if calibration is not None:
        traced = setting.traced.calibrated(between("calibration", calibration, 0, np.inf))
        setting = setting._replace(traced=traced)
    given = jnp.asarray(breaks)
    if given.ndim != 1 or (given.size and not jnp.issubdtype(given.dtype, jnp.integer)):
        raise ValueError(f"breaks must be a list of whole positions, not {breaks!r:.60}")
    return _fit(data, price, given.astype(jnp.int32), setting)


def _has_kernel() -> bool:
    """For the parts of a program that run on a CPU, which need not be JAX's default."""
    if wanted_engine() == "native":
        # This raises if the kernel is not there.
        engine()
    return wanted_engine() != "jax" and native.runs_unwatched()


@functools.partial(jax.jit, static_argnums=(2, 3, 4))
def _segment(data: Data, price: Array, setting: Setting, keep: int, has_kernel: bool) -> Segments:
    rules, traced = setting.rules, searchable(setting)
    breaks, found = jnp.zeros(0, jnp.int32), jnp.array(True)
    if not rules.is_unbroken:
        leaves, structure = jax.tree.flatten(lax.stop_gradient((data, price)))
        use_kernel = has_kernel and traced.costing.kernel() is not None

        def search(platform: str, *leaves: Array) -> tuple[Array, Array]:
            searcher = TracedSearch(traced.costing, rules, platform, use_kernel)
            inputs = jax.tree.unflatten(structure, with_equal_rows(leaves))
            return _Rows(traced, rules, searcher, *inputs).best()

        shapes = ((room_for_breaks(rules),), np.int32), ((), bool)
        results = [jax.ShapeDtypeStruct(*shape) for shape in shapes]
        limit = functools.partial(most_rows, rules, use_kernel=use_kernel)
        breaks, found = Sealed(search, results, limit).once(*leaves)
    return _described(
        data, price, breaks, jnp.where(found, 0, Status.NON_FINITE.value), setting, keep
    )


@functools.partial(jax.jit, static_argnums=3)
def _fit(data: Data, price: Array, breaks: Array, setting: Setting) -> Segments:
    rules = setting.rules
    starts, stops = Edges.of(breaks, rules.n)
    is_long = stops - jnp.maximum(starts, rules.initial_values) >= rules.min_size
    is_padding = jnp.pad(breaks == -1, (1, 0))
    allowed = jnp.where(is_padding, stops == rules.n, is_long).all() & (breaks >= -1).all()
    status = jnp.where(allowed, 0, Status.INFEASIBLE.value)
    return _described(data, price, jnp.where(allowed, breaks, -1), status, setting, len(breaks))


class _Rows:
    """The search of a chunk of series."""

    def __init__(
        self, traced: Searchable, rules: Rules, search: TracedSearch, data: Data, price: Array
    ) -> None:
        self.traced, self.rules, self.search = traced, rules, search
        self.data, self.usable = each_row(cleaned)(data)
        self.price = (
            price if rules.penalty is not None else jnp.full_like(price, rules.price.per_break)
        )

    def best(self) -> tuple[Int[Array, "row most"], Bool[Array, " row"]]:
        series = each_row(self.traced.prepared)(self.data)
        if not self.traced.shares:
            return self.search.best(series, self.price, self.usable)
        if not self.traced.has_two_starts:
            breaks, criteria = self._settled(self.search.best(series, self.price, self.usable)[0])
            return breaks, criteria < jnp.inf
        # Missed breaks inflate what is shared, which hides more, so begin with too many breaks.
        # False ones can sustain each other likewise, so begin with none as well.
        eager, _ = self.search.best(series, self.price / 2, self.usable)
        breaks, criteria = lax.map(self._settled, jnp.stack([eager, jnp.full_like(eager, -1)]))
        better = jnp.where((criteria[1] < criteria[0])[:, None], breaks[1], breaks[0])
        return better, criteria.min(axis=0) < jnp.inf

    def _settled(self, breaks: Array) -> tuple[Array, Float[Array, " row"]]:
        """Estimate what is shared and search in turn, until the breaks stay."""

        def prepared(data: Data, breaks: Array) -> Any:
            return self.traced.prepared(data, Edges.of(breaks, self.rules.n))

        def criterion(data: Data, price: Array, breaks: Array) -> Array:
            edges = Edges.of(breaks, self.rules.n)
            return _criterion(self.traced.fit(data, edges), edges, price, self.rules)

        def again(state: _Round) -> _Round:
            series = each_row(prepared)(self.data, state.breaks)
            breaks, found = self.search.best(series, self.price, state.moving)
            return _Round(
                jnp.where(found[:, None], breaks, state.breaks),
                found & (breaks != state.breaks).any(axis=1),
                jnp.where(state.moving, found, state.found),
                state.number + 1,
            )

        def unfinished(state: _Round) -> Array:
            return state.moving.any() & (state.number < _MOST_ROUNDS)

        last = lax.while_loop(unfinished, again, _Round(breaks, self.usable, self.usable, 0))
        criteria = each_row(criterion)(self.data, self.price, last.breaks)
        return last.breaks, jnp.where(last.found & ~jnp.isnan(criteria), criteria, jnp.inf)


class _Round(NamedTuple):
    breaks: Int[Array, "row most"]
    moving: Bool[Array, " row"]
    found: Bool[Array, " row"]
    number: Any


def _criterion(fits: Fits, edges: Edges, price: Array, rules: Rules) -> Float[Array, ""]:
    m, own = edges.used.sum() - 1.0, rules.price
    total = jnp.where(edges.used, fits.costs, 0).sum() + fits.common
    if rules.penalty is not None:
        return total + m * price
    return total + own.constant + m * own.per_break + jnp.log(jnp.maximum(m, 1))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _fitted(traced: Traced, data: Data, edges: Edges) -> Fits:
    """A fit that fails has no gradient. Its NaN would spoil all that a batch shares."""
    return traced.fit(data, edges)


@_fitted.defjvp
def _fitted_derivative(traced: Traced, primals: tuple, steps: tuple) -> tuple[Fits, Fits]:
    data, edges = primals
    fits, linear = jax.linearize(lambda data: traced.fit(data, edges), data)
    is_sound = jnp.isfinite(jnp.where(edges.used, fits.costs, 0).sum())
    return fits, linear(jax.tree.map(lambda step: jnp.where(is_sound, step, 0), steps[0]))


def _described(
    data: Data, price: Array, breaks: Array, status: Array, setting: Setting, keep: int
) -> Segments:
    rules, traced = setting.rules, setting.traced

    def describe(data: Data, price: Array, breaks: Array, status: Array) -> Segments:
        (data, is_finite), edges = cleaned(data), Edges.of(breaks, rules.n)
        fits = _fitted(traced, data, edges)
        criterion = _criterion(fits, edges, price, rules)
        for fault, cause in [
            ((status == 0) & ~jnp.isfinite(criterion), Status.NON_FINITE),
            ((criterion == -jnp.inf) | traced.is_degenerate(data), Status.DEGENERATE),
            (~(is_finite & jnp.isfinite(price) & (price >= 0)), Status.NON_FINITE),
        ]:
            status = jnp.where(fault, cause.value, status)
        used = edges.used & (status == 0)

        def kept(field: Array, padding: int) -> Array:
            field = jnp.where(used, field, padding)[: keep + 1]
            return jnp.pad(field, (0, keep + 1 - len(field)), constant_values=padding)

        return Segments(
            breaks=kept(edges.starts, -1)[1:],
            n_breaks=used[1:].sum(dtype=jnp.int32),
            orders=kept(fits.orders, -1).astype(jnp.int32),
            params={name: kept(fits.params[:, j], 0) for j, name in enumerate(setting.names)},
            criterion=jnp.where(status == 0, criterion, jnp.nan),
            status=status.astype(jnp.int32),
        )

    return in_float64(describe, data, price, breaks, status, dtype=data.y.dtype)
