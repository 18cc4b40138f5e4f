"""Series of 400 values in which one thing changes, at 200."""

import numpy as np

TIMES = np.arange(400)
LATER = TIMES >= 200


def noise(rng, phi=0.0, sigma=1.0, draw=None):
    shocks = sigma * (rng.standard_normal(400) if draw is None else draw)
    values, last = np.empty(400), 0.0
    for time, weight in enumerate(np.broadcast_to(phi, 400)):
        values[time] = last = weight * last + shocks[time]
    return values


def steady_variance(rng, phi):
    return noise(rng, phi, np.sqrt(1 - phi**2))


DESIGNS = {
    ("level", "white noise"): lambda rng: 10 + 1.5 * LATER + noise(rng),
    ("level", "persistent noise"): lambda rng: 10 + 5 * LATER + noise(rng, 0.7),
    ("level", "heavy tails"): lambda rng: 2 * LATER + noise(rng, draw=rng.standard_t(3, 400)),
    ("level", "a trend"): lambda rng: 0.05 * TIMES + 4 * LATER + noise(rng, 0.3),
    ("level", "a season"): lambda rng: 20 + 3 * np.sin(TIMES * np.pi / 6) + 3 * LATER + noise(rng),
    ("level", "a random walk"): lambda rng: 12 * LATER + noise(rng, 1.0),
    ("trend", "from flat"): lambda rng: 10 + 0.05 * LATER * (TIMES - 200) + noise(rng),
    ("trend", "a peak"): lambda rng: 50 - 0.08 * np.abs(TIMES - 200) + noise(rng, 0.5),
    ("scale", "white noise"): lambda rng: 10 + noise(rng, 0, 1 + 1.5 * LATER),
    ("scale", "persistent noise"): lambda rng: 50 + noise(rng, 0.8, 3 - 2 * LATER),
    ("dynamics", "persistence"): lambda rng: 10 + noise(rng, 0.8 * LATER),
    ("dynamics", "its sign"): lambda rng: 10 + noise(rng, 0.5 - LATER),
    ("dynamics", "at one variance"): lambda rng: 10 + steady_variance(rng, 0.9 - 0.8 * LATER),
}
