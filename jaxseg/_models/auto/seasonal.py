"""Fits a season together with the segments' noise."""

import math

import numpy as np

from jaxseg._models.auto.description import Description, Judged
from jaxseg._models.auto.season import Cycle, sketch


def with_cycle(description: Description, period: float, forced: bool = False) -> Description | None:
    """With one more period in its season, or None if no harmonic of it pays for itself."""
    form = description.form
    cycle = sketch(period, form.z, form.times)
    sketched = Description(form.but(season=(*form.recipe.season, cycle)), description.freedom)
    season = refitted(sketched.judge(()), forced)
    if all(one.period != period for one in season):
        return None
    return description.of(season=season)


def refitted(judged: Judged, forced: bool) -> tuple[Cycle, ...]:
    """The season after a step of generalised least squares, without the harmonics that are idle."""
    form, pieces = judged.form, judged.pieces
    precisions = pieces.by_row(1 / pieces.variances)
    if judged.law.weights is not None:
        precisions = precisions * judged.law.weights
    scaled, order = pieces.residuals * precisions, int(pieces.orders.max())
    pull = scaled.copy()
    for lag in range(1, order + 1):
        pull[:-lag] += (scaled * pieces.by_row(pieces.filters[:, lag]))[lag:]
    masses = np.add.reduceat(precisions, pieces.edges[:-1])
    season, taken = [], np.zeros(0)
    for cycle in form.recipe.season:
        turns = np.exp(-2j * np.pi * np.outer(np.arange(1, order + 1), cycle.frequencies))
        precision = masses @ np.abs(1 + pieces.filters[:, 1 : order + 1] @ turns) ** 2
        waves = cycle.stepped(form.times, pull, precision, math.log(len(pull)) / 2).waves
        if forced and not waves.any():
            waves = cycle.stepped(form.times, pull, precision, 0).waves
            waves *= np.abs(waves) == np.abs(waves).max()
        # A harmonic that two periods have in common belongs to the first.
        is_taken = np.isin(cycle.frequencies.round(12), taken) if len(taken) else False
        if (waves := np.where(is_taken, 0, waves)).any():
            season.append(cycle._replace(waves=waves))
            taken = np.append(taken, cycle.frequencies.round(12))
    return tuple(season)
