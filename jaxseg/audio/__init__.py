"""Cuts sound recordings into homogeneous segments and names each one.

After chapter 4 of Hancock's thesis (2008). It needs the `audio` extra.

    classifier = audio.train("sounds")  # one subfolder of clips for each class
    classifier.save("sounds.npz")
    result = audio.label("dawn.flac", audio.load("sounds.npz"))
    result.to_frame()
"""

from jaxseg.audio._classifier import Classifier, load, train
from jaxseg.audio._clips import Clip, Clips, read_clips
from jaxseg.audio._label import label
from jaxseg.audio._labelling import Labelling
from jaxseg.audio._reading import SoundWarning
from jaxseg.audio._segment import SILENCE, UNKNOWN, Segment
from jaxseg.audio._validation import CrossValidation, cross_validate

__all__ = [
    "SILENCE",
    "UNKNOWN",
    "Classifier",
    "Clip",
    "Clips",
    "CrossValidation",
    "Labelling",
    "Segment",
    "SoundWarning",
    "cross_validate",
    "label",
    "load",
    "read_clips",
    "train",
]
