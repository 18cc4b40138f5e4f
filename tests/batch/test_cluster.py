"""A real Dask cluster on loopback, with worker processes."""

import os
import signal
import threading

import dask.array as da
import distributed
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxseg as js
from jaxseg._batch import workers
from jaxseg._batch.run import in_order
from jaxseg._cli import cluster as flags
from jaxseg._cli.main import run
from jaxseg._search.devices import Hardware
from tests.designs import sample

MODEL = js.AR(2)
BATCH = sample("flips", 24)
BATCH[5, 100] = np.nan


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def assert_same_as_local(results):
    local = js.segment_batch(BATCH, MODEL)
    np.testing.assert_array_equal(results.breaks, local.breaks)
    np.testing.assert_array_equal(results.criterion, local.criterion)
    assert results.errors == local.errors


def test_the_cluster_gives_the_local_answers(client):
    assert_same_as_local(js.segment_batch(BATCH, MODEL, executor=client))
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_killing_a_worker_loses_and_duplicates_nothing(client, tmp_path):
    marker = tmp_path / "killed"

    class Fatal:
        """A series whose first reader dies, in the middle of its chunk."""

        def __array__(self, dtype=None, copy=None):
            if not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return series

    series = BATCH[13]
    results = js.segment_batch(
        [*BATCH[:13], Fatal(), *BATCH[14:]], MODEL, executor=client, memory=2**21
    )
    assert marker.exists()
    assert_same_as_local(results)
    client.wait_for_workers(2)


@pytest.mark.parametrize("on_cluster", [False, True])
def test_a_dask_array(client, on_cluster):
    lazy = da.from_array(BATCH, chunks=(7, 500))
    results = js.segment_batch(lazy, MODEL, executor=client if on_cluster else None)
    assert_same_as_local(results)
    assert results[23].summary() == js.segment(BATCH[23], MODEL).summary()


def grid():
    coordinates = {"time": pd.date_range("2000", periods=1024), "lat": range(4), "lon": range(6)}
    return xr.DataArray(BATCH.T.reshape(1024, 4, 6), coordinates, ["time", "lat", "lon"])


@pytest.mark.parametrize("chunks", [None, {"lat": 3}, {"time": 300}])
def test_a_grid_gives_maps(client, chunks):
    data = grid() if chunks is None else grid().chunk(chunks)
    maps = js.segment_grid(data, MODEL, keep=3)
    assert bool(maps.chunks) == (chunks is not None)
    maps = maps.compute()
    assert maps["n_breaks"].dims == ("lat", "lon")
    assert maps["status"].sel(lat=0, lon=5) == js.Status.NON_FINITE
    np.testing.assert_array_equal(
        maps["n_breaks"].values.ravel(), js.segment_batch(BATCH, MODEL).n_breaks
    )
    cell, alone = maps.sel(lat=2, lon=1), js.segment(grid().sel(lat=2, lon=1).to_series(), MODEL)
    assert cell["breaks"].values.tolist() == [*alone.breaks, -1]
    assert cell["dates"].to_series().tolist() == [*alone.dates, pd.NaT]


def test_a_grid_keeps_the_earliest_breaks_and_counts_them_all():
    data = grid().rename(time="year").assign_coords(year=np.arange(1024) + 900)
    cell = js.segment_grid(data, MODEL, dim="year", keep=1).sel(lat=0, lon=0)
    assert (cell["n_breaks"], cell["dates"].item()) == (
        2,
        900 + js.segment(BATCH[0], MODEL).breaks[0],
    )


def test_a_data_array_is_read_along_its_time_dimension():
    results = js.segment_batch(grid().sel(lat=0), MODEL)
    assert results[1].dates.equals(js.segment(grid().sel(lat=0, lon=1).to_series(), MODEL).dates)
    with pytest.raises(ValueError, match="segment_grid"):
        js.segment_batch(grid())
    with pytest.raises(ValueError, match="no dimension 'date'"):
        js.segment_grid(grid(), dim="date")
    with pytest.raises(ValueError, match="one variable"):
        js.segment_grid(grid().to_dataset(name="x"))


def test_the_command_joins_a_cluster(client, tmp_path):
    np.save(tmp_path / "batch.npy", BATCH)
    command = ["batch", str(tmp_path / "batch.npy"), "--max-order", "2", "--output"]
    assert run([*command, str(tmp_path / "here.csv")]) == 0
    assert run([*command, str(tmp_path / "there.csv"), "--cluster", client.scheduler.address]) == 0
    assert (tmp_path / "there.csv").read_bytes() == (tmp_path / "here.csv").read_bytes()


def test_another_version_is_refused_by_name(client, monkeypatch):
    def pretend(version):
        import jaxseg

        jaxseg.__version__ = version

    address = min(client.nthreads())
    client.run(pretend, "0.0.1", workers=[address])
    try:
        for data in BATCH, da.from_array(BATCH):
            with pytest.raises(ValueError, match=f"worker {address} has jaxseg 0.0.1"):
                js.segment_batch(data, MODEL, executor=client)
    finally:
        client.run(pretend, js.__version__)
    # The scheduler runs in this process.
    monkeypatch.setattr(js, "__version__", "0.0.1")
    with pytest.raises(ValueError, match=r"the scheduler has jaxseg 0\.0\.1"):
        js.segment_batch(BATCH, MODEL, executor=client)


def test_a_worker_that_joins_late_checks_its_own_version(client, monkeypatch):
    monkeypatch.setattr("jaxseg._batch.run.__version__", "9.9")
    with pytest.raises(ValueError, match=r"a worker has jaxseg .* this process has 9\.9"):
        js.segment_batch(BATCH, MODEL, executor=client)


ALL_SENT = threading.Event()


def wait_for_all(_):
    return ALL_SENT.wait(30)


def test_a_cluster_that_grows_is_sent_more(monkeypatch):
    monkeypatch.setattr(workers, "_POLL_SECONDS", 0.05)
    here = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, **here
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):

        def numbers():
            cluster.scale(2)
            yield from range(4)
            ALL_SENT.set()
            yield 4

        # One slot is sent three tasks, and none of them ends until a fifth is asked for.
        assert list(in_order(wait_for_all, numbers(), client, 1)) == [True] * 5


def test_local_workers_get_a_card_each_while_there_are_any(monkeypatch):
    monkeypatch.setattr(flags, "hardware", lambda: Hardware((), ("a card",), "gpu"))
    monkeypatch.setattr(flags, "replace_damaged_entries", lambda: None)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5")
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    with flags.ClusterFlags(workers=2).executor() as client:
        seen = client.run(os.getenv, "CUDA_VISIBLE_DEVICES")
    assert sorted(seen.values()) == ["", "5"]
    monkeypatch.setattr(flags, "hardware", lambda: Hardware((), ("one", "two"), "gpu"))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    assert flags._card_names() == ["0", "1"]
