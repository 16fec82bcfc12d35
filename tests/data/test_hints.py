"""Columns that say how the current is to be read: flags, the pack's own gauge, and a cycler's steps and counters."""

import numpy as np
import pandas as pd
import pytest

from cellgauge import ReadOptions, label_soc, read_log
from cellgauge.data.given import as_log

TIME_S = np.arange(0.0, 120, 2)
SIZE_A = 1.5 + 0.2 * np.sin(TIME_S)
IS_CHARGING = TIME_S < 70
TRUE_A = np.where(IS_CHARGING, -SIZE_A, SIZE_A)
STORED_AH = 4 - np.cumsum(TRUE_A) * 2 / 3600


@pytest.fixture(params=["csv", "parquet", "json", "frame"])
def read(request, tmp_path):
    """Return a function that reads a flat voltage, a current and further columns, in each kind of table."""

    def read_back(current_a, columns, voltage_v=17.3, **options):
        table = pd.DataFrame({"Time (s)": TIME_S, "Voltage (V)": voltage_v, "Current (mA)": 1000 * current_a} | columns)
        path = tmp_path / "log"
        if request.param == "frame":
            return as_log(table, ReadOptions(**options))
        if request.param == "json":
            table.to_json(path, orient="records", lines=True)
        else:
            getattr(table, f"to_{request.param}")(path, index=False)
        return read_log(path, ReadOptions(**options))

    return read_back


@pytest.mark.parametrize(
    "columns",
    [
        {"Charging": IS_CHARGING.astype(int)},
        {"is_charging": IS_CHARGING},
        {"status": np.where(IS_CHARGING, "Charging", "Discharging")},
        {"Charge (µAh)": np.round(STORED_AH * 1e6)},
        {"remaining_capacity": STORED_AH * 1e3},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_another_column_gives_an_unsigned_current_its_sign(read, columns):
    np.testing.assert_allclose(read(SIZE_A, columns).current_a, TRUE_A, atol=1e-6)


def test_a_flag_turns_a_signed_current_as_a_whole(read):
    late_flag = TIME_S < 72
    np.testing.assert_allclose(read(-TRUE_A, {"Charging": late_flag}).current_a, TRUE_A, atol=1e-6)


def test_a_rising_percentage_shows_a_charge(read):
    log = read(SIZE_A, {"Capacity (%)": 97 + (TIME_S > 60)})
    np.testing.assert_allclose(log.current_a, -SIZE_A, atol=1e-6)
    assert "direction_from_column" in [finding.code for finding in log.findings]


def test_a_count_of_the_charge_drawn_is_not_the_charge_held(read):
    assert (read(SIZE_A, {"Charge (mAh)": np.cumsum(SIZE_A) * 2 / 3.6}).current_a > 0).all()


def test_the_voltage_overrules_a_flag_for_the_charging_switch(read):
    log = read(SIZE_A, {"Charging": 1}, voltage_v=16 - 0.1 * SIZE_A)
    assert (log.current_a > 0).all() and not log.warnings


def test_a_stated_sign_overrules_a_flag(read):
    assert (read(SIZE_A, {"Charging": 1}, positive="discharge").current_a > 0).all()


def pulses(rest_rows_s, pulse_rows_s):
    """Return a cycler's table of rests of 400 s, and pulses of 20 s that take out 2 A or put in 1 A by turns."""
    rows = []
    start_s = out_ah = in_ah = 0.0
    for step, current_a in enumerate([0, -2, 0, 1] * 4):
        for step_s in pulse_rows_s if current_a else rest_rows_s:
            step_ah = abs(current_a) * step_s / 3600
            now_out_ah, now_in_ah = out_ah + step_ah * (current_a < 0), in_ah + step_ah * (current_a > 0)
            voltage_v = 3.9 + 0.05 * current_a + now_in_ah - now_out_ah
            counters = (step_ah, now_out_ah, now_in_ah, 1000 * (now_in_ah - now_out_ah))
            rows.append((start_s + step_s, voltage_v, current_a, step % 4, step_s, *counters))
        start_s += 20 if current_a else 400
        out_ah += (current_a < 0) * 2 * 20 / 3600
        in_ah += (current_a > 0) * 20 / 3600
    names = ["Step", "Step Time (s)", "Amp-hr", "Discharge_Capacity(Ah)", "Charge_Capacity(Ah)", "Net Capacity (mAh)"]
    return pd.DataFrame(rows, columns=["Time (s)", "Voltage (V)", "Current (A)", *names])


@pytest.mark.parametrize(
    "rest_rows_s", [(0.1, 1, 5, 60), (100, 200, 300, 400)], ids=["the rest's end is lost", "its start is lost"]
)
@pytest.mark.parametrize(
    "kept",
    [
        ["Step"],
        ["Step Time (s)"],
        ["Discharge_Capacity(Ah)", "Charge_Capacity(Ah)"],
        ["Net Capacity (mAh)"],
        ["Step", "Amp-hr"],
    ],
    ids=" ".join,
)
def test_thinned_pulses_draw_only_their_own_charge(rest_rows_s, kept):
    table = pulses(rest_rows_s, np.linspace(0.1, 20, 11))
    log = as_log(table[[*table.columns[:3], *kept]])
    assert log.counted_ah()[-1] == pytest.approx(4 * (2 - 1) * 20 / 3600, rel=0.02)
    assert {finding.code for finding in log.findings} == {"step_edges_restored", "current_sign_turned"}


def test_each_row_of_a_thinned_table_still_gets_one_label():
    table = pulses((0.1, 1, 5, 60), np.linspace(0.1, 20, 11))
    true_soc = 0.8 + table["Net Capacity (mAh)"] / 1000
    with pytest.warns(UserWarning, match="thinned|turned"):
        labels = label_soc(table, capacity_ah=1.0, initial_soc=0.8)
    np.testing.assert_allclose(labels, true_soc, atol=5e-4)


def test_a_table_with_rows_at_its_edges_gets_no_more():
    table = pulses((0.01, 1, 60, 400), np.linspace(0.01, 20, 11))
    assert len(as_log(table)) == len(table)
