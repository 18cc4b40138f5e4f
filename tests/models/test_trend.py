"""`Trend` against dense generalised least squares, enumeration and simulation."""

import itertools

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from statsmodels.api import GLS
from statsmodels.tsa.arima_process import arma_acovf

import jaxseg as js
from jaxseg._cli.main import run
from jaxseg._families.hinges.noise import coefficients, whitener
from jaxseg._families.hinges.search import BrokenLine, Hinges
from jaxseg._models.trend import likelihood

RNG = np.random.default_rng
T = np.arange(200)
TREND = js.Trend()


def noise(rng, phi, *shape):
    return lfilter([1], [1, -phi], rng.normal(size=(*shape[:-1], shape[-1] + 30)))[..., 30:]


def design(times, breaks):
    hinges = (np.maximum(times - times[at], 0) for at in breaks)
    return np.column_stack([np.ones(len(times)), times, *hinges])


def covariance(phi, times):
    return toeplitz(arma_acovf(np.r_[1, -np.array(phi)], [1], times[-1] + 1))[np.ix_(times, times)]


BENT = 0.05 * T + 0.2 * np.maximum(T - 120, 0)
Y = BENT + noise(RNG(0), 0.6, 200)


def test_a_kink_in_twelve_values():
    t = np.arange(12)
    y = 12 + t + 8 * np.maximum(t - 5, 0) + 0.1 * RNG(0).normal(size=(20, 12))
    for result in js.segment_batch(y, TREND):
        assert result.breaks.tolist() == [5]
        assert result.slopes == pytest.approx([1, 9], abs=0.1)


@pytest.mark.parametrize(("phi", "most"), [(0.7, 0.1), (1.0, 0.3)])
def test_a_straight_line_seldom_has_a_break(phi, most):
    batch = js.segment_batch(0.1 * T + noise(RNG(0), phi, 40, 200), TREND)
    assert np.mean(batch.n_breaks > 0) <= most


@pytest.mark.parametrize(
    ("partials", "times"),
    [((), T[:30]), ((0.8, -0.4, 0.3), T[:30]), ((0.9,), np.r_[0:9, 14, 17:30, 60:67])],
)
def test_every_move_is_scored_as_a_new_fit_would(partials, times):
    y, sigma = RNG(0).normal(size=30), covariance(coefficients(partials), times)
    whiten = whitener(partials, 1.0 * times)
    line = BrokenLine(Hinges(y, 1.0 * times, whiten), (8, 20))

    def rss(*breaks):
        return GLS(y, design(times, breaks), sigma).fit().ssr

    free = [at for at in range(1, 29) if at not in (8, 20)]
    assert whiten.nats.sum() == pytest.approx(np.linalg.slogdet(sigma)[1] / 2)
    assert line.rss == pytest.approx(rss(8, 20))
    assert line.rss + line.losses == pytest.approx([rss(20), rss(8)])
    assert line.rss - line.gains()[free] == pytest.approx([rss(8, 20, at) for at in free])
    assert rss(20) - line.regains()[free, 0] == pytest.approx([rss(at, 20) for at in free])


def test_the_search_nearly_always_finds_what_enumeration_does():
    rng, t, hits = RNG(0), T[:22], 0
    allowed = [
        breaks
        for count in range(4)
        for breaks in itertools.combinations(range(3, 20), count)
        if np.diff([0, *breaks]).min(initial=3) >= 3
    ]
    for _ in range(20):
        y = design(t, (7, 14)) @ rng.normal(size=4) + 0.5 * rng.normal(size=22)

        def nats(breaks, y=y):
            rss, count = np.linalg.lstsq(design(t, breaks), y)[1][0], len(breaks)
            freedom = 20 - 2 * count
            fit = 11 * np.log(2 * np.pi * rss / freedom) + freedom / 2
            return fit + 1.5 * np.log(22) + 1.5 * np.log(100) * count

        result = js.segment(y, js.Trend(0), max_breaks=3)
        assert result.criterion == pytest.approx(nats(result.breaks))
        hits += tuple(result.breaks) == min(allowed, key=nats)
    assert hits >= 18


@pytest.mark.parametrize("turn", [0, 50])
def test_standard_errors_are_those_of_gls_where_no_place_is_in_doubt(turn):
    y = 0.1 * T + turn * np.maximum(T - 120, 0) + noise(RNG(1), 0.7, 200)
    y[40:70] = y[150] = np.nan
    result, times = js.segment(y, js.Trend(1), missing="skip"), T[np.isfinite(y)]
    assert result.breaks.tolist() == [120] * bool(turn)
    x, sigma = design(times, times.searchsorted(result.breaks)), result.shared["sigma"]
    fit = GLS(y[times], x, covariance([result.shared["ar1"]], times)).fit()
    for number, segment in enumerate(result.segments):
        weights = {
            "slope": np.r_[0, 1, [number] * bool(turn)],
            "level": x[times == segment.start][0],
        }
        for name, row in weights.items():
            assert segment.params[name] == pytest.approx(row @ fit.params)
            error = sigma * np.sqrt(row @ fit.normalized_cov_params @ row)
            assert segment.stderr[name] == pytest.approx(error)


def test_intervals_cover():
    batch = js.segment_batch(BENT + noise(RNG(0), 0.6, 80, 200), TREND, n_breaks=1)
    covered = [
        [
            abs(segment.params["slope"] - slope) < 1.645 * segment.stderr["slope"]
            for segment, slope in zip(result.segments, (0.05, 0.25), strict=True)
        ]
        + [low <= 120 <= high for low, high in result.confint()]
        for result in batch
    ]
    assert (np.abs(np.mean(covered, axis=0) - 0.9) < 0.09).all()


def test_a_gap_is_no_bend():
    y = np.where(T // 20 == 5, np.nan, 0.5 * T + RNG(0).normal(size=200))
    result = js.segment(y, TREND, missing="skip")
    assert result.n_breaks == 0
    assert result.slopes == pytest.approx([0.5], abs=0.005)


@pytest.mark.parametrize("unit", [1e-100, -3, 1e100])
def test_units_do_not_matter(unit):
    plain, scaled = js.segment(Y, TREND), js.segment(unit * (Y + 1000), TREND)
    assert scaled.breaks.tolist() == plain.breaks.tolist()
    assert scaled.slopes / unit == pytest.approx(plain.slopes)
    assert scaled.criterion == pytest.approx(plain.criterion + 200 * np.log(abs(unit)))


@pytest.mark.parametrize(
    ("y", "breaks"), [(np.ones(50), []), (0.1 * T, []), (abs(T - 30), [30]), ([1, 2, 4], [])]
)
def test_series_without_noise(y, breaks):
    result = js.segment(y, TREND)
    assert result.breaks.tolist() == breaks
    assert result.summary()


def test_predictable_noise_with_gaps():
    rng = RNG(0)
    y = np.where(rng.random((6, 400)) < 0.1, np.nan, np.sin(np.arange(400) / 3))
    for one in y:
        assert np.isfinite(js.segment(one, TREND, missing="skip", max_breaks=3).criterion)


def test_what_a_result_gives():
    result = js.segment(Y, TREND)
    (change,), table = result.changes().itertuples(), result.by_count()
    assert change.what == "trend"
    assert [change.trend_before, change.trend_after] == pytest.approx(result.slopes)
    assert change.evidence == pytest.approx(table["excess"][0])
    assert table["criterion"][2] == result.with_breaks(2).criterion
    costs = sum(segment.cost for segment in result.segments)
    assert costs + 1.5 * np.log(200) == pytest.approx(result.criterion)
    assert not result.exact
    assert js.segment(Y, TREND, max_breaks=0).exact
    assert js.segment(Y, TREND, penalty=1e3).n_breaks == 0
    assert js.segment(Y[:30], TREND, n_breaks=9).breaks.tolist() == list(range(3, 30, 3))
    study = js.study(result.to_design(), TREND, reps=4).to_frame().set_index("metric")
    assert study["mean"]["correct"] >= 0.75


def test_limits(monkeypatch):
    with pytest.raises(ValueError, match="Trend takes at most 10,000"):
        js.segment(np.zeros(10_001), TREND)
    with pytest.raises(ValueError, match="more than the 50"):
        js.segment(Y, TREND, n_breaks=51)
    monkeypatch.setattr(likelihood, "MOST_BREAKS", 2)
    (note,) = js.segment(abs(T % 100 - 50) + 0.1 * RNG(0).normal(size=200), js.Trend(0)).notes
    assert "at most 2 breaks" in note


def test_the_command(tmp_path, capsys):
    np.savetxt(path := tmp_path / "in.csv", Y, header="y", comments="")
    assert run(["segment", str(path), "--model", "trend", "--max-order", "2"]) == 0
    assert "Trend(max_order=2)" in capsys.readouterr().out
