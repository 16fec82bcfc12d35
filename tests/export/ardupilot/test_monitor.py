"""The spare monitor through which the script raises the autopilot's failsafe."""

from dataclasses import replace

import numpy as np
import pytest

from cellgauge.export.ardupilot.emulation import run_script
from tests.export.ardupilot.scripts import COPTER, SCRIPTED, resting, texts_of
from tests.support import collapse, needs_lua

pytestmark = needs_lua
DRIVEN = COPTER | SCRIPTED | {"BATT2_FS_LOW_ACT": 2}
TIME_S, CONSUMED_MAH, IS_DEFUSED = 0, 2, 4  # columns of the monitor's reports
STABILIZE, ACRO, LOITER = 0, 1, 5
SUM_FIRST = {"BATT_MONITOR": 10, "BATT_SUM_MASK": 0}
REFUSED = {
    "the gauged monitor": ({"CG_FS_BATT": 1, "BATT_MONITOR": 29}, {}, "CG_FS_BATT must be a spare monitor"),
    "a real monitor": ({"BATT2_MONITOR": 4}, {}, "battery 2 must have MONITOR 29"),
    "no reboot, last": ({}, {"monitors": 1, "has_driver": False}, "reboot to start battery 2"),
    "no reboot, between": ({}, {"monitors": 3, "has_driver": False}, "reboot to start battery 2"),
    "another's voltage": ({}, {"spare_v": 12}, "battery 2 is in use, or reboot"),
    "a sum of all later": (SUM_FIRST, {}, "take battery 2 out of BATT_SUM_MASK"),
    "a sum by its mask": ({"BATT3_MONITOR": 10, "BATT3_SUM_MASK": 3}, {"monitors": 3}, "out of BATT3_SUM_MASK"),
    "an ESC's telemetry": ({"BATT2_ESC_INDEX": 1}, {}, "battery 2 must have ESC_INDEX 0"),
    "thrust scaling": ({"MOT_BAT_IDX": 1, "MOT_BAT_VOLT_MAX": 16.8}, {}, "MOT_BAT_IDX points at battery 2"),
    "a current limit": ({"Q_M_BAT_IDX": 1, "Q_M_BAT_CURR_MAX": 60}, {}, "Q_M_BAT_IDX points at battery 2"),
    "always low": ({"BATT2_LOW_MAH": 1000}, {}, "battery 2 needs LOW_MAH < CAPACITY"),
    "always critical": ({"BATT2_CRT_MAH": 1500}, {}, "battery 2 needs CRT_MAH < CAPACITY"),
    "critical before low": ({"BATT2_CRT_MAH": 300}, {}, "battery 2 needs CRT_MAH < LOW_MAH"),
    "Rover's terminate": ({"BATT2_FS_LOW_ACT": 5}, {"vehicle_type": 1}, "action must not terminate"),
    "Copter's terminate": ({"BATT2_FS_CRT_ACT": 5}, {}, "action must not terminate"),
    "Plane's terminate": ({"BATT2_FS_LOW_ACT": 3}, {"vehicle_type": 3}, "action must not terminate"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_an_unsafe_set_up_is_refused_with_its_remedy(card, name):
    changes, setup, remedy = REFUSED[name]
    run = run_script(card, resting(16.8, 12), DRIVEN | changes, **setup)
    assert remedy in texts_of(run) and not len(run.monitor)


@pytest.mark.parametrize(
    "changes",
    [{}, SUM_FIRST | {"BATT_SUM_MASK": 0b1100}, {"BATT3_MONITOR": 10, "BATT3_SUM_MASK": 0}, {"BATT2_FS_LOW_ACT": 3}],
)
def test_a_safe_set_up_turns_healthy_only_once_it_is_defused(card, changes):
    run = run_script(card, resting(16.8, 12), DRIVEN | changes, monitors=4)
    assert "battery" not in texts_of(run) and len(run.monitor) and run.monitor[:, IS_DEFUSED].all()


def test_a_battery_reset_on_the_ground_blocks_arming_until_the_monitor_is_defused_again(card):
    reports = run_script(card, resting(16.8, 26), DRIVEN, battery_reset_ms=14_000).monitor
    assert reports[:, IS_DEFUSED].all() and reports[0, TIME_S] < 14 and reports[-1, TIME_S] > 22
    assert not ((reports[:, TIME_S] > 14) & (reports[:, TIME_S] < 20)).any()


def test_after_a_battery_reset_in_flight_the_monitor_is_still_driven_and_the_pilot_is_told(card):
    log = resting(16.8, 22)
    run = run_script(card, log, DRIVEN, is_armed=log.time_s > 12, battery_reset_ms=14_000)
    assert "avoid zero throttle" in texts_of(run)
    assert np.diff(run.monitor[:, TIME_S]).max() < 2 and run.monitor[-1, TIME_S] > 20


def test_armed_from_the_start_it_reports_to_no_monitor_that_may_lack_a_driver(card):
    log = resting(16.8, 8)
    run = run_script(card, log, DRIVEN, is_armed=log.time_s >= 0, has_driver=False)
    assert run.error is None and not len(run.monitor) and "battery 2 is off until disarmed" in texts_of(run)


@pytest.mark.parametrize(("mode", "waits"), [(STABILIZE, True), (ACRO, True), (LOITER, False)])
def test_a_copter_at_zero_throttle_gets_its_failsafe_once_the_throttle_is_back(card, mode, waits):
    """Home is suddenly out of reach at 14 s, while the throttle is closed from 13 s to 19 s."""
    log = resting(16.8, 23)
    log = replace(log, throttle=np.where((log.time_s > 13) & (log.time_s < 19), 0.0, 0.4))
    flight = {"is_armed": log.time_s > 12, "distance_m": np.where(log.time_s > 14, 50_000.0, 0.0), "flight_mode": mode}
    run = run_script(card, log, DRIVEN, **flight)
    low_s = run.monitor[run.monitor[:, CONSUMED_MAH] > 1000 - 300, TIME_S].min()
    told_s = next(time_s for time_s, _, text in run.texts if "LAND" in text)
    assert told_s < 17 and (19 < low_s < 21 if waits else low_s == told_s)


@pytest.mark.parametrize("low_mah", [950, 0])
def test_the_monitor_turns_critical_when_the_safe_time_is_that_of_the_descent(card, low_mah):
    """From 100 m, 90 m at 1.5 m/s and 10 m at 0.5 m/s take 80 s. The usable charge passes 900 mAh long before."""
    log = collapse(0.6, rate_hz=10, hover_c=10)
    parameters = DRIVEN | {"BATT2_LOW_MAH": low_mah, "BATT2_CRT_MAH": 900}
    parameters |= {"WPNAV_SPEED_DN": 150, "LAND_SPEED": 50, "LAND_ALT_LOW": 1000}
    run = run_script(card, log, parameters, is_armed=log.time_s > 9.5, distance_m=np.zeros(len(log)), height_m=100)
    critical_s = run.monitor[run.monitor[:, CONSUMED_MAH] > 1000 - 900, TIME_S].min()
    logged_s, safe_s = run.logged[:, 0], run.logged[:, 4]
    assert critical_s == pytest.approx(logged_s[(safe_s <= 80) & (logged_s > 9.5)].min(), abs=1.5)
