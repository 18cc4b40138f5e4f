"""Records the answers to about 2,000 cases, to show that a change to the code changed none.

    python benchmarks/answers.py record FILE     with the jaxseg that Python finds
    python benchmarks/answers.py compare OLD NEW

Apart from a trace of the searches it uses public names only, so it runs on any release.
"""

import argparse
import json
import os
import re
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
import pandas as pd

import jaxseg as js
from jaxseg._search import queries

SWITCHES = [
    *("logs", "normal_scores", "season", "spikes", "heavy_tails", "clusters", "shared_noise"),
    *("trends", "fresh_starts", "counts", "shapes"),
]
# Relative. Estimates from a nearly singular fit move more than the criterion does.
TOLERANCES = {"criterion": 1e-9, "shared": 1e-6}
USUAL_TOLERANCE = 1e-5


class Case(NamedTuple):
    name: str
    series: Any
    model: Any = None
    keywords: dict[str, Any] = {}  # noqa: RUF012
    engine: str = "native"


def draws(design: str, count: int, seed: int) -> np.ndarray:
    with jax.enable_x64(True):
        return np.array(js.simulate.design(design).sample(seed, count))


def cases() -> Iterator[Case]:
    drawn = {name: draws(name, 22, seed=0) for name in js.simulate.names()}
    single = {name: batch for name, batch in drawn.items() if batch.ndim == 2}
    for name, batch in drawn.items():
        for row, y in enumerate(batch[: 22 if name in single else 3]):
            yield Case(f"{name} {row}", y)
    for row, (name, batch) in enumerate(single.items()):
        yield from variants(name, batch)
        if row % 4 == 0:
            yield Case(f"{name} on JAX", batch[0, :250], js.Auto(2), engine="jax")
            for model in (js.AR(), js.AR(estimator="yw"), js.AR(trend="ct"), js.MeanShift()):
                yield Case(f"{name} {model}", batch[1], model)
            yield Case(f"{name} robust", batch[2], js.AR(), {"robust": True})
    for name in ("rare_counts", "count_rate", "event_rate", "mostly_zero"):
        yield Case(f"{name} Counts", single[name][0], js.Counts())
    yield Case("ARMA", single["ma1"][0], js.ARMA(1, 1))
    yield Case("GARCH", single["cluster_scale"][0], js.GARCH())
    yield Case("Shapes", single["pulse_shape"][0], js.Shapes())
    yield Case("VAR", drawn["var"][0], js.VAR(1, likelihood="full"))
    yield from mixtures()
    if "JAXSEG_DATA" in os.environ:
        yield from real_series(Path(os.environ["JAXSEG_DATA"]))


def variants(name: str, batch: np.ndarray) -> Iterator[Case]:
    """Each choice forced, some forbidden, and gaps, dates and limits."""
    rng = np.random.default_rng(list(name.encode()))
    for row, switch in enumerate(SWITCHES[:-1]):
        yield Case(f"{name} {switch}", batch[row], js.Auto(**{switch: True}))
    for switch in rng.choice(SWITCHES, 3, replace=False).tolist():
        yield Case(f"{name} no {switch}", batch[11], js.Auto(**{switch: False}))
    n = batch.shape[1]
    gappy = np.where(rng.random(n) < 0.08, np.nan, batch[12])
    yield Case(f"{name} gaps", gappy, None, {"missing": "skip"})
    dates = pd.date_range("2001-01-01", periods=n, freq=str(rng.choice(["D", "h", "MS"])))
    yield Case(f"{name} dates", pd.Series(batch[13], dates))
    yield Case(f"{name} two breaks", batch[14], None, {"n_breaks": 2})
    yield Case(f"{name} min_size", batch[15], js.Auto(3, season=4), {"min_size": 8})


def mixtures() -> Iterator[Case]:
    """Series with several kinds of structure at once, on which the choice has most to do."""
    for seed in range(240):
        rng = np.random.default_rng(seed)
        times = np.arange(n := int(rng.choice([40, 150, 400, 1000])))
        y, memory = rng.standard_t(rng.choice([2, 3, 30]), n), rng.choice([0, 0.5, 0.95])
        for time in times[1:]:
            y[time] += memory * y[time - 1]
        y += rng.choice([0, 4]) * np.sin(2 * np.pi * times / rng.choice([7, 12, 24, 17.3]))
        y += rng.choice([0, 3, 10]) * (times > rng.integers(n)) + rng.choice([0, 8]) * times / n
        positive = np.exp(y / y.std() / 2)
        kinds = y, y, positive, y.round(), rng.poisson(positive), np.maximum(y, 0)
        yield Case(f"mixture {seed}", kinds[seed % len(kinds)])


def real_series(folder: Path) -> Iterator[Case]:
    for name in ("tssb", "seismic", "shuffled", "coriell"):
        with np.load(folder / f"labelled/{name}.npz") as stored:
            for key in [key for key in stored if key != "marks"][:12]:
                yield Case(f"{name} {key}", stored[key][:3000], None, {"missing": "skip"})
    for name in ("metrics", "histories"):
        for key, rows in pd.read_csv(folder / f"labelled/{name}.csv.gz").groupby("series"):
            yield Case(f"{name} {key}", rows["value"].to_numpy())


def answer(case: Case) -> dict[str, Any]:
    """All that a user can read from the result, and the searches that led to it."""
    searches, search = [], queries.answer

    def traced(asked: list, control: Any) -> list:
        replies = search(asked, control)
        for query, paths in zip(asked, replies, strict=True):
            found = [path.breaks.tolist() for path in paths] if isinstance(paths, list) else []
            searches.append(f"{query.price.per_break:.6f} {found}")
        return replies

    with mock.patch.dict(os.environ, JAXSEG_ENGINE=case.engine):
        try:
            with mock.patch.object(queries, "answer", traced):
                result = js.segment(case.series, case.model, **case.keywords)
        except ValueError as error:
            return {"error": str(error)}
    with tempfile.TemporaryDirectory() as folder:
        result.save(path := Path(folder, "result.json"))
        saved = path.read_text()
    try:
        summary = result.summary()
    except np.linalg.LinAlgError as error:
        summary = repr(error)
    stride = -(-result.n // 50)
    return {
        "breaks": result.breaks.tolist(),
        "description": result.description,
        "criterion": result.criterion,
        "shared": result.shared,
        "searches": searches,
        "segments": result.to_frame(None).select_dtypes("number").astype(float).to_dict("list"),
        "costs": [segment.cost for segment in result.segments],
        "residuals": result.residuals[::stride].tolist(),
        "slopes": result.slopes.tolist(),
        "intervals": result.confint().tolist(),
        "summary": summary,
        "keys": sorted(set(re.findall(r'"(\w+)": ?', saved))),
        "saved": saved,
    }


def record(path: Path, chosen: Iterable[Case]) -> None:
    with path.open("w") as file:
        for case in chosen:
            file.write(json.dumps({"name": case.name, **answer(case)}) + "\n")


def is_close(old: Any, new: Any, tolerance: float) -> bool:
    if isinstance(old, dict) and isinstance(new, dict):
        return list(old) == list(new) and all(is_close(old[k], new[k], tolerance) for k in old)
    if old == new or not isinstance(old, list | float):
        return old == new
    old, new = np.asarray(old), np.asarray(new)
    if old.shape != new.shape or old.dtype.kind != "f":
        return False
    size = np.abs(old[np.isfinite(old)]).max(initial=1e-3)
    return np.allclose(old, new, tolerance, tolerance * size, equal_nan=True)


def differences(old: Path, new: Path) -> Iterator[tuple[str, list[str]]]:
    """Each case of the new record, with the fields in which it differs."""
    earlier = {case["name"]: case for case in map(json.loads, old.read_text().splitlines())}
    for case in map(json.loads, new.read_text().splitlines()):
        was = earlier[case["name"]]
        fields = [field for field in was | case if field != "saved"]
        tolerances = (TOLERANCES.get(field, USUAL_TOLERANCE) for field in fields)
        alike = map(is_close, map(was.get, fields), map(case.get, fields), tolerances)
        yield case["name"], [field for field, same in zip(fields, alike, strict=True) if not same]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["record", "compare"])
    parser.add_argument("files", type=Path, nargs="+")
    arguments = parser.parse_args()
    if arguments.task == "record":
        return record(arguments.files[0], cases())
    found = dict(differences(*arguments.files))
    changed = {name: fields for name, fields in found.items() if fields}
    for name, fields in changed.items():
        print(f"{name}: {', '.join(fields)}")
    print(f"{len(changed)} of {len(found)} cases differ")
    sys.exit(bool(changed))


if __name__ == "__main__":
    main()
