"""What a pilot sees who points the commands at a mixed folder."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cellgauge import Log, Pack, read_curve, simulate_flight
from cellgauge.errors import CellgaugeError
from tests.support import REAL_FILES, collapse, needs_real_files, write_log

LOGS = REAL_FILES / "logs"


def with_punch_outs(log, at_s):
    """Half a second at 60 C, which takes each cell to 3 V."""
    is_punched = (np.abs(log.time_s[:, None] - at_s) < 0.25).any(axis=1)
    return Log(log.time_s, np.where(is_punched, 12.0, log.voltage_v), np.where(is_punched, 132.0, log.current_a))


def test_punch_outs_are_a_sag_and_a_collapse_after_them_is_the_end(cli):
    sound, weak = simulate_flight(final_soc=0.5).log, collapse(rate_hz=10)
    write_log(with_punch_outs(sound, [sound.duration_s - 45, sound.duration_s - 25]), "a/sound.csv")
    write_log(with_punch_outs(weak, [100, 200]), "a/weak.csv")
    cli("score", "lipo", "a", "--capacity-ah", 2.2, "--out", "out")
    rows = pd.read_csv("out/summary.csv", index_col="log")
    assert rows.ran_out.to_dict() == {"sound": 0, "weak": 1} and rows.risks["sound"] == "a cell sagged to 3.00 V"


@needs_real_files
def test_a_racing_drone_that_lands_with_most_of_its_charge_has_not_run_out(cli):
    cli("score", "auto", LOGS / "blackbox", "--out", "out")
    rows = pd.read_csv("out/summary.csv", index_col="log")
    assert rows.index[rows.ran_out == 1].tolist() == [] and (rows.lowest_cell_v < 3.1).sum() >= 3


@needs_real_files
def test_each_failed_battery_of_a_file_is_told_apart(cli):
    told = cli("score", "auto", LOGS / "px4", "--out", "out")[2]
    assert "sample_log_small.ulg: failed" in told and "sample_log_small.ulg (battery2): failed" in told


@needs_real_files
def test_health_prints_what_needs_action_and_its_table_holds_the_rest(cli):
    _, out, told = cli("health", "auto", LOGS / "tlog", LOGS / "ardupilot", "--out", "health.csv")
    assert len(told.splitlines()) <= 6 and "--capacity-ah" in told and "clock jumps" not in told
    assert "clock jumps" in pd.read_csv("health.csv", index_col="log").warnings["20211208-151717"]
    assert "6 have no health" in out


@needs_real_files
def test_a_binary_log_in_place_of_the_model_gets_the_same_advice_as_a_table():
    with pytest.raises(CellgaugeError, match="write auto"):
        read_curve(LOGS / "tlog/20211202-132614.tlog")


def test_evaluate_does_not_list_each_repair_of_many_logs(cli):
    log = simulate_flight(rate_hz=1, hover_c=10).log
    for number in range(10):
        write_log(replace(log, voltage_v=np.where(log.time_s == 50 + number, 0, log.voltage_v)), f"a/{number}.csv")
    status, _, told = cli("evaluate", "lipo", "a", "--capacity-ah", 2.2, "--no-tracking")
    assert (status, told) == (0, "warning: 10 warnings in all; see `cellgauge inspect LOG`\n")


def verdict_of(cli, scales, *flags):
    for number, scale in enumerate(scales):
        write_log(simulate_flight(Pack(resistance_scale=scale), rate_hz=2, seed=number).log, f"a/{number}.csv")
    cli("score", "lipo", "a", "--remember", *flags, "--out", "out")
    return pd.read_csv("out/packs/summary.csv").iloc[0]


def test_a_pack_without_a_rating_is_not_called_sound(cli):
    found = verdict_of(cli, [1])
    assert found.verdict == "unknown" and "--capacity-ah" in found.reasons
    assert verdict_of(cli, [1], "--capacity-ah", 2.2).verdict == "sound"


def test_one_odd_flight_is_no_rise_of_the_resistance(cli):
    assert verdict_of(cli, [1, 1, 1, 1.7], "--capacity-ah", 2.2).resistance_rise == pytest.approx(1, abs=0.08)
