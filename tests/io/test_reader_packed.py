"""Compressed files and JSON give the clean series, or are refused within their limits."""

import bz2
import contextlib
import gzip
import io
import json
import lzma
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

from jaxseg._io.reader import ReadOptions, read_series
from jaxseg._io.sources import packed, records
from jaxseg._io.sources.many import open_source
from tests.io.test_reader import CLEAN, DATES, VALUES

TEXT = CLEAN.encode()
RECORDS = [{"date": date, "flow": flow} for date, flow in zip(DATES, VALUES, strict=True)]
LINES = "\n".join(map(json.dumps, RECORDS))


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def workbook():
    file = io.BytesIO()
    pd.DataFrame(RECORDS).to_excel(file, index=False, sheet_name="flows")
    return file.getvalue()


FORMS = {
    "gzip": gzip.compress(TEXT),
    "gzip in two parts": gzip.compress(TEXT[:30]) + gzip.compress(TEXT[30:]),
    "zstd in two frames": packed.zstd.compress(TEXT[:30]) + packed.zstd.compress(TEXT[30:]),
    "bzip2": bz2.compress(TEXT),
    "xz": lzma.compress(CLEAN.encode("utf-16")),
    "zip": zipped({"a/flow.csv": TEXT, "__MACOSX/a/._flow.csv": "x", "Metadata_flow.csv": "a,1"}),
    "a zipped workbook": zipped({"flow.xlsx": workbook()}),
    "compressed Parquet": gzip.compress(pd.DataFrame(RECORDS).to_parquet()),
    "records": json.dumps(RECORDS),
    "indented records in UTF-16": json.dumps(RECORDS, indent=2).encode("utf-16"),
    "lines": LINES.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
    "compressed lines": gzip.compress(LINES.encode()),
    "wrapped records": json.dumps({"count": 4, "about": [{"unit": "m"}], "rows": RECORDS}),
    "paged records, newest first": json.dumps([{"page": 1}, RECORDS[::-1]]),
    "records in a lone result": json.dumps({"results": [{"name": "river", "data": RECORDS}]}),
    "numbers as text": json.dumps([each | {"flow": str(each["flow"])} for each in RECORDS]),
    "inner objects": json.dumps([each | {"site": {"name": "x"}, "tags": [1]} for each in RECORDS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_series(read, piped, form):
    content = FORMS[form]
    for reading in read(content), piped(content.encode() if isinstance(content, str) else content):
        assert list(reading.values.items()) == list(zip(DATES, VALUES, strict=True))


@pytest.mark.parametrize("kind", [bz2, lzma, gzip, packed.zstd], ids=lambda kind: kind.__name__)
def test_several_streams_are_read_whole_or_refused(read, kind):
    first, second = kind.compress(b"1\n" * 200), kind.compress(b"2\n" * 200)
    whole = [1] * 200 + [2] * 200
    assert read(kind.compress(b"") + first + second).values.tolist() == whole
    for at in range(len(second)):
        flipped = second[:at] + bytes([second[at] ^ 0x55]) + second[at + 1 :]
        for damaged in filter(None, [second[:at], flipped]):
            # Not every byte matters, and zstd has no checksum by default.
            with contextlib.suppress(ValueError):
                assert len(read(first + damaged).values) > 200 or kind is packed.zstd
    for damaged in second[:-3], b"x" + second[1:]:
        with pytest.raises(ValueError, match="damaged"):
            read(first + damaged)


def test_xz_streams_may_be_padded_in_fours(read):
    first, second = lzma.compress(TEXT[:30]), lzma.compress(TEXT[30:])
    for zeros in 4, 200_000:
        assert read(first + bytes(zeros) + second + bytes(8)).values.tolist() == VALUES
    with pytest.raises(ValueError, match="damaged"):
        read(first + bytes(3) + second)


def test_zstd_may_have_a_long_window(read):
    stream = packed.zstd.ZstdCompressor(options={packed.zstd.CompressionParameter.window_log: 28})
    assert read(stream.compress(TEXT) + stream.flush()).values.tolist() == VALUES


def test_gaps_and_choices(read):
    np.testing.assert_array_equal(read("[1, null, 2.5]").values, [1, np.nan, 2.5])
    gaps = '{"t": 1, "v": {"x": 2}}\n{"t": 2}\n{"t": 3, "v": {"x": "."}}'
    np.testing.assert_array_equal(read(gaps, column=["v.x"]).values, [2, np.nan, np.nan])
    brackets = json.dumps([{"v": 1, "a": "\\", "b": '"' + "[" * 30}, {"v": 2}])
    assert read(brackets).values.tolist() == [1, 2]
    assert read("[ms],b\n1,2\n3,4", column=["[ms]"]).values.tolist() == [1, 3]
    archive = zipped({"north.csv": "v\n1\n2", "south.json": json.dumps(RECORDS)})
    assert read(archive, sheet="south").values.tolist() == VALUES
    assert read(json.dumps({"a": RECORDS[:2], "b": RECORDS}), sheet="b").values.tolist() == VALUES
    assert read(FORMS["a zipped workbook"], sheet="flows").values.tolist() == VALUES


REFUSALS = {
    "cut short": packed.zstd.compress(TEXT)[:-5],
    "'a.csv', 'b.csv'; choose one with --sheet": zipped({"a.csv": TEXT, "b.csv": TEXT}),
    "holds an archive": gzip.compress(gzip.compress(TEXT)),
    "under 'a', 'b'; choose with --sheet": json.dumps({"a": RECORDS, "b": RECORDS}),
    "broken at line 4": LINES[:-3],
    "JSON is broken at line 1": f"```json\n{LINES}\n```",
    "record 5 is not an object": LINES + "\n7",
    "the key 'v' twice": '[{"v": 1, "v": 2}]',
    "record 2, column 'v', has the text": '[{"v": 1}, {"v": [2, 3]}]',
    "record 1, column 'v', is infinite": '[{"v": 1' + "0" * 5000 + "}]",
    "cells, gaps included": "[" + "[]," * 10_000_001,
    "limit of 20 levels": "[" * 100_000,
    "nested over the limit": '[{"v": 1, "w":' + "[" * 19 + "]" * 19 + "}]",
    "limit of 10,000,000 cells": json.dumps([{f"k{at}": 1} for at in range(5000)]),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_refusal_names_the_cause(read, message):
    with pytest.raises(ValueError, match=message):
        read(REFUSALS[message])


def peak_of_refusal(path, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            read_series(path, ReadOptions())
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["gzip", "zstd", "zip"])
def test_too_much_unpacked_is_refused_in_little_memory(tmp_path, monkeypatch, kind):
    block = b"1\n" * 2**23
    if kind == "zip":
        # An archive has no parts to repeat, and a full-sized one is slow to make.
        monkeypatch.setattr(packed, "LARGEST_UNPACKED", len(block) - 1)
        content = zipped({"ones.csv": block})
    else:
        content = (gzip if kind == "gzip" else packed.zstd).compress(block) * 200
    (tmp_path / "bomb").write_bytes(content)
    assert peak_of_refusal(tmp_path / "bomb", "unpacks to over the limit of 512 MB") < 2**23


def test_too_much_json_is_refused_unread(tmp_path):
    with (tmp_path / "big.json").open("wb") as file:
        file.write(LINES.encode() * 1000)
        file.truncate(records.LARGEST_JSON + 1)
    (tmp_path / "big.zst").write_bytes(packed.zstd.compress(LINES.encode() * 2**14) * 100)
    for name in "big.json", "big.zst":
        assert peak_of_refusal(tmp_path / name, "JSON is over the limit of 64 MB") < 2**23


def test_a_folder_of_compressed_files(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(FORMS["gzip"])
    (tmp_path / "about.json").write_text("{}")
    folder = open_source(tmp_path, ReadOptions(), None, tmp_path / "out.csv")
    assert (folder.names, folder.read(0).tolist()) == (["a.csv.gz"], VALUES)
    assert "Left out 1 file ('about.json')" in folder.notices[0]
