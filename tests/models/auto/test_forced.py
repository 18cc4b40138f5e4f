"""A season or a trend that is forced is used, or else refused or noted by name."""

import numpy as np
import pytest

import jaxseg as js

T = np.arange(600)
RNG = np.random.default_rng(0)
EVENTS = 1.0 * (RNG.random(600) < 0.1 + 0.4 * (T >= 300))
AMOUNTS = EVENTS * RNG.exponential(size=600)
SERIES = {"events": EVENTS, "amounts": AMOUNTS, "counts": RNG.poisson(3, 600)}


@pytest.mark.parametrize("name", SERIES)
def test_rates_use_a_forced_season_or_trend(name):
    assert js.segment(SERIES[name], js.Auto(season=7)).shared["period"] == 7
    assert js.segment(SERIES[name], js.Auto(trends=True)).slopes.any()


def test_events_with_a_forced_season_keep_their_break():
    result = js.segment(EVENTS, js.Auto(counts=True, season=7))
    assert result.shared["period"] == 7
    assert np.allclose(result.breaks, [300], atol=10)


@pytest.mark.parametrize("forced", [{"season": 7}, {"trends": True}])
def test_amounts_refuse_by_name(forced):
    with pytest.raises(ValueError, match=f"{next(iter(forced))} cannot be forced with counts"):
        js.segment(AMOUNTS, js.Auto(counts=True, **forced))


@pytest.mark.parametrize("periods", [(24, 168), (168, 24), (24, 12), (6, 24, 48)])
def test_periods_that_share_harmonics_are_all_kept(periods):
    noise = np.random.default_rng(0).normal(size=(6, 600))
    y = 5 * np.sin(T * np.pi / 12) + 0.2 * np.sin(T * np.pi / 6) + noise
    for result in js.segment_batch(y, js.Auto(season=periods)):
        assert [v for k, v in result.shared.items() if "period" in k] == sorted(periods)


@pytest.mark.parametrize("season", [7, True])
def test_a_season_that_cannot_be_fitted_is_noted(season):
    (note,) = js.segment(np.ones(100), js.Auto(season=season)).notes
    assert note.startswith(f"season={season} was not used")
