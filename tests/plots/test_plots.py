import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot

import jaxseg as js
from tests.designs import sample

Y = sample("flips")
DAYS = pd.date_range("2020", periods=1024)


def texts(figure):
    """What is drawn, with mathematics set as it would be."""
    with pyplot.rc_context({"svg.fonttype": "none"}):
        figure.savefig(drawing := io.StringIO(), format="svg")
    return drawing.getvalue()


def test_breaks_and_intervals_are_drawn_at_their_dates():
    result = js.segment(pd.Series(Y, DAYS))
    (ax,) = result.plot().axes
    *_, lines, bands = ax.collections
    assert [line[0, 0] for line in lines.get_segments()] == dates.date2num(result.dates).tolist()
    spans = [path.get_extents().intervalx for path in bands.get_paths()]
    np.testing.assert_allclose(spans, dates.date2num(DAYS)[result.confint()])


def test_the_spectrum_is_that_of_the_fit():
    result = js.segment(Y)
    power = result.plot("spectrum").axes[0].collections[0].get_array()
    fit = result.segments[1].params
    wave = np.exp(-2j * np.pi * 0.00125)
    assert power[0, 1] == pytest.approx(20 * np.log10(fit["sigma"] / abs(1 - fit["ar1"] * wave)))


def test_the_criterion_is_least_at_the_chosen_count():
    curve, chosen = js.segment(Y).plot("criterion").axes[0].lines
    assert np.argmin(curve.get_ydata()) == chosen.get_xdata().item() == 2


def test_a_long_series_is_thinned_and_keeps_its_extremes():
    y = np.random.default_rng(0).standard_normal(200_000)
    y[[777, 123_457]] = 9, -8
    drawn = js.segment(y, js.AR(0), n_breaks=0).plot().axes[0].lines[0].get_ydata()
    assert (len(drawn) <= 4000, drawn.max(), drawn.min()) == (True, 9, -8)


@pytest.mark.parametrize("kind", ["series", "spectrum", "residuals"])
def test_channels_gaps_and_names(kind):
    table = pd.DataFrame(sample("var", n=300, delta=0.4, channels=2), columns=["$a_b$", "b"])
    table.iloc[40:70, 0] = np.nan
    result = js.segment(table.set_axis([f"$w{i}$" for i in range(300)]), js.VAR(1), missing="skip")
    drawing = texts(result.plot(kind))
    assert "(30 missing)" in drawing
    assert (">$w0$<" if kind == "residuals" else ">$a_b$<") in drawing


@pytest.mark.parametrize("name", ["$a_b$", "<b>x</b>"])
def test_a_name_stays_text(name):
    y = pd.Series(Y[:500], name=name)
    escaped = name.replace("<", "&lt;").replace(">", "&gt;")
    for result in js.segment(y), js.segment_batch(y.to_frame()), js.change_test(y, 1, reps=19):
        assert escaped in texts(result.plot())
        html = result._repr_html_()
        assert escaped in html
        assert "<b>" not in html
        assert "mathjax_ignore" in html


@pytest.mark.parametrize("count", [3, 61])
def test_a_batch_shows_every_break(count):
    results = js.segment_batch(sample("flips", count), js.AR())
    above, below = results.plot().axes
    assert above.lines[0].get_xdata().tolist() == results.breaks[results.breaks > 0].tolist()
    assert sum(bar.get_height() for bar in below.patches) == results.n_breaks.sum()


def test_the_callers_axes_are_used():
    figure, ax = pyplot.subplots()
    assert js.segment(Y).plot(ax=ax) is figure
    with pytest.raises(ValueError, match="4 panels"):
        js.segment(Y).plot("residuals", ax=ax)


def test_spikes_are_marked():
    y = np.random.default_rng(0).standard_normal(400)
    y[[50, 300]] += 30
    (marks,) = (one for one in js.segment(y).plot().axes[0].lines if one.get_label() == "spike")
    assert marks.get_xydata().tolist() == [[50, y[50]], [300, y[300]]]


def test_of_many_breaks_the_strongest_are_labelled():
    steps = np.resize([8.0, -8.0], 30)
    steps[[4, 9, 14, 19, 24, 29]] *= 10
    y = steps.cumsum().repeat(40) + np.random.default_rng(0).standard_normal(1200)
    labels = js.segment(y, js.AR(0)).plot(level=None).axes[0].texts
    assert [one.get_text() for one in labels] == ["160", "360", "560", "760", "960", "1160"]


def test_of_many_channels_those_that_changed_are_drawn():
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((300, 12))).add_prefix("c")
    table.loc[150:, "c11"] += 8
    axes = js.segment(table).plot(level=None).axes
    assert (len(axes), axes[-1].get_ylabel()) == (8, "c11")
    is_faint = ["break in another channel" in ax.get_legend_handles_labels()[1] for ax in axes]
    assert is_faint == [True] * 7 + [False]


def level_line(ax):
    return next(one for one in ax.lines if one.get_label() == "segment level").get_ydata()


def test_a_channels_level_is_not_cut_at_anothers_break():
    table = np.random.default_rng(0).standard_normal((300, 2))
    table[150:, 1] += 8
    steady, stepped = map(level_line, js.segment(table).plot(level=None).axes)
    np.testing.assert_allclose(steady, table[:, 0].mean())
    assert stepped[-1] == pytest.approx(table[150:, 1].mean())


def test_a_drifting_autoregression_is_drawn_as_a_line():
    y = np.random.default_rng(0).normal(1, 1, 300).cumsum()
    drawn = level_line(js.segment(y, js.AR(), n_breaks=0).plot().axes[0])
    np.testing.assert_allclose(drawn, np.polyval(np.polyfit(range(300), y, 1), range(300)))


def test_a_named_models_level_is_drawn_apart_from_its_season():
    line, wave = 0.05 * np.arange(240), 3 * np.sin(np.arange(240) * np.pi / 6)
    y = line + wave + np.random.default_rng(0).normal(0, 0.1, 240)
    (ax,) = js.segment(y, js.AR(0, trend="ct", period=12)).plot().axes
    drawn = {one.get_label(): one.get_ydata() for one in ax.lines}
    np.testing.assert_allclose(drawn["segment level"], line, atol=0.1)
    np.testing.assert_allclose(drawn["with its season"], line + wave, atol=0.1)


def test_shared_slopes_are_not_fitted_again_to_a_short_segment():
    rng = np.random.default_rng(0)
    x, steps = rng.standard_normal((200, 8)), 9.0 * (np.arange(200) < 8)
    x -= x.mean(axis=0)
    y = steps + x.sum(axis=1) + rng.standard_normal(200)
    (ax,) = js.segment(y, js.MeanShift(), exog=x).plot(level=None).axes
    drawn = {one.get_label(): np.delete(one.get_ydata(), 8) for one in ax.lines[1:]}
    np.testing.assert_allclose(drawn["segment level"], steps, atol=1)
    assert np.std((y - drawn["with the covariates"])[:8]) > 0.3


def test_an_upright_label_keeps_clear_of_the_series():
    y = np.repeat([0.0, 30, 0, 30, 0], 40) + np.random.default_rng(0).standard_normal(200)
    labels = js.segment(y, js.AR(0)).plot(level=None).axes[0].texts
    assert [one.get_va() for one in labels] == ["bottom", "top", "bottom", "top"]


def test_a_huge_spike_does_not_flatten_the_series():
    y = np.random.default_rng(0).standard_normal(400)
    y[50] = 1000
    (ax,) = js.segment(y).plot().axes
    assert np.delete(y, 50).max() < ax.get_ylim()[1] < 10
    assert "spike off the scale, to 1000" in ax.get_legend_handles_labels()[1]


def test_the_band_follows_volatility_clusters():
    y = np.random.default_rng(0).standard_normal(300) * np.exp(np.sin(np.arange(300) / 15))
    (ax,) = js.segment(y, js.Auto(clusters=True), n_breaks=0).plot().axes
    x, edge = ax.collections[0].get_paths()[0].vertices.T
    recent = pd.Series(np.abs(y)).ewm(10).mean().shift().bfill()
    assert np.corrcoef(np.abs(edge), recent[x.astype(int)])[0, 1] > 0.7


def test_the_band_under_normal_scores_keeps_to_its_segment():
    y = np.random.default_rng(0).exponential(size=(8, 200)) ** 2 + 1000 * (np.arange(200) >= 90)
    for values, result in zip(y, js.segment_batch(y, js.Auto(normal_scores=True)), strict=True):
        curves = result._fit.curves()
        assert curves.high[:90].max() <= values[:90].max()
        assert curves.low[90:].min() >= values[90:].min()
