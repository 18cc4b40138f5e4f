"""Seeded series of the named designs, in float64."""

import jax
import numpy as np

import jaxseg as js


def sample(design, reps=None, seed=0, **options):
    design = js.simulate.design(design, **options) if isinstance(design, str) else design
    with jax.enable_x64(True):
        series = np.array(design.sample(seed, reps or 1))
    return series if reps else series[0]


def is_correct(design, breaks, **options):
    """The right number of breaks, each within 50 of its true position."""
    true = js.simulate.design(design, **options).breaks
    return len(breaks) == len(true) and (np.abs(np.subtract(breaks, true)) <= 50).all()
