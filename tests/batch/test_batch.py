import concurrent.futures
import multiprocessing

import numpy as np
import pandas as pd
import pytest

import jaxseg as js
from jaxseg._batch import run
from tests.designs import sample
from tests.oracle import patchwork

BATCH = sample("flips", 70)


def assert_same_as_alone(results, series, *arguments, **keywords):
    assert len(results) == len(series)
    for index, y in enumerate(series):
        alone = js.segment(y, *arguments, **keywords)
        assert results[index].breaks.tolist() == alone.breaks.tolist()
        assert results.criterion[index] == alone.criterion
        assert results.n_breaks[index] == alone.n_breaks


@pytest.mark.parametrize("keywords", [{}, {"n_breaks": 3}, {"max_breaks": 1}, {"step": 8}])
def test_each_series_gets_the_answer_it_would_alone(engine, keywords):
    results = js.segment_batch(BATCH[:6], js.AR(2), **keywords)
    assert_same_as_alone(results, BATCH[:6], js.AR(2), **keywords)
    assert results.exact == ("step" not in keywords)


@pytest.mark.parametrize("keywords", [{}, {"missing": "skip"}, {"penalty": 3}, {"n_breaks": 99}])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int32])
def test_an_array_gives_what_the_list_of_its_rows_does(kernel, dtype, keywords):
    array = np.asfortranarray(3 * BATCH[:9]).astype(dtype)
    array[3] = 7
    if dtype != np.int32:
        array[0, 5], array[4, 9], array[8, 0] = np.nan, -np.inf, np.finfo(dtype).min
    whole, rows = (js.segment_batch(data, js.AR(2), **keywords) for data in (array, list(array)))
    for ours, theirs in zip(whole._outcomes, rows._outcomes, strict=True):
        np.testing.assert_equal(ours, theirs)


def test_unequal_lengths(kernel):
    series = [patchwork(n, n) for n in (1, 9, 30, 99, 256, 257, 300, 300, 1500, 60, 5000, 199)]
    assert_same_as_alone(js.segment_batch(series), series)


@pytest.mark.parametrize("memory", [2**20, 2**23, 2**32])
def test_chunking_and_order_do_not_matter(memory):
    expected = js.segment_batch(BATCH)
    reversed_ = js.segment_batch(list(BATCH[::-1]), memory=memory)
    np.testing.assert_array_equal(reversed_.breaks[::-1], expected.breaks)
    np.testing.assert_array_equal(reversed_.criterion[::-1], expected.criterion)


def test_chunks_follow_the_memory_budget(monkeypatch):
    sizes, solve_chunk = [], run.solve_chunk

    def recorded(rows, **keywords):
        sizes.append(rows.size)
        return solve_chunk(rows, **keywords)

    monkeypatch.setattr(run, "solve_chunk", recorded)
    js.segment_batch(BATCH, memory=2**22)
    assert sum(sizes) == BATCH.size
    assert max(sizes) <= 2**22 // 1024


def test_a_bad_series_gets_a_status_and_leaves_the_others_alone():
    good = BATCH[0]
    bad = [np.append(good, np.nan), [], ["a"], np.zeros((9, 2)), good[:15], None]
    results = js.segment_batch([good, *bad, good], js.AR(), n_breaks=2)
    names = [
        "OK",
        "NON_FINITE",
        "EMPTY",
        "NOT_NUMERIC",
        "WRONG_SHAPE",
        "INFEASIBLE",
        "WRONG_SHAPE",
        "OK",
    ]
    assert results.status.tolist() == [js.Status[name] for name in names]
    assert results.ok.tolist() == [True] + [False] * 6 + [True]
    assert results.n_breaks.tolist() == [2] + [-1] * 6 + [2]
    assert np.isnan(results.criterion[1:-1]).all()
    assert (
        results[0].breaks.tolist()
        == results[-1].breaks.tolist()
        == js.segment(good, js.AR()).breaks.tolist()
    )
    assert "position 1024" in results.errors[1]
    with pytest.raises(ValueError, match="series 1: the series has NaN"):
        results[1]

    table = results.to_frame()
    assert table["series"].tolist() == [0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 7, 7]
    assert table["status"].tolist()[2:5] == ["ok", "non_finite", "empty"]
    assert table["start"].dropna().tolist() == [0, *results[0].breaks] * 2


def test_a_table_has_a_series_in_each_column():
    frame = pd.DataFrame(BATCH[:3].T, pd.date_range("2020", periods=1024), ["a", "b", "c"])
    mixed = frame.assign(c=frame["c"].astype("Float64"), note="text")
    for table in (frame, mixed, dict(frame.items())):
        results = js.segment_batch(table)
        assert list(results.names)[:3] == ["a", "b", "c"]
        assert results[2].summary() == js.segment(frame["c"]).summary()
    assert js.segment_batch(mixed).status[3] == js.Status.NOT_NUMERIC


def test_a_mapped_file_is_read_in_place(tmp_path):
    np.save(tmp_path / "batch.npy", BATCH.astype(np.float32))
    results = js.segment_batch(np.load(tmp_path / "batch.npy", mmap_mode="r"))
    assert_same_as_alone(results, BATCH.astype(np.float32))


def test_input_changed_afterwards_is_noticed():
    batch = BATCH[:2].copy()
    results = js.segment_batch(batch)
    batch[0, 5] += 1
    assert results[0].breaks.tolist() == js.segment(BATCH[0]).breaks.tolist()
    assert results[1].orders.tolist() == [1, 1, 1]
    with pytest.raises(ValueError, match="input was changed"):
        results[0].summary()


@pytest.mark.parametrize("empty", [[], np.zeros((0, 50))])
def test_an_empty_batch(empty):
    results = js.segment_batch(empty)
    assert (len(results), len(results.to_frame()), results.breaks.shape) == (0, 0, (0, 0))


@pytest.mark.parametrize("data", [BATCH[0], list(BATCH[0]), np.zeros((2, 3, 4)), "a.csv", 5])
def test_what_is_not_a_batch_is_refused(data):
    with pytest.raises(ValueError, match="use segment for one series"):
        js.segment_batch(data, js.AR())


def test_a_process_pool_is_an_executor():
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        results = js.segment_batch([*BATCH[:5], []], executor=pool)
    np.testing.assert_array_equal(results.breaks[:5], js.segment_batch(BATCH[:5]).breaks)
    assert results.status[5] == js.Status.EMPTY
    with pytest.raises(ValueError, match="executor must"):
        js.segment_batch(BATCH, executor=4)


def test_progress_goes_to_standard_error(capsys):
    js.segment_batch(BATCH[:4], progress=True)
    js.segment(BATCH[0], progress=True)
    captured = capsys.readouterr()
    assert (captured.out, captured.err.count("100%")) == ("", 2)
    js.segment_batch(BATCH[:4])
    assert capsys.readouterr().err == ""


@pytest.fixture
def in_small_pieces(monkeypatch):
    monkeypatch.setattr(run, "_FITTED_POINTS", 2048)
    monkeypatch.setattr(run, "cores", lambda: 3)


def test_tables_are_the_same_on_any_number_of_threads(request):
    results = js.segment_batch([*sample("dyadic", 7), [np.nan] * 50], js.AR())
    whole = results.to_frame(0.9), results.changes(0.9)
    request.getfixturevalue("in_small_pieces")
    assert results.to_frame(0.9).equals(whole[0])
    assert results.changes(0.9).equals(whole[1])


def test_a_thread_that_fits_passes_on_its_error(in_small_pieces):
    data = sample("dyadic", 8)
    results = js.segment_batch(data, js.AR())
    data[5] += 1
    with pytest.raises(ValueError, match="the input was changed"):
        results.to_frame()
