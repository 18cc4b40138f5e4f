"""Models as a user would write them. Files in tests/stored were made with these."""

import jax.numpy as jnp

import jaxseg as js


class Spread(js.PairwiseModel):
    names = ("sd",)
    centre: float = 0.0

    def constrain(self, free):
        return jnp.exp(free)

    def pair_log_density(self, params, later, earlier, lag, channels):
        squares = (later - self.centre) ** 2 + (earlier - self.centre) ** 2
        return -squares / (2 * params[0] ** 2) - 2 * jnp.log(params[0])


class MyAR(js.AR):
    pass
