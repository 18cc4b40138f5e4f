"""The design that a fitted result describes."""

from collections.abc import Sequence

from jaxseg._contract.answer import Segment, Solved
from jaxseg._contract.model import Likelihood
from jaxseg.simulate import _processes
from jaxseg.simulate._design import Design


def fitted_design(likelihood: Likelihood, solved: Solved, segments: Sequence[Segment]) -> Design:
    if (replica := likelihood.replica(solved, segments)) is None:
        raise ValueError(
            "this fit describes no process to simulate: a waveform, the default on several "
            "channels and a model of your own give none; fit AR or VAR, or write a Design"
        )
    regimes = [getattr(_processes, replica.process)(**one) for one in replica.regimes]
    return Design(regimes, solved.answer.breaks, solved.rules.n, **replica.options)
