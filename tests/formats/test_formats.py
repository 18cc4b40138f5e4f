"""A file keeps its meaning whatever the library does later, and a damaged one is refused."""

import dataclasses
import json
from pathlib import Path

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxseg as js
from jaxseg._catalogue import built_in_models
from jaxseg._contract.series import Shape
from jaxseg._drive.solve import Settled
from jaxseg._formats import defaults, models
from jaxseg._formats.values import Decoder, Encoder
from tests.own_models import MyAR, Spread

STORED = Path(__file__).parents[1] / "stored"
NILE = js.examples.nile()
# For each series, as its release gave them: min_size, max_order, orders, and the first segment's
# number of parameters.
BATCHES = {
    "batch-unequal-1": [(20, 10, [4, 5], 6), (10, 3, [1, 1, 0], 3), (8, 0, [0], 2)],
    "batch-unequal-2": [(20, 10, [4, 5], 6), (10, 3, [1, 1, 0], 3), (8, 0, [0], 2)],
    "batch-channels-1": [(15, 3, [2, 0, 0], 12), (12, 1, [0, 0], 4)],
    "batch-channels-2": [(15, 3, [2, 0, 0], 12), (12, 1, [0, 0], 4)],
    "batch-season-1": [(38, 6, [1, 1], 16)],
    "batch-season-2": [(38, 6, [1, 1], 16)],
    "batch-sv-1": [(30, None, [1, 1], 3)],
    "batch-sv-2": [(30, None, [1, 1], 3)],
    "batch-subclass-1": [(10, 5, [4, 0], 6)],
    "batch-subclass-2": [(10, 5, [0, 0], 2)],
    "batch-mean-1": [(5, 1, [1, 1], 3), (5, 1, [1, 1], 3)],
    "batch-own-1": [(30, None, [0, 0], 1)],
}


def stored(name):
    model = MyAR() if "subclass" in name else Spread(centre=0.5) if "own" in name else None
    return js.load(STORED / f"{name}.json", model)


@pytest.fixture
def other_defaults(monkeypatch):
    for name, value in {
        "_models.ar.USUAL_ORDER": 1,
        "_models.ar.usual_min_size": lambda n: 25,
        "_families.regression.likelihood.usual_min_size": lambda n: 25,
        "_families.regression.regressors._USUAL_HARMONICS": 2,
        "_models.mean_shift.model._USUAL_MIN_SIZE": 9,
        "_families.pairwise.search._USUAL_MIN_SIZE": 17,
        "_models.vector._USUAL_ORDER": 0,
    }.items():
        monkeypatch.setattr(f"jaxseg.{name}", value)
    Settled.of.cache_clear()
    yield
    Settled.of.cache_clear()


@pytest.mark.usefixtures("other_defaults")
@pytest.mark.parametrize("name", BATCHES)
def test_a_batch_keeps_the_defaults_that_it_was_searched_with(name, tmp_path):
    batch = stored(name)
    batch.save(tmp_path / "again.json")
    for opened in batch, js.load(tmp_path / "again.json", batch._options.model):
        assert [
            (
                r.min_size,
                getattr(r.model, "max_order", None),
                r.orders.tolist(),
                len(r.segments[0].params),
            )
            for r in map(opened.__getitem__, np.flatnonzero(opened.ok))
        ] == BATCHES[name]


def test_nulls_are_filled_in_only_once_the_library_reads_them_otherwise(monkeypatch):
    assert stored("segmentation-vma-1").model == js.VMA()
    assert stored("batch-season-1")[0].model.harmonics is None
    settle = js.VMA._settle

    def with_order_2(model, *arguments):
        return settle(dataclasses.replace(model, max_order=model.max_order or 2), *arguments)

    monkeypatch.setattr(js.VMA, "_settle", with_order_2)
    assert stored("segmentation-vma-1").model.max_order == 1


@pytest.mark.parametrize(
    ("model", "shape", "max_order", "min_size"),
    [
        (js.AR(period=4), Shape(900, None, ("x",)), 10, 28),
        (js.VAR(), Shape(900, 10), 2, 38),
        (js.MeanShift.published(), Shape(50), None, 1),
        (js.VMA(3), Shape(500, 7), None, 108),
        (js.VMA(structure="exchangeable", max_lag=9), Shape(500, 1), None, 36),
        (js.SV(max_lag=8), Shape(500, 2), None, 39),
    ],
    ids=range(6),
)
def test_the_defaults_of_version_1(model, shape, max_order, min_size):
    settings, found = defaults.by_shape(type(model).__name__, model, shape, None)
    assert (settings.get("max_order"), found) == (max_order, min_size)


@pytest.mark.parametrize("name", ["segmentation-ar", "test", "batch-test", "study"])
def test_what_is_written_is_what_version_2_was(name, tmp_path):
    stored(f"{name}-2").save(tmp_path / "again.json")
    old, new = (
        json.loads(path.read_text())
        for path in (STORED / f"{name}-2.json", tmp_path / "again.json")
    )
    assert new | {"jaxseg": "", "sha256": ""} == old | {"jaxseg": "", "sha256": ""}


def test_the_stored_files_of_version_2_hold_their_findings():
    assert stored("segmentation-ar-2").dates.tolist() == [1899]
    assert stored("segmentation-own-2").breaks.tolist() == [42]
    assert stored("test-2").summary() == stored("test-1").summary()
    assert stored("batch-test-2").discoveries.tolist() == [True, False]
    pd.testing.assert_frame_equal(stored("study-2").replicates, stored("study-1").replicates)


def test_any_changed_character_is_caught(tmp_path):
    path = tmp_path / "result.json"
    js.segment(NILE[:30], js.AR(1)).save(path)
    text = path.read_text()
    for place, character in enumerate(text):
        changed = text[:place] + ("0" if character == "1" else "1") + text[place + 1 :]
        path.write_text(changed)
        try:
            if json.loads(changed) == json.loads(text):
                continue  # The last digit of a float need not change its value.
        except ValueError:
            pass
        is_newer = '"format_version":12' in changed
        with pytest.raises(ValueError, match="newer" if is_newer else "damaged"):
            js.load(path)


def test_a_file_may_be_laid_out_again(tmp_path):
    text = json.dumps(json.loads((STORED / "test-2.json").read_text()), indent=2)
    (tmp_path / "test.json").write_text(text + "\n", "utf-8-sig", newline="\r\n")
    assert js.load(tmp_path / "test.json").date == 1899


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("segmentation-ar-1", '"base64": "Gw', '"base64": "HA'),
        ("segmentation-ar-1", '"base64": "Gw', '"base64": "!w'),
        ("segmentation-ar-1", '"Series"', '"os.system"'),
        ("batch-1", '"base64": "AAAA', '"base64": "AAAB'),
    ],
)
def test_damage_to_version_1_is_caught_where_it_can_be(tmp_path, name, old, new):
    (tmp_path / "old.json").write_text((STORED / f"{name}.json").read_text().replace(old, new, 1))
    with pytest.raises(ValueError, match="damaged"):
        js.load(tmp_path / "old.json")


@pytest.mark.parametrize("name", built_in_models())
def test_a_built_in_model_is_its_name_and_keywords(name):
    model = built_in_models()[name]()
    record = Decoder().decode(json.loads(json.dumps(Encoder().encode(models.as_record(model)))))
    assert getattr(js, record["name"])(**record["settings"]) == model
    assert models.from_record(record, None) == model


@pytest.mark.parametrize(("name", "settings"), [("Later", {}), ("AR", {"later": 1})])
def test_a_model_or_setting_of_a_later_release_is_named(name, settings):
    with pytest.raises(ValueError, match=r"[Ll]ater.* is from a newer jaxseg"):
        models.from_record({"name": name, "own": False, "settings": settings}, None)


def test_details_come_back(tmp_path):
    details = {
        "lags": np.eye(2),
        "$": np.array([True]),
        "kind": np.array(["log"]),
        "n": np.array(3),
    }
    single, batch = js.segment(NILE, js.AR(1)), js.segment_batch([NILE], js.AR(1))
    findings = batch._outcomes.findings[0] = single._answer.findings._replace(details=details)
    single._answer = single._answer._replace(findings=findings)
    single.save(tmp_path / "single.json")
    batch.save(tmp_path / "batch.json")
    for opened in js.load(tmp_path / "single.json"), js.load(tmp_path / "batch.json")[0]:
        assert list(opened._answer.findings.details) == list(details)
        for name, array in opened._answer.findings.details.items():
            np.testing.assert_array_equal(array, details[name], strict=True)


@pytest.mark.parametrize(
    ("name", "model", "message"),
    [
        ("segmentation-own-1", Spread(), "centre is 0.5 in the file and 0.0 in yours"),
        ("segmentation-own-2", Spread(), "centre is 0.5 in the file and 0.0 in yours"),
        ("segmentation-own-2", Spread(0.5, max_lag=2), "max_lag is 1 in the file and 2 in yours"),
        ("segmentation-own-2", MyAR(), "is your own Spread, not your own MyAR"),
        ("batch-own-1", Spread(0.5, max_lag=2), "max_lag is 1 in the file and 2 in yours"),
        ("batch-own-1", js.SV(), "is your own Spread, not jaxseg.SV"),
        ("batch-subclass-2", MyAR(trend="n"), "trend is 'c' in the file and 'n' in yours"),
        ("segmentation-subclass-1", MyAR(2), "max_order is 5 in the file and 2 in yours"),
        ("segmentation-ar-1", js.AR(3), "max_order is 1 in the file .* leave model= out"),
        ("segmentation-ar-2", MyAR(), "is jaxseg.AR, not your own MyAR; leave model= out"),
        ("segmentation-own-2", Spread, "must be a model"),
        ("batch-own-1", None, "pass model=Spread"),
    ],
    ids=range(12),
)
def test_another_model_is_refused(name, model, message):
    with pytest.raises(ValueError, match=message):
        js.load(STORED / f"{name}.json", model)


def test_the_model_may_be_given_as_it_was_asked_for_or_as_it_was_settled():
    for name, asked in ("segmentation-subclass-1", MyAR()), ("segmentation-ar-2", js.AR()):
        settled = dataclasses.replace(asked, max_order=5 if "subclass" in name else 4)
        assert js.load(STORED / f"{name}.json", asked).model == settled
        assert js.load(STORED / f"{name}.json", settled).model == settled


def test_settings_that_the_repr_hides_are_compared():
    def model(tails=4, **fields):
        class Quiet(Spread):
            degrees = tails
            link: object = eqx.field(static=True, default=jnp.exp)

            def __repr__(self):
                return "Quiet()"

        return Quiet(**fields)

    record = models.as_record(model())
    assert models.from_record(record, same := model()) is same
    for name, other in {
        "centre": model(centre=1),
        "link": model(link=jnp.abs),
        "degrees": model(tails=5),
    }.items():
        with pytest.raises(ValueError, match=f"model: {name} is .* in the file"):
            models.from_record(record, other)
