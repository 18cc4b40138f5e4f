"""The sweep in plain JAX: its split bound holds, and both of its drivers are exact."""

import functools
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxseg as js
from jaxseg._search import engine
from jaxseg._search.control import Control
from jaxseg._search.costs import GAP
from jaxseg._search.engine import sweep
from jaxseg._search.problem import CLEARANCE, Problem
from tests.example_models import Waits
from tests.search.test_split_bound import MODELS, series


class Posed(Exception):
    pass


def posed(y, model, **keywords):
    """The first sweep that `segment` asks for."""

    def interrupt(problem, plan, control):
        raise Posed(problem, plan)

    with mock.patch.object(engine, "solve", interrupt), pytest.raises(Posed) as caught:
        js.segment(y, model, **keywords)
    return caught.value.args


@functools.cache
def compiled(plan, tiling):
    def solve(problem):
        costs, program = sweep.begin(problem, plan, tiling)
        tiles = jnp.tile(jnp.array([0, 2**20], jnp.int32), (len(problem.length), 1))
        return sweep.advance(problem, costs, program, tiles, plan, tiling)

    return jax.enable_x64(True)(jax.jit(solve))


@functools.partial(jax.jit, static_argnums=0)
def slack(plan, problem, starts, cuts, stops):
    """How far each segment's cost lies above the split bound, and above the least rate's."""
    costs = plan.costing.costs(
        problem.values[0], problem.constants[0], problem.min_size[0], plan.step
    )
    exact, prices = costs.exact(starts, stops), costs.prices(stops - starts)
    split = costs.fits(starts, cuts, True) + costs.fits(cuts, stops, False) + prices
    flat = costs.least_rate * (stops - starts) + prices
    return exact - split.min(axis=0), exact - flat.min(axis=0)


@pytest.mark.parametrize("name", [*MODELS, "counts", "own"])
def test_no_segment_costs_less_than_its_two_parts(name):
    model, keywords = (MODELS | {"counts": (js.Counts(), {}), "own": (Waits(), {})})[name]
    rng, slacks = np.random.default_rng(0), []
    for y, other in zip(series(0), series(1), strict=True):
        shaped = {"var": np.column_stack([y, other]), "counts": np.rint(y**2), "own": y**2 + 0.1}
        problem, plan = posed(shaped.get(name, y)[:1000], model, **keywords)
        starts, cuts, stops = np.sort(rng.integers(0, problem.length[0] - 2 * GAP, (3, 2000)), 0)
        with jax.enable_x64(True):
            split, flat = map(np.array, slack(plan, problem, starts, cuts + GAP, stops + 2 * GAP))
        assert min(split.min(), flat.min()) > -CLEARANCE / 2
        slacks.append(np.median(split))
    # Where nothing changes, it gives away only the gain of one more fit.
    assert min(slacks) < 4


@pytest.mark.usefixtures("kernel")
@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_every_position_has_the_kernels_path(platform):
    ragged = (y[100 * i :: 2] for i, y in enumerate(series(3)))
    problems, plans = zip(*(posed(y, js.AR(1)) for y in ragged), strict=True)
    problem = Problem(*map(np.concatenate, zip(*problems, strict=True)))
    problem = problem._replace(penalty=np.round(problem.penalty * [0.25, 0.5, 0.75, 1] * 64) / 64)
    tiling = sweep.tiling(platform, int(problem.min_size.min()))._replace(anchor_above=0)
    swept = compiled(plans[0], tiling)(problem)
    assert swept.paths.size > 0
    origins = np.concatenate([part.origin for part in engine.solve(problem, plans[0], Control())])
    for found, wanted, least, length in zip(
        np.array(swept.origin), origins, problem.min_size, problem.length, strict=True
    ):
        np.testing.assert_array_equal(found[least : length + 1], wanted[least : length + 1])


@pytest.mark.parametrize("scale", [1, 0], ids=["noise", "flat"])
def test_work_is_nearly_linear_with_no_break(scale):
    y = np.random.default_rng(0).normal(size=16_000) * np.where(np.arange(16_000) < 99, 1, scale)
    problem, plan = posed(y, js.AR(1))
    solve = compiled(plan, sweep.tiling("cpu", int(problem.min_size[0])))
    short, long = (solve(problem._replace(length=problem.length // k)).turns[0] for k in (8, 1))
    assert long < 1.6 * 8 * short
