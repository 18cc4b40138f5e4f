"""Known answers on real data, and the tuned search against the full one on all of it."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxseg as js
from tests.oracle import full_search

pytestmark = pytest.mark.as_shipped

SERIES = [
    ("ar1seg_example", "value"),
    ("eeg_seizure", "t3"),
    ("eeg_seizure", "p3"),
    ("pmi", "pmi"),
    ("pmi", "new_orders"),
    ("realint", "rate"),
    *(("seismic_eqexp", f"{kind}{i}") for kind in ("EQ", "EX") for i in range(1, 9)),
    ("seismic_eqexp", "NZ"),
    ("seismic_mye1f", "value"),
    ("sp500_daily", "close"),
    ("sp500_daily", "log_return"),
    ("speech_greasy", "value"),
    ("well_log", "value"),
    ("wild/DCOILWTICO", None),
    ("wild/co2", None),
    ("wild/giss", None),
    ("wild/bundesbank", None),
]


def load(data, file, column):
    if file == "wild/DCOILWTICO":
        return pd.read_csv(data / f"{file}.csv", na_values=".").iloc[:, 1].dropna().to_numpy()
    if file == "wild/co2":
        return np.loadtxt(data / "wild/co2_mm_mlo.txt")[:, 4]
    if file == "wild/giss":
        rows = [line.split() for line in (data / "wild/GLB.Ts+dSST.txt").read_text().splitlines()]
        cells = [cell for row in rows if row and row[0].isdigit() for cell in row[1:13]]
        return np.array([float(cell) for cell in cells if "*" not in cell])
    if file == "wild/bundesbank":
        text = (data / "wild/BBEX3.D.USD.EUR.BB.AC.000.csv").read_text("utf-8-sig")
        cells = [line.split(";")[1] for line in text.splitlines() if line[:4].isdigit()]
        return np.array([float(cell.replace(",", ".")) for cell in cells if cell != "."])
    return pd.read_csv(data / f"{file}.csv")[column].to_numpy(float)


def test_the_nile_drops_in_1899(engine):
    result = js.segment(js.examples.nile(), js.AR())
    assert result.breaks.tolist() == [28]
    assert result.dates.tolist() == [1899]


def test_gdp_growth_calms_down_in_the_early_1980s():
    result = js.segment(js.examples.us_gdp_growth())
    assert result.dates.year.tolist() in ([1983], [1984])
    before, after = (segment.params["sigma"] for segment in result.segments)
    assert after < 0.6 * before


def test_the_real_interest_rate_has_bai_and_perrons_breaks(data):
    assert js.segment(load(data, "realint", "rate")).breaks.tolist() == [47, 79]


def test_the_seismic_arrivals_are_found(data):
    breaks = js.segment(load(data, "seismic_mye1f", "value")).breaks
    assert np.abs(breaks - 629).min() <= 2
    assert np.abs(breaks - 1029).min() <= 2


@pytest.mark.parametrize("estimator", ["ls", "yw"])
@pytest.mark.parametrize(("file", "column"), SERIES)
def test_both_engines_agree_with_the_full_search(
    data, monkeypatch, request, file, column, estimator
):
    n = 5000 if request.config.getoption("--long") else {"ls": 1024, "yw": 700}[estimator]
    y, model = load(data, file, column)[:n], js.AR(estimator=estimator)
    results = [js.segment(y, model)]
    monkeypatch.setenv("JAXSEG_ENGINE", "jax")
    results.append(js.segment(y, model))

    with jax.enable_x64(True):
        costs = np.asarray(js.core.cost_matrix(y, model))
    explained = len(y) - results[0].model.max_order * (estimator == "ls")
    criterion, breaks = full_search(costs, explained)
    for result in results:
        assert result.breaks.tolist() == breaks
        assert result.criterion == pytest.approx(criterion, abs=1e-4)
