"""Labels and gaps."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxseg as js
from tests.designs import sample

Y = sample("flips")
RNG = np.random.default_rng(0)
IRREGULAR = pd.Timestamp("2020", tz="Asia/Tokyo") + pd.to_timedelta(
    RNG.integers(1, 90, 1200).cumsum(), "h"
)
KEPT = np.sort(RNG.choice(np.arange(3, 1190), 1024, replace=False))
GAPPED = pd.Series(Y, IRREGULAR[KEPT], name="load").reindex(IRREGULAR)


@pytest.mark.parametrize("model", [js.AR(), js.MeanShift(), js.VAR(1)])
def test_skipping_gaps_keeps_the_original_positions(model):
    y = Y + 4 * (np.arange(1024) > 800)
    gapped = pd.Series(y, IRREGULAR[KEPT]).reindex(IRREGULAR)
    whole, result = js.segment(y, model), js.segment(gapped, model, missing="skip")
    assert whole.n_breaks
    assert (result.n, result.criterion) == (1024, whole.criterion)
    assert result.breaks.tolist() == KEPT[whole.breaks].tolist()
    assert result.dates.equals(IRREGULAR[result.breaks])
    np.testing.assert_array_equal(result.confint(), KEPT[whole.confint()])
    np.testing.assert_array_equal(result.residuals[KEPT], whole.residuals)
    assert np.isnan(np.delete(result.residuals, KEPT, axis=0)).all()
    table = result.to_frame()
    assert [*table["start"], 1200] == [0, *table["stop"]]
    for name in ("first", "last", "first_low", "first_high"):
        assert table[name].isin(IRREGULAR[KEPT]).all()


def test_a_batch_and_a_test_skip_gaps_too():
    results = js.segment_batch(GAPPED.to_frame().assign(empty=np.nan), missing="skip")
    assert results.status.tolist() == [js.Status.OK, js.Status.EMPTY]
    assert results[0].summary() == js.segment(GAPPED, missing="skip").summary()
    assert results.breaks[0].tolist() == KEPT[js.segment(Y).breaks].tolist()
    test = js.change_test(GAPPED, 1, method="limit", missing="skip")
    assert test.date == IRREGULAR[KEPT[js.change_test(Y, 1, method="limit").location]]


def test_a_trend_keeps_time_across_a_gap():
    y = 0.5 * np.arange(600) + RNG.standard_normal(600)
    y[200:330] = np.nan
    result = js.segment(y, js.AR(0, trend="ct"), missing="skip")
    assert result.n_breaks == 0
    assert result.segments[0].params["trend"] == pytest.approx(0.5, abs=0.002)


def test_infinity_is_not_a_gap():
    with pytest.raises(ValueError, match="infinity at position 2"):
        js.segment([1, np.nan, np.inf, 2], missing="skip")


def test_polars_input():
    expected = js.segment(GAPPED, missing="skip")
    table = pl.from_pandas(GAPPED.rename_axis("when").reset_index())
    result = js.segment(table, missing="skip")
    assert result.dates.tolist() == expected.dates.tolist()
    assert result.summary() == expected.summary()
    assert js.segment(table["load"], missing="skip").breaks.tolist() == expected.breaks.tolist()
    assert js.segment_batch(table, missing="skip")[0].summary() == expected.summary()
    with pytest.raises(ValueError, match=r"collect\(\)"):
        js.segment(table.lazy())
