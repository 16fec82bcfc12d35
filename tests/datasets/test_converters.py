"""Converts small files of our own, in each publisher's format, whose right logs are known by construction."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from cellgauge import Log
from cellgauge.datasets.converters import cyclers, flights, kollmeyer, steps
from cellgauge.datasets.run_outs import collapse_s, cycler_limit_s
from tests.datasets.publishing import lg_csv


def program(*spells, step_s=1.0):
    """Return the time, voltage, current and charge drawn of a cell that carries each (amperes, seconds) in turn."""
    current_a = np.concatenate([np.full(round(seconds / step_s), float(amperes)) for amperes, seconds in spells])
    drawn_ah = np.cumsum(current_a) * step_s / 3600
    return step_s * np.arange(len(current_a)), 4.1 - 0.3 * drawn_ah - 0.03 * current_a, current_a, drawn_ah


def matlab(**variables):
    scipy.io.savemat("test.mat", variables)
    return Path("test.mat")


def table(columns, **options):
    pd.DataFrame(columns).to_csv("test.csv", index=False, **options)
    return Path("test.csv")


def kollmeyer_file(time_s, voltage_v, current_a, drawn_ah):
    channels = {"Time": time_s, "Voltage": voltage_v, "Current": -current_a, "Ah": -drawn_ah}
    return matlab(meas=channels | {"Battery_Temp_degC": np.full(len(time_s), 10.126)})


def test_an_lg_cycle_keeps_a_minute_of_rest_on_either_side():
    time_s, voltage_v, current_a, _ = program((0, 200), (3.6, 100), (0, 500))
    Path("test.csv").write_bytes(lg_csv(time_s, voltage_v, current_a, 25.0))
    log = kollmeyer.subsampled_drive_cycle(Path("test.csv"), "")
    assert log.time_s.tolist() == list(range(220))
    assert log.current_a.tolist() == 60 * [0] + 100 * [3.6] + 60 * [0] and not np.signbit(log.current_a).any()
    assert log.discharged_ah[-1] == pytest.approx(0.1)


def test_a_panasonic_cycle_keeps_its_rate_and_its_braking():
    log = kollmeyer.drive_cycle(kollmeyer_file(*program((3.6, 20), (-3.6, 10), (0, 5), step_s=0.1)), "")
    assert (len(log), log.current_a.min(), log.temperature_c[0]) == (350, -3.6, 10.126)
    assert log.discharged_ah[-1] == pytest.approx(0.01 - 0.0001)  # The count starts at the first sample.


def test_a_drive_cycle_for_fitting_becomes_means_over_a_second():
    log = kollmeyer.characterisation(kollmeyer_file(*program(*20 * [(1, 0.5), (5, 0.5)], step_s=0.1)), "")
    assert log.time_s.tolist() == list(range(20)) and set(log.current_a) == {3} and set(log.temperature_c) == {10.13}


def test_a_slow_discharge_loses_its_recharge():
    log = kollmeyer.characterisation(kollmeyer_file(*program((0.15, 6000), (0, 600), (-0.15, 6000), step_s=60)), "")
    assert log.current_a.tolist() == 100 * [0.15]


def test_a_pulse_test_keeps_the_count_across_a_gap_and_ends_before_the_counter_is_reset():
    time_s, voltage_v, current_a, drawn_ah = program((3.6, 1000), (0, 100))
    drawn_ah[1005:] = 0
    is_logged = (time_s < 100) | (time_s >= 900)
    log = kollmeyer.characterisation(
        kollmeyer_file(*(it[is_logged] for it in (time_s, voltage_v, current_a, drawn_ah))), ""
    )
    assert (log.time_s[-1], log.discharged_ah[-1]) == (1004, 0.999)


@pytest.mark.parametrize(("sensor", "temperature_c"), [("Ts", 31), ("Ts1", 31), (None, 25)])
def test_each_kind_of_a123_test_has_a_positive_discharge(sensor, temperature_c):
    time_s, voltage_v, current_a, _ = program((0, 10), (3.6, 100), (-3.6, 10))
    counters = {"disAh": np.cumsum(current_a.clip(min=0)) / 3600, "chgAh": np.cumsum(-current_a.clip(max=0)) / 3600}
    test = {"time": time_s + 7000, "voltage": voltage_v, **counters}
    if sensor:
        log = cyclers.a123(matlab(Data=test | {"current": -current_a, sensor: np.full(120, 31.0)}), "Data")
    else:
        log = cyclers.a123(matlab(DYNData={"script1": test | {"current": current_a}}), "DYNData/script1")
    assert (log.time_s[0], log.current_a[50], log.discharged_ah[-1]) == (0, 3.6, 0.09)
    assert set(log.temperature_c) == {temperature_c}


def test_a_dmegc_run_is_picked_by_its_number_and_counted_in_ampere_hours():
    def run(amperes):
        time_s = np.array([0, 1800, 3600, 3600], np.uint16)
        return {"t": time_s, "V": [4.1, 3.8, 3.5, 3.5], "I": 4 * [amperes], "T": 4 * [26.0], "Q": amperes * time_s}

    log = cyclers.dmegc(matlab(rw_data=np.array([run(1.0), run(2.0)], object)), "rw_data/1")
    assert log.discharged_ah.tolist() == [0, 1, 2]


def test_an_m50_test_keeps_its_rest_and_loses_its_recharge():
    time_s, voltage_v, current_a, _ = program((5, 30), (0, 20), (-1.7, 40), step_s=0.5)
    test = {"timeVec": time_s, "volVec": voltage_v, "currVec": -current_a, "cellTemp_mid": np.zeros(len(time_s))}
    assert cyclers.lg_m50(matlab(M50={"T0": test}), "M50/T0").current_a.tolist() == 30 * [5] + 20 * [0]


def test_a_maxamps_cycle_is_its_first_discharge():
    time_s, voltage_v, current_a, drawn_ah = program((3.6, 101), (0, 20), (-3.6, 50), (3.6, 5))
    columns = {"Voltage [V]": voltage_v, "Current [A]": current_a, "AhStep [Ah]": drawn_ah, "Time [s]": time_s + 7154}
    log = cyclers.maxamps(table(columns | {"TempBottom [C]": 23.2}), "")
    assert (log.duration_s, log.discharged_ah[-1]) == (100, 0.1)


def test_a_melasta_discharge_has_the_rests_between_its_charges():
    cycles = [spell for amperes in (1, 6) for spell in ((-2, 600), (0, 100), (amperes, 200), (0, 50))]
    time_s, voltage_v, current_a, _ = program((0, 100), *cycles, step_s=10)
    time_s[95] = 0  # The cycler stamps the first row of a step with zero.
    columns = {"test_time_second": time_s, "voltage_volt": voltage_v, "current_ampere": -current_a}
    temperatures = {f"temperature_t{number}_celsius": 20.0 + number + time_s / 1e6 for number in (1, 2, 3)}
    log = cyclers.melasta(table(columns | temperatures), "1")
    assert log.current_a.tolist() == 10 * [0] + 20 * [6] + 5 * [0] and set(log.temperature_c) == {22}


@pytest.mark.parametrize("has_header", [True, False])
def test_a_leaf_test_starts_full_and_adds_up_the_counters_of_its_steps(has_header):
    rows = [  # the step, the current, the cycler's counter, and the mode
        (1, 10, 1.0, "CHRG"),
        (1, 1, 2.0, "CHRG"),
        (2, 0, 2.0, "REST"),
        (3, -30, -0.1, "DCHG"),
        (3, -30, -0.3, "DCHG"),
        (4, 0, 0.0, "REST"),
        (5, 20, 0.05, "CHRG"),
        (6, -10, -1.0, "DCHG"),
    ]
    lines = [
        ["No", n, 1, 1, 1, 1, step, 0, amperes, 4, 0, ah, 0, mode] for n, (step, amperes, ah, mode) in enumerate(rows)
    ]
    header = [f"column {number}" for number in range(14)] if has_header else False
    log = cyclers.leaf(table(lines, header=header), "")
    assert log.current_a.tolist() == [-1, 0, 30, 30, 0, -20, 10]
    assert log.discharged_ah.tolist() == [0, 0, 0.1, 0.3, 0.3, 0.25, 1.25]


def flight_file(time_s, voltage_v, current_a):
    return table({"time": time_s, "battery_voltage": 4 * voltage_v, "battery_current": current_a, "v_x": 3, "v_y": -4})


def test_a_flight_stamped_in_whole_seconds_keeps_one_sample_of_each():
    time_s, voltage_v, current_a, _ = program((18, 10), step_s=0.2)
    assert flights.amovfly(flight_file(np.floor(time_s + 0.01), voltage_v, current_a), "").time_s.tolist() == [
        *range(10)
    ]


def test_a_drone_flight_gets_its_ground_speed_and_its_integrated_charge():
    log = flights.amovfly_with_count(flight_file(*program((0.05, 100), (18, 200), (0.05, 10))[:3]), "")
    assert len(log) == 270 and set(log.speed_mps) == {5}
    assert log.discharged_ah[-1] == pytest.approx((18 * 200 + 0.05 * 69) / 3600, abs=1e-5)


def test_a_matrice_flight_has_only_its_battery():
    log = flights.matrice100(flight_file(*program((0.1, 10), (18, 100), step_s=0.2)[:3]), "")
    assert list(log.channels()) == ["time_s", "voltage_v", "current_a"] and len(log) == 550


def test_a_brief_dip_is_no_collapse_and_a_lasting_one_is_dated_by_its_start():
    time_s = np.arange(500) / 5
    voltage_v = np.where((time_s >= 20) & (time_s < 20.9), 12.0, 14.5)
    assert math.isnan(collapse_s(Log(time_s, voltage_v, time_s), 13.2))
    assert collapse_s(Log(time_s, np.where(time_s >= 80, 13.0, voltage_v), time_s), 13.2) == 80


@pytest.mark.parametrize(("last_v", "expected_s"), [(2.505, 20), (2.56, math.nan)])
def test_a_cycler_has_run_out_if_it_stopped_at_its_limit(last_v, expected_s):
    assert cycler_limit_s(Log([0, 10, 20], [3, 2.7, last_v], [1, 1, 1]), 2.5) == pytest.approx(expected_s, nan_ok=True)


@given(st.lists(st.integers(1, 30), min_size=1, max_size=60), st.integers(0, 1000))
def test_the_means_over_a_second_are_those_of_pandas(tenths, seed):
    time_s = np.cumsum(tenths) / 10
    log = Log(time_s, *np.random.default_rng(seed).uniform(size=(2, len(time_s))))
    expected = pd.DataFrame(log.channels()).groupby(np.cumsum(tenths) // 10).mean()
    np.testing.assert_allclose(pd.DataFrame(steps.one_second_means(log).channels()), expected)
