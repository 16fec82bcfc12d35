"""Compares real autopilot, radio, cycler and potentiostat files with the values that were published with them."""

import json

import numpy as np
import pandas as pd
import pytest

from cellgauge import CellgaugeError, ReadOptions, read_log, read_logs, read_sweeps
from cellgauge.data.autopilots import blackbox, dataflash, tlog, ulog
from tests.support import REAL_FILES, needs_real_files

pytestmark = needs_real_files
LOGS = REAL_FILES / "logs"
CELLS = {
    "px4/quadrotor_local.ulg": 8,
    "px4/esc_status_log.ulg": 6,
    "ardupilot/log171.bin": 4,
    "ardupilot/quiver_pt1_00000090.BIN": 14,
    "ardupilot/quiver_pt2_00000004.BIN": 14,
    "tlog/dronekit_flight.tlog": 3,
    "tlog/20211202-132614.tlog": 4,
    "blackbox/LOG00037.BFL": 6,
    "dji/air2s_airdata.csv": 3,
    "dji/phantom4_dronedeploy.log": 4,
    "edgetx/wing.csv": 2,
    "csv/matrice100.csv": 6,
}


@pytest.mark.parametrize("name", CELLS)
def test_inspect_matches_the_expected_values(cli, name):
    expected = pd.read_csv(LOGS / "expected.csv", index_col="file").loc[name]
    status, out, _ = cli("inspect", LOGS / name, "--json")
    found = json.loads(out)
    assert (status, found["cells"]) == (0, CELLS[name])
    assert {key: found[key] for key in expected.index} == pytest.approx(expected.to_dict(), rel=0.005)


def test_recordings_and_batteries_are_kept_apart():
    recordings = read_logs(LOGS / "blackbox/gimbalghost_btfl_001.bbl")
    assert [log.counted_ah()[-1] for log in recordings] == pytest.approx([0.178, 0.266, 0.358], abs=0.001)
    assert [log.cells for log in read_logs(LOGS / "px4/sample_log_small.ulg")] == [6, 12]
    assert all(15.9 < log.voltage_v.mean() < 16.2 for log in read_logs(next(LOGS.glob("blackbox/inav*"))))


def test_clock_jumps_are_undone_and_told():
    log = read_log(LOGS / "tlog/20211208-151717.tlog")
    assert log.counted_ah()[-1] == pytest.approx(1.45, rel=0.03)
    assert all(jump in " ".join(log.warnings) for jump in ("-167", "-466", "+336"))


def test_only_sound_side_channels_are_kept():
    stuck = read_log(LOGS / "ardupilot/quiver_pt1_00000090.BIN")
    assert stuck.discharged_ah is None and stuck.autopilot_soc is None and stuck.capacity_ah == 30
    assert read_log(LOGS / "ardupilot/quiver_pt2_00000004.BIN").capacity_ah is None
    assert read_log(LOGS / "px4/esc_status_log.ulg").discharged_ah[[0, -1]] == pytest.approx([0, 0.616], abs=0.001)
    dji = read_log(LOGS / "dji/air2s_airdata.csv")
    assert dji.cell_voltages_v.shape[1] == 3 and dji.temperature_c[0] == pytest.approx(25.2, abs=0.1)


@pytest.mark.parametrize(("pattern", "drawn_ah"), [("551*", 2.72), ("*.mat", 2.586), ("*.xlsx", 1.03)])
def test_cycler_exports_discharge_their_known_charge(pattern, drawn_ah):
    counted = read_log(next((LOGS / "cycler").glob(pattern))).counted_ah()
    assert (counted - np.minimum.accumulate(counted)).max() == pytest.approx(drawn_ah, rel=0.03)


def test_a_whole_folder_is_scored_without_training(cli):
    folders = [LOGS / name for name in ("px4", "ardupilot", "tlog", "blackbox", "dji", "edgetx", "csv")]
    status, _, _ = cli("score", "lipo", *folders, "--out", "report", "--jobs", 1)
    summary = pd.read_csv("report/summary.csv", index_col="log")
    assert status == 1 and list(summary.index[summary.status == "failed"]) == [
        "sample_log_small",
        "sample_log_small_battery2",
    ]
    assert summary.start_soc["quiver_pt2_00000004"] < 0.25  # the autopilot says 99 % at 3.66 V a cell
    assert "the autopilot showed 7" in summary.risks["quiver_pt2_00000004"]
    assert np.ptp(pd.read_csv("report/quadrotor_local.csv").soc[5:]) < 0.15  # PX4's own figure swings by 45 points


@pytest.mark.parametrize(
    ("name", "points", "first"),
    [
        ("exampleData.csv", 66, (0.0031623, 0.049499898, -0.020438699)),
        ("exampleDataAutolab.txt", 41, (10000, 0.013785864, 0.0071919463)),
        ("exampleDataBioLogic.mpt", 43, (1000.3201, 65.470886, -0.38998979)),
        ("exampleDataGamry.DTA", 72, (200015.6, 825.8584, -1367.239)),
        ("exampleDataZPlot.z", 21, (300000, 147.77, -11.335)),
        ("3541_EIS00007.csv", 54, (6000, 0.02150248, 0.00929711)),
    ],
)
def test_instrument_exports(name, points, first):
    (sweep,) = read_sweeps(REAL_FILES / "eis/instruments" / name)
    assert len(sweep.frequency_hz) == points
    assert (sweep.frequency_hz[0], sweep.impedance_ohm[0].real, sweep.impedance_ohm[0].imag) == pytest.approx(first)


def test_a_sweep_without_frequencies_is_refused_by_name():
    with pytest.raises(CellgaugeError, match=r"MissingFreq.mpt: no frequency column"):
        read_sweeps(REAL_FILES / "eis/instruments/exampleDataBioLogic_MissingFreq.mpt")


@pytest.mark.parametrize(
    ("reader", "name"),
    [
        (ulog, "px4/quadrotor_local.ulg"),
        (ulog, "px4/esc_status_log.ulg"),
        (dataflash, "ardupilot/log171.bin"),
        (dataflash, "ardupilot/quiver_pt1_00000090.BIN"),
        (tlog, "tlog/dronekit_flight.tlog"),
        (blackbox, "blackbox/LOG00037.BFL"),
        (blackbox, "blackbox/inav_blackbox_log_2026-02-21_145057.TXT"),
    ],
)
def test_the_throttle_is_read_where_there_is_no_current(reader, name, monkeypatch):
    def longest():
        return max(reader.read(LOGS / name, (LOGS / name).read_bytes()[:4096], ReadOptions()), key=len)

    current_a = longest().current_a
    monkeypatch.setattr(reader, "is_blank", lambda current_a: True, raising=False)
    throttle = pd.Series(longest().throttle)
    assert throttle.dropna().between(-0.05, 1).all()
    assert throttle.max() < 0.1 if "inav" in name else throttle.corr(pd.Series(current_a)) > 0.6  # That one only idles.
