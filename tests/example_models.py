"""The two models of a user's own that the manual begins with."""

import jax.numpy as jnp

import jaxseg as js


class Waits(js.CostModel):
    names = ("mean",)

    def statistics(self, y):
        return y[:, None]

    def loss(self, sums, length):
        return length * (jnp.log(sums[0] / length) + 1)

    def estimate(self, sums, length):
        return sums / length


class Laplace(js.DensityModel):
    names = ("scale",)

    def constrain(self, free):
        return jnp.exp(free)

    def log_density(self, params, y):
        return -jnp.abs(y) / params[0] - jnp.log(2 * params[0])
