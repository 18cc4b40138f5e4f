"""Awkward input gets the right answer, and bad input an error that names the cause."""

from decimal import Decimal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxseg as js
from tests.designs import is_correct, sample

Y = sample("flips")
NOISE = np.random.default_rng(0).standard_normal(1000)
TIME = np.arange(1000.0)


@pytest.mark.parametrize("estimator", ["ls", "yw"])
@pytest.mark.parametrize(
    ("scale", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e9), (-3, 7), (1e-250, 0), (1e250, 0)]
)
def test_units_and_offset_do_not_matter(engine, estimator, scale, offset):
    model = js.AR(estimator=estimator)
    plain, moved = js.segment(Y, model), js.segment(Y * scale + offset, model)
    assert plain.n_breaks == 2
    assert moved.breaks.tolist() == plain.breaks.tolist()
    assert moved.orders.tolist() == plain.orders.tolist()
    explained = len(Y) - 10 * (estimator == "ls")
    shift = explained * np.log(abs(scale))
    assert moved.criterion == pytest.approx(plain.criterion + shift, abs=1e-4)
    assert np.isfinite([segment.stderr["intercept"] for segment in moved.segments]).all()


def test_units_do_not_break_ties_differently():
    counts = np.random.default_rng(0).poisson(np.repeat([0.2, 1.5, 0.05], 100), (50, 300))
    expected = js.segment_batch(counts).breaks
    for scale, offset in [(1e-9, 0), (1e9, 0), (0.1, 3), (1, 1e9)]:
        np.testing.assert_array_equal(js.segment_batch(counts * scale + offset).breaks, expected)


@pytest.mark.parametrize(
    "convert",
    [
        list,
        tuple,
        lambda y: y.astype(np.int32),
        lambda y: y.astype(np.float32),
        lambda y: y.astype(">f8"),
        lambda y: np.repeat(y, 2)[::2],
        lambda y: y[:, None],
        lambda y: [Decimal(value) for value in y],
        jnp.asarray,
        np.ma.array,
        pd.Series,
        pd.DataFrame,
        lambda y: pd.Series(y).astype("Int64"),
    ],
)
def test_every_container_gives_the_same_answer(convert):
    whole = np.round(1000 * Y)
    expected, result = js.segment(whole), js.segment(convert(whole))
    assert result.breaks.tolist() == expected.breaks.tolist()
    assert result.criterion == expected.criterion


@pytest.mark.parametrize("estimator", ["ls", "yw"])
@pytest.mark.parametrize(
    "y", [np.zeros(500), np.full(500, 0.1), [7] * 9, [1.0], [1, 2], NOISE[:19]]
)
def test_nothing_to_split(y, estimator):
    for model in (js.AR(estimator=estimator), js.AR(10, estimator)):
        result = js.segment(y, model)
        assert result.breaks.tolist() == []
        assert np.isfinite(result.criterion)
        assert np.isfinite(result.to_frame().to_numpy()).all()
        assert "no break" in result.summary()


def test_min_size_beyond_the_series():
    assert js.segment(Y, min_size=5000).n_breaks == 0


@pytest.mark.parametrize(
    "y",
    [
        TIME,
        0.1 * TIME + 1e6,
        TIME**2,
        np.sin(0.3 * TIME),
        np.sin(2 * np.pi * TIME / 20),
        np.sin(0.02 * TIME).astype(np.float32),
        np.round(np.sin(0.3 * TIME), 4),
        np.sin(0.3 * TIME) + np.sin(0.05 * TIME),
        (-1) ** TIME,
        TIME % 7,
        np.zeros(1000),
    ],
)
def test_an_exact_pattern_has_no_break(engine, y):
    # The default would compile a sweep in plain JAX for each description that it tries.
    assert engine == "jax" or js.segment(y).n_breaks == 0
    result = js.segment(y, js.AR())
    assert result.breaks.tolist() == []
    assert np.isfinite(result.criterion)


def test_a_flat_stretch_is_one_segment(engine):
    result = js.segment(np.where((TIME >= 400) & (TIME < 600), 0.5, NOISE), js.AR())
    # Spare lags can predict a point or two before the stretch perfectly as well.
    assert result.breaks.tolist() in ([398, 600], [399, 600], [400, 600])
    assert [segment.at_floor for segment in result.segments] == [False, True, False]
    assert "floor" in result.summary()


def test_clean_steps_are_found():
    assert js.segment(np.repeat([0, 5, 2, 3], 100)).breaks.tolist() == [100, 200, 300]


@pytest.mark.parametrize("rate", [0.01, 0.05, 0.2, 0.5, 1, 3])
def test_counts_with_ties_get_no_shower_of_breaks(rate):
    results = js.segment_batch(np.random.default_rng(0).poisson(rate, (100, 1000)))
    assert np.isfinite(results.criterion).all()
    assert results.n_breaks.mean() < 1


def test_a_wild_value_does_not_hide_the_rest():
    y = Y.copy()
    y[900] = 1e8
    assert is_correct("flips", js.segment(y).breaks[:2])


@pytest.mark.parametrize("start", [10, 300, 980])
def test_a_segment_of_exactly_min_size_is_found(engine, start):
    y = NOISE.copy()
    y[start : start + 20] = 30 + 0.01 * y[start : start + 20]
    assert js.segment(y, js.AR()).breaks.tolist()[:2] == [
        b for b in (start, start + 20) if 10 < b < 1000
    ]


def with_value(position, value):
    y = NOISE.astype(object)
    y[position] = value
    return y.tolist()


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (with_value(17, np.nan), "NaN at position 17; drop or fill"),
        (with_value(5, -np.inf), "infinity at position 5"),
        (with_value(5, None), "NaN at position 5"),
        (with_value(5, 10**400), "infinity at position 5"),
        (with_value(5, 1e308), "position 5 .* rescale"),
        (with_value(8, "n/a"), "text at position 8 .'n/a'"),
        (pd.Series([1, pd.NA, 3], ["a", "b", "c"], "Int64"), r"NaN at position 1 \(label b\)"),
        (np.ma.masked_equal([1, 2, -99], -99), "NaN at position 2"),
        ([], "empty"),
        (pd.DataFrame(), "empty"),
        ("flow.csv", "text.*read a file"),
        (["1", "2"], "text at position 0"),
        (3.0, "single float"),
        (None, "single NoneType"),
        ({"a": 1}, "single dict"),
        (np.zeros((3, 50)), "looks transposed"),
        (np.zeros((5, 1, 1)), "shape"),
        ([[1, 2], [3]], "unequal lengths"),
        (NOISE + 1j, "complex128"),
        (np.arange(9).astype("M8[D]"), "datetime64"),
        (np.broadcast_to(0.0, 2_000_001), "2,000,001 points.*step=100"),
        (np.broadcast_to(0.0, 10**10), "limit is 20,000,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_series_is_refused(y, message):
    with pytest.raises(ValueError, match=message):
        js.segment(y)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n_breaks": 49, "model": js.AR()}, "n_breaks=49 is impossible.*at most 48 breaks; lower"),
        ({"n_breaks": 333}, "n_breaks=333 is impossible.*at most 332 breaks; lower"),
        ({"n_breaks": -1}, "n_breaks must be a whole number of at least 0"),
        ({"n_breaks": 1.5}, "n_breaks must be a whole"),
        ({"n_breaks": True}, "n_breaks must be a whole"),
        ({"n_breaks": 3, "max_breaks": 2}, "above max_breaks"),
        ({"min_size": 1}, "min_size must be a whole number of at least 2"),
        ({"penalty": np.nan}, "penalty must be a finite"),
        ({"penalty": -1}, "penalty must be a finite"),
        ({"penalty": "bic"}, "penalty must be a finite"),
        ({"step": 0}, "step must be"),
        ({"step": 400}, "step=400 leaves no room"),
        ({"model": "ar"}, r"such as jaxseg.AR\(\)"),
        ({"model": js.AR}, r"such as jaxseg.AR\(\)"),
    ],
)
def test_a_bad_argument_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        js.segment(NOISE, **keywords)


def test_the_extremes_of_each_argument():
    assert np.diff(js.segment(NOISE, js.AR(), n_breaks=48).breaks).min() == 20
    assert js.segment(Y, penalty=1e300).n_breaks == 0
    assert js.segment(Y, js.AR(), max_breaks=10**9).n_breaks == 2
    assert js.segment(Y, js.AR(32)).n_breaks == 2


def test_a_set_count_too_large_to_hold_is_refused():
    y = np.tile(Y, 50)
    with pytest.raises(ValueError, match=r"takes at most 975 .* penalty="):
        js.segment(y, js.AR(), n_breaks=2000)


@pytest.mark.parametrize("arguments", [(-1,), (33,), (2.0,), (2, "ml")])
def test_a_bad_model_is_refused(arguments):
    with pytest.raises(ValueError, match=r"max_order must|estimator must"):
        js.AR(*arguments)


def test_under_jit_the_error_names_core():
    with pytest.raises(ValueError, match=r"jaxseg\.core"):
        jax.jit(js.segment)(Y)
