"""Models of a user's own that are known by their sums."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxseg as js
from tests.example_models import Waits


class Normal(js.CostModel):
    """One row has a loss of minus infinity, and small units make every loss negative."""

    names = ("mean", "sd")

    def statistics(self, y):
        return np.column_stack([y, y**2])

    def loss(self, sums, length):
        return length * (jnp.log(self.estimate(sums, length)[1]) + math.log(2 * math.pi) / 2 + 0.5)

    def estimate(self, sums, length):
        mean, square = sums / length
        return jnp.stack([mean, jnp.sqrt(square - mean**2)])


class Rewarded(Waits):
    """Not a maximised likelihood: a long window fits better than its parts."""

    def loss(self, sums, length):
        return super().loss(sums, length) + 3


def waits(seed, *means, each=100):
    return np.random.default_rng(seed).exponential(np.repeat(means, each))


def enumerated(y, loss, d, min_size):
    """The best criterion and breaks, from every window's own loss."""
    n, best = len(y), {(0, 0): (0.0, ())}
    for stop in range(min_size, n + 1):
        for start in range(stop - min_size + 1):
            cost = loss(y[start:stop]) + d / 2 * math.log(stop - start)
            for count in range(start // min_size + 1):
                if (start, count) in best:
                    total, path = best[start, count]
                    rival = best.get((stop, count + 1), (math.inf,))
                    best[stop, count + 1] = min(rival, (total + cost, (*path, start)))
    return min(
        (total + math.log(max(count - 1, 1)) + count * math.log(n), list(path[1:]))
        for (stop, count), (total, path) in best.items()
        if stop == n
    )


def waits_loss(y):
    return len(y) * (math.log(y.mean()) + 1)


def normal_loss(y):
    return len(y) * (math.log(2 * math.pi * y.var()) + 1) / 2


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("model", "loss", "units"),
    [
        (Waits(), waits_loss, 1e-9),
        (Normal(), normal_loss, 1e-3),
        (Rewarded(), lambda y: waits_loss(y) + 3, 1e6),
    ],
)
def test_the_optimum_is_that_of_enumeration(model, loss, units, seed):
    y = units * waits(seed, 1, 3, 0.7, 1.5, each=50)
    result = js.segment(y, model, min_size=10)
    criterion, breaks = enumerated(y, loss, len(model.names), 10)
    assert result.exact
    assert result.breaks.tolist() == breaks
    assert result.criterion == pytest.approx(criterion, abs=1e-8)


def test_short_runs_of_zeros_are_searched_exactly_and_a_long_one_is_refused():
    y = waits(0, 1, 4)
    y[40:57] = y[-12:] = 0
    criterion, breaks = enumerated(y, waits_loss, 1, 20)
    result = js.segment(y, Waits())
    assert (result.breaks.tolist(), result.criterion) == (breaks, pytest.approx(criterion))
    y[40:60] = 0
    with pytest.raises(ValueError, match=r"Waits\.loss is minus infinity for observations 40 to"):
        js.segment(y, Waits())
    assert js.segment_batch([y, waits(0, 1, 4)], Waits()).status.tolist() == [8, 0]


@pytest.mark.parametrize(("model", "power"), [(Waits(), 1), (Normal(), 0.3)], ids=repr)
def test_the_bound_rules_out_most_starts_of_a_stretch_with_no_break(model, power):
    n, firsts = 2000, np.arange(24, 1900, 8)
    y = waits(1, 5, each=n) ** power
    costing, (values, constants, _) = model._prepared(model._summands(y, {}))

    @jax.jit
    def margins(values):
        costs = costing.costs(values, jnp.asarray(constants), jnp.int32(20))
        starts = firsts[:, None] + np.arange(8)
        entry = costs.exact(0 * starts, starts).min(axis=1) + math.log(n)
        bound, _ = costs.bound(firsts + 7, np.array([n - 7]), n - firsts)
        return entry + bound - costs.exact(np.array([0]), np.array([n]))

    with jax.enable_x64(True):
        assert np.mean(margins(values) > 0) > 0.9


def test_estimates_and_errors_are_those_of_each_segment():
    y = waits(2, 1, 5)
    result = js.segment(y, Waits())
    for segment in result.segments:
        part = y[segment.start : segment.stop]
        assert segment.params == {"mean": pytest.approx(part.mean())}
        assert segment.stderr == {"mean": pytest.approx(part.std() / len(part) ** 0.5)}
    assert sum(s.cost for s in result.segments) + 2 * math.log(200) == pytest.approx(
        result.criterion
    )


def test_every_count_and_the_probabilities_agree_with_the_search():
    y = waits(2, 1, 5)
    result = js.segment(y, Waits())
    table = result.by_count(3)
    assert table["criterion"].idxmin() == 1
    assert table.loc[2, "criterion"] == pytest.approx(result.with_breaks(2).criterion)
    weights = {
        (x,): waits_loss(y[:x]) + waits_loss(y[x:]) + math.log(x * (200 - x)) / 2
        for x in range(20, 181)
    }
    assert min(weights, key=weights.get) == tuple(result.breaks)
    probability = result.break_probability()
    assert probability.argmax() == result.breaks[0]
    assert 0.99 < probability.sum() < 1.5


def test_intervals_cover():
    results = [js.segment(waits(seed, 1, 3), Waits(), n_breaks=1) for seed in range(30)]
    ends = np.concatenate([result.confint() for result in results])
    assert np.mean((ends[:, 0] <= 100) & (ends[:, 1] >= 100)) >= 0.75
    assert np.median(np.diff(ends)) < 30


def variant(**methods):
    return type("Mine", (Waits,), methods)()


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"loss": lambda self, sums, length: sums}, r"Mine\.loss returned shape \(1,\)"),
        ({"loss": lambda self, sums, length: jnp.log(-length)}, r"Mine\.loss is NaN"),
        ({"loss": lambda self, sums, length: np.log(sums[0])}, r"Mine\.loss cannot be compiled"),
        ({"estimate": lambda self, sums, length: length}, r"Mine\.estimate returned shape \(\)"),
        ({"statistics": lambda self, y: y}, r"Mine\.statistics returned shape \(200,\)"),
        ({"statistics": lambda self, y: np.log(y - 1)[:, None]}, r"Mine\.statistics is not finite"),
        ({"names": ()}, "Mine must set names"),
        ({"names": "mean"}, "Mine must set names"),
        (
            {"loss": lambda self, sums, length: jnp.where(length == 50, jnp.nan, length)},
            r"Mine\.loss is NaN for observations \d+ to \d+",
        ),
    ],
)
def test_a_faulty_model_is_told_its_fault(methods, message):
    with pytest.raises(ValueError, match=message):
        js.segment(waits(0, 1, 1), variant(**methods))


def test_a_missing_method_is_named():
    for missing in ("statistics", "loss", "estimate"):
        kept = {"names", "statistics", "loss", "estimate"} - {missing}
        incomplete = type("Mine", (js.CostModel,), {name: getattr(Waits, name) for name in kept})
        with pytest.raises(ValueError, match=f"Mine must define {missing}$"):
            incomplete()


def test_fields_are_settings_and_must_be_hashable():
    class Power(Waits):
        power: float = 1.0

        def statistics(self, y):
            return y[:, None] ** self.power

    y = waits(3, 1, 3)
    for power in (1.0, 2.0):
        assert js.segment(y, Power(power)).criterion == js.segment(y**power, Waits()).criterion
    assert repr(Power(2.0)) == "Power(power=2.0)"
    with pytest.raises(ValueError, match="fields of Power must be hashable"):
        Power(np.ones(2))
