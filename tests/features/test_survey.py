from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cellgauge
from cellgauge.features.row import COLUMNS, FRESH_AGE
from cellgauge.features.stream import log_features
from cellgauge.features.survey import feature_geometry
from tests.support import REAL_FILES, needs_real_files

SETTINGS = cellgauge.TrainSettings(capacity_ah=2.2, cells=4, chemistry="lipo")


@pytest.mark.parametrize(
    ("rows_hz", "readings_hz", "rate_hz"), [(1000, 1000, 1000), (1000, 50, 10), (10, 2, 2), (5, 0.2, 1)]
)
def test_the_features_run_no_faster_than_the_readings_change(rows_hz, readings_hz, rate_hz):
    log = cellgauge.simulate_flight(rate_hz=rows_hz, final_soc=0.7).log
    held = np.arange(len(log)) // (rows := round(rows_hz / readings_hz)) * rows
    log = replace(log, voltage_v=log.voltage_v[held], current_a=log.current_a[held])
    assert feature_geometry([log], SETTINGS).rate_hz == rate_hz


@needs_real_files
def test_the_bins_of_fast_betaflight_logs_update():
    table = pd.read_parquet(REAL_FILES / "bench/data/fast_betaflight.parquet")
    logs = [
        cellgauge.Log(*it[["time_s", "voltage_v", "current_a"]].to_numpy(float).T) for _, it in table.groupby("log")
    ]
    features = feature_geometry(logs, SETTINGS)
    assert max(features.bins_hz) < 3  # where the benchmark's notes find the coherence high
    for log in logs:
        rows = log_features(log, features, round(log.voltage_v.max() / 4.2), 1.3).rows[30:]
        assert (rows[:, [COLUMNS.index(f"z_age_{k}") for k in range(3)]] < FRESH_AGE).mean() > 0.8
