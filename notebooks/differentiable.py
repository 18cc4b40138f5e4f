# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Learning where to look for a break
#
# Twelve channels share loud noise. Their level shifts along one direction only, by too little to
# show in any one channel or to pay for a model of all twelve. From series with known breaks we
# train a front end that finds this direction, and the penalty with it, by gradients through the
# segmentation.

# %%
import equinox as eqx
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax

import jaxseg as js

N, CHANNELS, MIN_SIZE, MOST_BREAKS = 96, 12, 10, 3
rng = np.random.default_rng(0)
mixing = np.linalg.qr(rng.standard_normal((CHANNELS, CHANNELS)))[0]


def simulate(count):
    """Series, and the edges of their segments, padded with N."""
    sources = rng.standard_normal((count, N, CHANNELS)) * np.r_[1, [3] * (CHANNELS - 1)]
    edges = np.full((count, MOST_BREAKS + 2), N)
    for source, edge in zip(sources, edges, strict=True):
        slots = np.sort(rng.choice([24, 48, 72], rng.integers(1, MOST_BREAKS + 1), replace=False))
        breaks = slots + rng.integers(-6, 7, len(slots))
        edge[: len(breaks) + 1] = [0, *breaks]
        side = np.searchsorted(breaks, np.arange(N), "right") + rng.integers(2)
        source[:, 0] += (-1) ** side
    return (sources @ mixing).astype(np.float32), edges


# %% [markdown]
# ## The model and its loss
#
# The front end is any Equinox module; a linear one is enough here. The soft partition gives each
# segmentation the probability `exp(soft.value - total)`, so the true segmentation's total less
# `soft.value` is its negative log-likelihood.


# %%
class Segmenter(eqx.Module):
    front: eqx.nn.Linear
    penalty: jax.Array

    def features(self, y):
        return jax.vmap(self.front)(y)

    def costs(self, y):
        return js.core.cost_matrix(self.features(y), js.AR(0), min_size=MIN_SIZE)


def loss(model, y, edges):
    costs, starts, stops = model.costs(y), edges[:-1], edges[1:]
    total = jnp.where(starts < N, costs[starts, stops] + model.penalty * (starts > 0), 0).sum()
    return total - js.core.soft_partition(costs, model.penalty).value


optimiser = optax.adam(optax.cosine_decay_schedule(0.1, 120))


@jax.jit
def step(model, state, series, edges):
    def mean_loss(model):
        return jax.vmap(loss, (None, 0, 0))(model, series, edges).mean()

    value, gradient = jax.value_and_grad(mean_loss)(model)
    updates, state = optimiser.update(gradient, state)
    return eqx.apply_updates(model, updates), state, value


front = eqx.nn.Linear(CHANNELS, "scalar", use_bias=False, key=jax.random.key(0))
model = untrained = Segmenter(front, jnp.float32(np.log(N)))
state, losses = optimiser.init(model), []
for _ in range(120):
    model, state, value = step(model, state, *simulate(8))
    losses.append(float(value))
print(
    f"Loss {np.mean(losses[:10]):.1f} -> {np.mean(losses[-10:]):.1f}, penalty {model.penalty:.1f}"
)

# %% [markdown]
# ## On fresh series
#
# The trained front end and penalty go straight into the ordinary search.

# %%
series, edges = simulate(100)
truth = [edge[(edge > 0) & (edge < N)] for edge in edges]


def segment_features(model):
    features = np.asarray(jax.jit(jax.vmap(model.features))(series))
    return js.segment_batch(features, js.AR(0), min_size=MIN_SIZE, penalty=float(model.penalty))


found = {
    "VAR on all channels": js.segment_batch(series, js.VAR(0)),
    "AR on the first channel": js.segment_batch(series[..., 0], js.AR(0)),
    "untrained front end": segment_features(untrained),
    "trained front end": segment_features(model),
}
scores = {
    name: np.mean([js.metrics.f1(true, results[i].breaks) for i, true in enumerate(truth)])
    for name, results in found.items()
}
for name, score in scores.items():
    print(f"F1 {score:.2f}  {name}")

# %%
learned = found["trained front end"][0]
figure, axes = plt.subplots(3, sharex=True, figsize=(8, 6), layout="constrained")
axes[0].plot(series[0], linewidth=0.5)
axes[1].plot(learned.cleaned)
axes[2].bar(np.arange(N), learned.break_probability())
for ax, label in zip(axes, ["channels", "learned feature", "break probability"], strict=True):
    ax.set_ylabel(label)
    for position in truth[0]:
        ax.axvline(position, color="black", linestyle=":")
axes[0].set_title("A fresh series, with its true breaks dotted")
axes[2].set_xlabel("time")

# %%
trained = scores.pop("trained front end")
assert trained > 0.8
assert trained > max(scores.values()) + 0.4
