"""The default for several channels, with its settings fixed."""

import dataclasses
import itertools
import math

import numpy as np
from jaxtyping import Float

from jaxseg._contract.account import Account
from jaxseg._contract.answer import Answer, Findings, Observed, Segment, Solved
from jaxseg._contract.fit import BreakErrors, Fit, Segments
from jaxseg._contract.model import Likelihood
from jaxseg._contract.profile import likely_errors
from jaxseg._contract.series import Shape
from jaxseg._drive.requests import Steps, done
from jaxseg._families.fits import SeriesFit
from jaxseg._models.auto.channels import traits
from jaxseg._models.auto.channels.search import Search, find
from jaxseg._search.rules import Rules
from jaxseg._status import SeriesError, Status

USUAL_MIN_SIZE = 5
# The search holds about 300 bytes for each value, and takes about 0.3 ms for each row.
_MOST_VALUES, _MOST_ROWS = 20_000_000, 500_000
_TRAITS = ("level", "scale", "dynamics")
_MOST_TOLD, _MOST_NAMED = 5, 6


def check_size(shape: Shape) -> None:
    if shape.n > _MOST_ROWS or shape.n * (shape.channels or 1) > _MOST_VALUES:
        raise SeriesError(
            Status.TOO_LARGE,
            f"Auto takes several channels of at most {_MOST_ROWS:,} rows and {_MOST_VALUES:,} "
            f"values, not {shape.n:,} rows of {shape.channels:,}; split them, or average them down",
        )


@dataclasses.dataclass(frozen=True)
class Panel(Likelihood):
    channels: int
    min_size: int

    def parameter_names(self) -> list[str]:
        return [f"{name}[{j}]" for name in ("mean", "sd") for j in range(self.channels)]

    def search(self, observed: Observed, rules: Rules) -> Steps[Answer]:
        yield from ()
        z, edges = _searched(observed), [0, rules.n]
        if rules.n < 2 * max(self.min_size, 2):
            return _answer(observed, edges, None)
        found, edges = find(z, self.min_size)
        most = len(edges) if rules.max_breaks is None else rules.max_breaks
        count = min(len(edges) - 2, most) if rules.n_breaks is None else rules.n_breaks
        return _answer(observed, found.with_count(edges, count), found)

    def by_count(self, solved: Solved, most: int) -> Steps[list[Answer]]:
        yield from ()
        if not most:
            return [_answer(solved.observed, [0, solved.rules.n], None)]
        found, edges = self.resumed(solved), solved.answer.edges(solved.rules.n)
        return [
            _answer(solved.observed, found.with_count(edges, m), found) for m in range(most + 1)
        ]

    def restore(self, solved: Solved) -> Steps[Fit]:
        return done(PanelFit(self, solved))

    def description(self, findings: Findings) -> str:
        details = findings.details
        told = [
            " and ".join(
                f"the {name} of {_listed(details[f'changed_{name}'][index])}"
                for name in _TRAITS
                if details[f"changed_{name}"][index].any()
            )
            for index in range(min(len(details["evidence"]), _MOST_TOLD))
        ]
        said = (f" Break {number} changes {what}." for number, what in enumerate(told, start=1))
        return "Described as channels whose breaks pay only for what they change." + "".join(said)

    def resumed(self, solved: Solved) -> Search:
        edges = solved.answer.findings.details["noise_edges"].tolist()
        return Search(traits.views(_searched(solved.observed)), edges, self.min_size)


class PanelFit(SeriesFit[Panel]):
    def segments(self) -> Steps[Segments]:
        y, edges, names = self.observed, self.edges, self.likelihood.parameter_names()
        z, scales = traits.standardised(y)
        lags = traits.fitted_lags(z, edges) if len(z) > 3 else np.zeros((2, y.shape[1]))
        deviations = z - traits.by_segment(z, edges)
        residuals, found = traits.whitened(deviations, lags), []
        pull = np.maximum(1 - lags.sum(axis=0), 1 / len(z))
        for start, stop in itertools.pairwise(edges):
            sd, noise = (scales * x[start:stop].std(axis=0) for x in (deviations, residuals))
            root, mean = math.sqrt(stop - start), y[start] - scales * deviations[start]
            estimates, errors = [mean, sd], [noise / pull / root, sd / np.sqrt(2 * pull) / root]
            params, stderr = (
                dict(zip(names, np.ravel(x).tolist(), strict=True)) for x in (estimates, errors)
            )
            cost = _nats(residuals[start:stop], scales)
            part = scales * residuals[start:stop]
            found.append(Segment(start, stop, 0, params, stderr, cost, part, not sd.any()))
        return done(tuple(found))

    def account(self, segments: Segments) -> Account:
        details = self.findings.details
        changed = {name: details[f"changed_{name}"] for name in _TRAITS}
        return Account(details["evidence"], changed, questions=_TRAITS)

    def break_errors(self, segments: Segments, seed: int) -> Steps[BreakErrors]:
        edges = self.edges
        found = self.likelihood.resumed(self.solved) if len(edges) > 2 else None

        def profile(index: int, low: int, high: int) -> Float[np.ndarray, " place"]:
            assert found is not None
            return -found.profile(edges[index], np.arange(low, high + 1), edges[index + 2])

        return likely_errors(edges, lambda *where: done(profile(*where)), self.rules.min_size)


def _searched(y: Observed) -> traits.Table:
    return traits.despiked(traits.standardised(y)[0])


def _nats(residuals: traits.Table, scales: traits.Row) -> float:
    """The code length of independent Gaussian channels. A constant one costs nothing."""
    spreads = np.maximum(residuals.std(axis=0), 1e-6)[scales > 0]
    rates = np.log(spreads) + np.log(scales[scales > 0]) + math.log(2 * math.pi * math.e) / 2
    return len(residuals) * float(rates.sum())


def _answer(y: Observed, edges: list[int], found: Search | None) -> Answer:
    z, scales = traits.standardised(y)
    errors = traits.whitened(z, traits.fitted_lags(z, [0, len(z)])) if len(z) > 3 else z
    judgements = found.judgements(edges) if found else []
    changed = np.zeros((len(_TRAITS), len(judgements), y.shape[1]), bool)
    for index, judgement in enumerate(judgements):
        for name, channels in judgement.channels.items():
            changed[_TRAITS.index(name), index, channels] = True
    details = {
        f"changed_{name}": one & (scales > 0) for name, one in zip(_TRAITS, changed, strict=True)
    }
    details["evidence"] = np.array([judgement.evidence for judgement in judgements], float)
    details["noise_edges"] = np.array(found.noise_edges if found else edges)
    criterion = _nats(errors, scales) - (found.saving(edges) if found else 0)
    return Answer(np.array(edges[1:-1], np.int64), criterion, Findings(False, details=details))


def _listed(changed: np.ndarray) -> str:
    numbers = np.flatnonzero(changed).tolist()
    if len(numbers) == len(changed) > 1:
        return "every channel"
    if len(numbers) > _MOST_NAMED:
        return f"{len(numbers):,} channels"
    return f"channel{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"
