"""The design that a fitted result describes."""

from jaxseg._contract.fit import Fit, Segments
from jaxseg.simulate import _processes
from jaxseg.simulate._design import Design


def fitted_design(fit: Fit, segments: Segments) -> Design:
    if (replica := fit.replica(segments)) is None:
        raise ValueError(
            "this fit describes no process to simulate: a waveform, the default on several "
            "channels and a model of your own give none; fit AR or VAR, or write a Design"
        )
    regimes = [getattr(_processes, replica.process)(**one) for one in replica.regimes]
    breaks = [segment.start for segment in segments[1:]]
    return Design(regimes, breaks, segments[-1].stop, **replica.options)
