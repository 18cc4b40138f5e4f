"""How well a method names clips that it has not heard."""

import dataclasses
import os
from typing import TYPE_CHECKING

from jaxseg._drive.progress import Meter
from jaxseg.audio._classifier import described
from jaxseg.audio._clips import Clips, read_clips
from jaxseg.audio._folds import splits
from jaxseg.audio._methods import MethodName, method_named

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False)
class CrossValidation:
    """The verdicts on held-out clips. Made by `cross_validate`.

    Attributes:
        classes: The names of the classes.
        predictions: A row for each clip tested: its `path`, `fold`, `label` and `predicted`.
    """

    classes: tuple[str, ...]
    predictions: "pd.DataFrame" = dataclasses.field(repr=False)

    @property
    def accuracy(self) -> float:
        """The share of the clips that were named correctly."""
        return float((self.predictions["label"] == self.predictions["predicted"]).mean())

    @property
    def confusion(self) -> "pd.DataFrame":
        """Counts of clips, with the true class down and the predicted class across."""
        counts = self.predictions.groupby(["label", "predicted"]).size().unstack(fill_value=0)
        return counts.reindex(index=self.classes, columns=self.classes, fill_value=0)


def cross_validate(
    clips: Clips | str | os.PathLike[str],
    method: MethodName = "mdl",
    *,
    folds: int = 3,
    progress: bool | None = None,
) -> CrossValidation:
    """Name each clip, as one of the classes, with a classifier that was trained without it.

    Whole clips are held out, and the method's settings are chosen afresh from the rest. A
    class's only clip is never held out. Clips cut from one recording flatter the result.

    Args:
        clips: As for `train`, like `method` and `progress`.
        folds: Every `folds`-th clip of each class, in order of name, is held out together.
    """
    import pandas as pd

    kind = method_named(method)
    if not isinstance(folds, int) or folds < 2:
        raise ValueError(f"folds must be a whole number, 2 or more, not {folds!r}")
    clips = clips if isinstance(clips, Clips) else read_clips(clips, progress=progress)
    classes, targets = clips.classes, clips.targets
    turns = list(splits(targets, folds))
    if not turns:
        raise ValueError("no class has a second clip to hold out; add clips")
    descriptions = described(clips, kind, clips.rate, progress)
    rows = []
    with Meter(progress, "Cross-validating") as meter:
        for fold, (kept, held_out) in enumerate(turns):
            fit = kind.fit([descriptions[index] for index in kept], targets[kept], clips.rate)
            for index in held_out:
                clip, predicted = clips.clips[index], fit.classify(descriptions[index])
                rows.append((str(clip.path), fold, clip.label, classes[predicted]))
            meter.update(fold + 1, len(turns))
    columns = ["path", "fold", "label", "predicted"]
    return CrossValidation(classes, pd.DataFrame(rows, columns=columns))
