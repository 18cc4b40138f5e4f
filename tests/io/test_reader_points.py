"""JSON as monitoring systems return it gives the right series, alone or in a batch."""

import json

import numpy as np
import pandas as pd
import pytest

from jaxseg._io.reader import ReadOptions
from jaxseg._io.sources.many import open_source

SECONDS = [1_700_000_040 + 60 * step for step in range(4)]
MILLIS = [1000 * each for each in SECONDS]
MOMENTS = pd.to_datetime(SECONDS, unit="s")
ISO = [f"{each.isoformat()}Z" for each in MOMENTS]
HOSTS = {"web-1": [1.125, None, 987, 4], "web-2": [5, 6, 7, 8.5]}


def pairs(*columns):
    return list(zip(*columns, strict=True))


def prometheus(host, values):
    texts = ["NaN" if value is None else str(value) for value in values]
    return {"metric": {"__name__": "load", "instance": host}, "values": pairs(SECONDS, texts)}


# For each system: the key of its list of series, and one series.
SYSTEMS = {
    "Prometheus": ("result", prometheus),
    "Graphite": (None, lambda host, v: {"target": host, "datapoints": pairs(v, SECONDS)}),
    "InfluxDB": (
        "series",
        lambda host, v: {
            "name": "load",
            "tags": {"host": host},
            "columns": ["time", "mean", "note"],
            "values": pairs(ISO, v, "abcd"),
        },
    ),
    "Datadog": (
        "series",
        lambda host, v: {
            "metric": "load",
            "scope": host,
            "start": MILLIS[0],
            "unit": [{"name": "byte", "scale_factor": 1}, {"name": "second", "scale_factor": 1}],
            "pointlist": pairs(map(float, MILLIS), v),
        },
    ),
    "OpenTSDB": (
        None,
        lambda host, v: {"metric": "load", "tags": {"host": host}, "dps": dict(pairs(SECONDS, v))},
    ),
    "CloudWatch": (
        "MetricDataResults",
        lambda host, v: {"Id": "m", "Label": host, "Timestamps": ISO[::-1], "Values": v[::-1]},
    ),
    "nanoseconds": (
        "streams",
        lambda host, v: {"name": host, "data": pairs([f"{t}000000000" for t in SECONDS], v)},
    ),
}


def response(system, hosts):
    key, one = SYSTEMS[system]
    series = [one(host, HOSTS[host]) for host in hosts]
    return json.dumps({"status": "ok", "results": [{key: series}]} if key else series)


@pytest.fixture
def source(tmp_path):
    def source(content, series_id=None, **options):
        (path := tmp_path / "input.json").write_text(content)
        return open_source(path, ReadOptions(**options), series_id, tmp_path / "out.csv")

    return source


def assert_is(reading, host):
    np.testing.assert_array_equal(reading.values, np.array(HOSTS[host], float))
    assert reading.times.tolist() == MOMENTS.tolist()


@pytest.mark.parametrize("system", SYSTEMS)
def test_one_series_or_many(read, source, system):
    assert_is(read(response(system, ["web-1"])), "web-1")
    assert_is(read(both := response(system, HOSTS), column=["web-2"]), "web-2")
    with pytest.raises(ValueError, match=r"series 'web-1', 'web-2'; .*--column.*jaxseg batch"):
        read(both)
    expected = np.array(list(HOSTS.values()), float)
    np.testing.assert_array_equal(read(both, channels=True).values.T, expected)
    batch = source(both)
    assert batch.names == list(HOSTS)
    np.testing.assert_array_equal([batch.read(0), batch.read(1)], expected)
    assert source(both, column=["web-2"]).names == ["web-2"]


VALUES = HOSTS["web-1"]
FRAME = pd.DataFrame({"load": VALUES}, MOMENTS)
LONE = {
    "bare pairs": json.dumps(pairs(SECONDS, VALUES)),
    "the value first": json.dumps(pairs(VALUES, ISO)),
    "names on top": json.dumps([("time", "load"), *pairs(SECONDS, VALUES)]),
    "Grafana": json.dumps({"frames": [{"data": {"values": [MILLIS, VALUES]}}]}),
    "values for each series": json.dumps({"data": {"times": MILLIS, "values": [VALUES]}}),
    "times for keys": json.dumps(dict(pairs(ISO, VALUES))),
    "parallel lists": json.dumps({"hourly": {"time": ISO, "load": VALUES}}),
    "pandas' columns": FRAME.to_json(date_format="iso"),
    "pandas' index": FRAME.to_json(date_format="iso", orient="index"),
    "pandas' split": FRAME.to_json(date_format="iso", orient="split"),
}


@pytest.mark.parametrize("form", LONE)
def test_a_lone_series(read, form):
    assert_is(read(LONE[form]), "web-1")


def test_series_keep_their_own_times(read, source):
    late = prometheus("web-2", HOSTS["web-2"])
    late["values"] = [(time + 30, value) for time, value in late["values"][1:]]
    content = json.dumps([prometheus("web-1", VALUES), late])
    assert_is(read(content, column=["web-1"]), "web-1")
    assert source(content, "instance").read(1).tolist() == [6, 7, 8.5]


def test_several_fields_and_lists_of_records(read, source):
    rows = pairs(SECONDS, *HOSTS.values())
    assert_is(
        read(json.dumps({"columns": ["time", "a", "b"], "values": rows}), column="b"), "web-2"
    )
    keyed = json.dumps({host: pairs(MILLIS, values) for host, values in HOSTS.items()})
    assert_is(read(keyed, column=["web-2"]), "web-2")
    nested = [
        {"name": host, "points": [{"timestamp": t, "mean": v} for t, v in pairs(ISO, values)]}
        for host, values in HOSTS.items()
    ]
    assert source(json.dumps(nested)).read(1).tolist() == HOSTS["web-2"]


def test_a_counter_as_large_as_the_times(read):
    counts = [1_600_000_000, 1_600_000_007, 1_600_000_009, 1_600_000_030]
    for key, rows in ("values", pairs(SECONDS, counts)), ("datapoints", pairs(counts, SECONDS)):
        assert read(json.dumps({key: rows})).values.tolist() == counts
    unclear = json.dumps(pairs(counts, SECONDS))
    with pytest.raises(ValueError, match="--time 1 or --time 2"):
        read(unclear)
    assert read(unclear, time="2").values.tolist() == counts


def test_records_stay_the_table_beside_their_points(read):
    records = [{"date": f"2024-0{m}", "v": m, "detail": pairs(SECONDS, VALUES)} for m in (1, 2)]
    renamed = json.dumps(records).replace("date", "when")
    boxed = json.dumps({"rows": [{"v": 1}, {"v": 2}], "extent": [[0, 1], [2, 3]]})
    for content in json.dumps(records), renamed, boxed:
        assert read(content).values.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ([[SECONDS[0], 1], [SECONDS[1]]], "point 2 has length 1"),
        ({"time": SECONDS, "load": [1, 2]}, "4 times and 2 values under 'load'"),
        ({"load": pairs(SECONDS, [1, 2, "high", 4])}, "point 3, column 'load', has the text"),
        ({"load": pairs([*SECONDS[:3], SECONDS[0]], VALUES)}, "point 4: 'time' goes from"),
        ({"load": pairs([None, *SECONDS[1:]], VALUES)}, "point 1 has no 'time'"),
        ({"status": "success", "data": {"result": []}}, "holds no list of records"),
    ],
)
def test_a_refusal_names_the_cause(read, document, message):
    with pytest.raises(ValueError, match=message):
        read(json.dumps(document))
