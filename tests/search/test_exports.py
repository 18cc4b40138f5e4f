"""Every compiled function lowers for CUDA. That shows that it can run there, and no more."""

import ast
import functools
import importlib
import inspect
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxseg as js
from jaxseg._api import checking
from jaxseg._contract.series import Shape
from jaxseg._families.autoregression.likelihood import Autoregression
from jaxseg._families.autoregression.piece_costs import PieceCosting
from jaxseg._families.gradient.costs import TableCosting
from jaxseg._families.levels.costs import LevelCosting
from jaxseg._families.levels.line_costs import LineCosting
from jaxseg._families.rates.costs import DevianceCosting
from jaxseg._forks import float64
from jaxseg._models import density
from jaxseg._models.cost_model import Summed
from jaxseg._models.counts import RateCosting
from jaxseg._search.costs import Costing
from jaxseg._search.engine import sweep
from jaxseg._search.problem import Plan, Problem
from tests.example_models import Laplace, Waits
from tests.families.test_pairwise import pair_data
from tests.search.test_devices import assert_exports_for_cuda

PACKAGE = Path(js.__file__).parent
Y = np.random.default_rng(0).exponential(size=(120, 2))
SUMS, LENGTHS = np.ones((8, 1)), np.ones(8)
REGRESSION = js.VAR(1, likelihood="full")._settle(Shape(200, 2), None)[1]
DESIGNS = ("arma", "var", "sv")

# A costing, the shapes of one row of its values and of its constants, and the rest of its plan.
SWEEPS = [
    (Autoregression(1, False), (), (), {"step": 4}),
    (Autoregression(1, True), (), (), {"chained": True}),
    (REGRESSION, (2,), (2,), {}),
    (PieceCosting(1, True), (4,), (16,), {}),
    (LineCosting(), (4,), (16,), {}),
    (LevelCosting(1, True), (3,), (), {}),
    (DevianceCosting(), (5,), (2,), {}),
    (RateCosting(), (4,), (2,), {}),
    (Waits()._costing(), (1,), (2,), {}),
    (Summed(Waits()).traced(10).dense_costing, (2,), (), {}),
    (TableCosting(16, True), (32,), (2, 16), {}),
]


def scan(function):
    bounds = np.array([[120, 120], [9, 9], [110, 110]])
    return [
        (functools.partial(function, orders=(1, 2), kind=kind), Y, Y[:, :1, None], *bounds)
        for kind in ("coefficients", "gaussian", "studentised")
    ]


def fit(function):
    data = density._Data(js.GARCH(), Y[:, 0])
    family, size = data.choices[0].family, len(js.GARCH().names)
    weights = np.ones((2, len(data.constants[0])))
    arguments = weights, np.zeros((2, size)), np.eye(size), data.constants, 5
    return [(functools.partial(function, family), *arguments)]


def terms(function):
    data = density._Data(js.ARMA(1, 1), Y[:, 0])
    thetas = np.zeros((2, len(data.constants.origin)))
    return [(functools.partial(function, data.choices[0].family), data.constants, thetas)]


def pair_weights(function):
    data = pair_data(js.VMA(1), Y)
    natural = np.ones(len(data.pairs.family.names()))
    return [(functools.partial(function, data.pairs.family), natural, data.constants)]


def simulations(_):
    designs = [js.simulate.design(name) for name in DESIGNS]
    return [(lambda seed, one=one: one.sample(jax.random.key(seed), 2), 0) for one in designs]


def observations(function):
    def observed(seed, paths):
        keys = jax.random.split(jax.random.key(seed), len(paths))
        return function(lambda key, path: jax.random.exponential(key, path.shape), keys, paths)

    return [(observed, 0, Y.T)]


def given(*arguments, static=()):
    return lambda function: [(functools.partial(function, *static), *arguments)]


def in_core(program):
    """A caller's program of a series, batched. Only float32 could be rounded to TF32."""
    return lambda _: [(jax.vmap(program), Y.T.astype(np.float32))]


def lazy(y):
    return js.core.lazy_costs(y, js.AR(1))


def matrix(y):
    return js.core.cost_matrix(y, js.AR(1, estimator="yw"))


def drawn(y):
    return js.core.sample_partition(jax.random.key(0), matrix(y), 7.0)


BITS, Z = np.ones((120, 8), np.uint32), Y[:, 0]
# For each compiled function, calls of it: a function of arrays, and then those arrays.
CALLS = {
    "_api.checking._built": given(Z, 0.1, np.int32(20), static=[Autoregression(1, False)]),
    "_inference.likelihood_ratio.scan": scan,
    "_inference.likelihood_ratio.resample": given(BITS, Z, Z, Z, np.ones(2), np.array([2, 120])),
    "_models.density._compiled": given(np.ones(1), Z, static=[Laplace(), "log_density"]),
    "_models.density._terms": terms,
    "_families.gradient.optimiser.minimise_together": fit,
    "_families.pairwise.likelihood._weights": pair_weights,
    "_models.shapes.neighbours._tile": given(np.ones((8, 16)), np.ones((16, 64))),
    "_models.shapes.search._partition": given(np.ones((9, 9)), 3.0),
    "_models.cost_model._estimates": given(SUMS, LENGTHS, static=[Waits()]),
    "_models.cost_model._losses": given(SUMS, LENGTHS, static=[Waits()._costing()]),
    "_study.task._keys": lambda function: [
        (lambda *given: jax.random.normal(function(*given)[0]), 0, np.arange(4, dtype=np.uint32))
    ],
    "core._costs._lazy": in_core(lazy),
    "core._costs._matrix": in_core(matrix),
    "core._hard._partition": in_core(lambda y: js.core.partition(lazy(y), 7.0)),
    "core._hard._partition_by_count": in_core(lambda y: js.core.partition_by_count(matrix(y), 2)),
    "core._soft._soft_partition": in_core(
        jax.grad(lambda y: js.core.soft_partition(lazy(y), 7.0).value)
    ),
    "core._soft._sample_partition": in_core(drawn),
    "core._segment._segment": in_core(jax.grad(lambda y: js.core.segment(y, js.AR(1)).criterion)),
    "core._segment._fit": in_core(
        jax.grad(lambda y: js.core.fit(y, [60], Laplace()).params["scale"][0])
    ),
    "simulate._design._draw": simulations,
    "simulate._design._observed": observations,
}
# These compile a function of their own making, and have the tests below.
MAKERS = {"_search.engine.lowered", "_api.checking._matrix", "_api.checking._bounds"}
# These compile parts of core's functions.
MAKERS |= {"_search.sealed.in_float64", "_search.sealed._run"}


def assert_exports(function, *arguments):
    with float64():
        return assert_exports_for_cuda(lambda *given: jax.tree.leaves(function(*given)), *arguments)


@pytest.mark.parametrize("name", CALLS)
def test_a_compiled_function_exports(name):
    module, _, attribute = name.rpartition(".")
    function = getattr(importlib.import_module(f"jaxseg.{module}"), attribute)
    with float64():
        calls = CALLS[name](function)
    for call in calls:
        assert f"jit({function.__name__})" in assert_exports(*call)


@pytest.mark.parametrize("case", SWEEPS, ids=lambda case: type(case[0]).__name__)
def test_a_sweep_exports(case):
    costing, values, constants, settings = case
    counts = np.ones(2, np.int32)
    arrays = np.ones((2, 256, *values)), np.ones((2, *constants))
    whole = functools.partial(
        sweep.whole, plan=Plan(costing, **settings), tiling=sweep.tiling("gpu", 20)
    )
    assert_exports(whole, Problem(*arrays, counts, counts, np.ones((2, 4))))


def test_the_costs_that_check_model_compiles_export():
    def costs_and_bounds(z, starts, stops):
        costs = checking._built(Autoregression(1, False), z, z[0], starts[0])
        return costs.exact(starts, stops), costs.bound(starts, stops, stops)

    assert_exports(costs_and_bounds, Z, *np.ones((2, 8), np.int32))


def compiled_functions():
    """Each statement at the top of a module that mentions a `jit`, by what it defines."""
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")
        source = path.read_text()
        for statement in ast.parse(source).body if "jit" in source else ():
            used = {getattr(node, "attr", getattr(node, "id", "")) for node in ast.walk(statement)}
            if used & {"jit", "filter_jit"}:
                name = getattr(statement, "name", None) or statement.targets[0].id
                yield f"{module}.{name}"


def test_no_compiled_function_is_left_out():
    assert set(compiled_functions()) == set(CALLS) | MAKERS, "give each an entry in CALLS"


def test_no_cost_is_left_out():
    def kinds(base):
        return {base}.union(*map(kinds, base.__subclasses__()))

    for name in js.__all__:
        getattr(js, name)
    ours = {kind for kind in kinds(Costing) if kind.__module__.startswith("jaxseg.")}
    assert {kind for kind in ours if not inspect.isabstract(kind)} == {type(c[0]) for c in SWEEPS}
