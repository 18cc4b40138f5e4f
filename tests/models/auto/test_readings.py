"""Rates that are read from a limit other than zero, or from the increments of a total."""

import numpy as np
import pytest

import jaxseg as js

TIMES = np.arange(400)
LATE = TIMES >= 240


def losses(rng, size=1):
    return size * rng.exponential(2, 400) * (rng.random(400) < 0.3)


@pytest.mark.parametrize(("base", "sign"), [(100, -1), (7, 1)])
def test_a_mass_may_lie_at_either_limit(base, sign):
    rng = np.random.default_rng(0)
    r = js.segment(base + sign * losses(rng))
    assert (r.n_breaks, f"often {base}" in r.description) == (0, True)
    r = js.segment(base + sign * losses(rng, 1 + 5 * LATE))
    assert r.breaks.tolist() == pytest.approx([240], abs=20)
    assert (sign * (np.asarray(r.to_design().sample(0)) - base)).min() == 0


@pytest.mark.parametrize("unit", [1, -0.1])
def test_a_counter_breaks_only_where_its_rate_does(unit, tmp_path):
    rng = np.random.default_rng(0)
    assert js.segment(50 + unit * rng.poisson(0.1, 400).cumsum()).n_breaks == 0
    y = 50 + unit * rng.poisson(0.2 + 0.8 * LATE).cumsum()
    r = js.segment(y)
    assert r.breaks.tolist() == pytest.approx([240], abs=15)
    (change,) = r.changes().to_dict("records")
    assert (change["rate_before"], change["rate_after"]) == pytest.approx(
        (0.2 * unit, unit), rel=0.4
    )
    assert np.asarray(r.to_design().sample(0))[-1] == pytest.approx(y[-1], abs=60 * abs(unit))
    r.save(tmp_path / "r.json")
    assert js.load(tmp_path / "r.json").summary() == r.summary()


def test_a_staircase_a_ramp_and_a_rounded_line_are_no_counters():
    assert js.segment(np.arange(16.0).repeat(25) ** 2).n_breaks == 15
    assert "total" not in js.segment(np.clip(TIMES - 200, 0, 20)).description
    assert "total" not in js.segment(np.floor(0.3 * TIMES)).description


def test_a_growth_does_not_hide_a_step_in_rare_counts():
    y = np.random.default_rng(1).poisson(0.1 + 0.4 * (TIMES >= 250))
    assert js.segment(y).n_breaks == 1


def test_rounded_timings_are_not_called_counts():
    y = np.random.default_rng(0).poisson(8, 400) / 100
    assert "multiples of 0.01" in js.segment(y).description
