"""The ways of labelling sound, by name."""

from typing import Literal

from jaxseg.audio._methods.ar import NearestSpectrum
from jaxseg.audio._methods.base import Method
from jaxseg.audio._methods.mdl import DescribedSegments
from jaxseg.audio._methods.mfcc import FrameVotes

MethodName = Literal["mdl", "mfcc", "ar"]
METHODS: dict[str, type[Method]] = {
    "mdl": DescribedSegments,
    "mfcc": FrameVotes,
    "ar": NearestSpectrum,
}


def method_named(name: str) -> type[Method]:
    if name not in METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, METHODS))}, not {name!r}")
    return METHODS[name]
