"""Tests each tick's readings for a wrong current and for another pack, before the SoC filter takes them."""

import numpy as np

from cellgauge._portable import portable, portable_kernel
from cellgauge._state import State
from cellgauge.features.row import OVER_16S, OVER_256S, FeatureRow
from cellgauge.gauge.faults.codes import FAULT_CELLS, FAULT_CURRENT, FAULT_NONE
from cellgauge.gauge.faults.pack_swap import JumpState, detect_swap, is_fuller
from cellgauge.gauge.faults.voltage_observer import (
    OBSERVED_SOC,
    SERIES_FACTOR,
    UNMEASURED_C,
    ObserverState,
    allow_unmeasured_load,
    compare_voltage,
    has_unmeasured_load,
    predict_observer,
    start_observer,
    update_observer,
)
from cellgauge.gauge.model_constants import ModelConstants, NoiseConstants
from cellgauge.gauge.pack import PackSettings
from cellgauge.gauge.soc.cell import FULL_SOC, conditions_of
from cellgauge.gauge.soc.states import EkfState
from cellgauge.model.cell import SLOWEST

UNMEASURED_CHARGE = 0.03  # An unmeasured load that has drawn this much is not an error of the model.
FROZEN_SHARE = 1e-4  # No propeller holds its current to within this share for as long as FROZEN_S.
FROZEN_S = 30.0
GUST_V = 0.001  # A smaller change of voltage is neither a rise nor a fall.
# Under a truly steady load, the voltage moves only one way. It shows gusts if it both rises and falls in more than
# this share of the ticks.
GUSTY_SHARE = 0.15
GUSTS_GAIN = 0.05  # Each tick has this weight in those running shares.
NO_LOAD_C = 0.03  # A smaller current reads as nothing.
CHARGED_C = 0.01  # While the slowest RC pair holds more charging current than this, the voltage falls by itself.
# A resting pack is being drained if its voltage falls faster and further than this. Neither an idle current nor the
# weather can do that.
IDLE_FALL_V_PER_S = 3e-5
DRAINED_V = 0.025
LOST_CURRENT_STD = 0.2  # The load may differ from a held or frozen current by this share of the typical load.
# The voltage does not follow the current if the series resistance is less than this share of the model's, even with
# this many standard deviations added.
LEAST_RESPONSE = 0.15
RESPONSE_STDS = 2.0
STILL_LOADED_SHARE = 0.8  # A sensor that fails reads less than this share of the usual current.
# A plunge of the voltage is the curve's knee, and not a load, if it is this fast and comes this far into a flight, or
# if it comes below this SoC.
KNEE_RATE = 4.0
KNEE_CHARGE = 0.15
KNEE_SOC = 0.08


class MonitorState(State):
    """All that the tests of the readings keep from tick to tick."""

    last_v: float  # the previous tick's voltage
    last_c: float  # the previous tick's current
    frozen_s: float  # for how long the current has not moved
    rises: float  # the share of that time's recent ticks in which the voltage rose
    falls: float  # the share in which it fell
    idle_v: float  # the highest voltage since the current began to read nothing, less the fall that is allowed
    too_high_s: float  # for how long the voltage has been above a full cell's
    beyond_empty: float  # the charge drawn from a pack that the voltage shows as empty
    corrected_charge: float  # how much of the observer's unmeasured charge has been added to the count
    trusted_charge: float  # the observer's counted charge when the current was last trusted
    fault: int  # a fault that lasts until a charge or another pack
    is_current_lost: bool  # the current is frozen or missing
    is_bridged: bool  # the newest tick was filled in across a dropout
    observer: ObserverState
    jump: JumpState


@portable
def start_monitor(
    monitor: MonitorState, ekf: EkfState, model: ModelConstants, noise: NoiseConstants, row: FeatureRow, soc_std: float
) -> None:
    """Clear any fault, and start the voltage observer from the SoC filter's estimates."""
    start_observer(monitor.observer, ekf, model, noise, soc_std)
    monitor.last_v = row.voltage
    monitor.frozen_s = monitor.rises = monitor.falls = 0.0
    monitor.idle_v = 0.0
    monitor.beyond_empty = 0.0
    monitor.corrected_charge = 0.0
    monitor.jump.before_v = row.voltage
    monitor.jump.size_v = 0.0
    monitor.jump.steady_s = 0.0
    monitor.fault = FAULT_NONE
    monitor.is_current_lost = False


@portable
def detect_frozen_current(monitor: MonitorState, model: ModelConstants, row: FeatureRow) -> bool:
    """Return whether the current sensor is stuck or saturated: the voltage shows gusts, but the current shows none."""
    if abs(row.current - monitor.last_c) < FROZEN_SHARE * row.current and row.current >= model.working_c:
        monitor.frozen_s += row.step_s
        monitor.rises += GUSTS_GAIN * ((row.voltage > monitor.last_v + GUST_V) - monitor.rises)
        monitor.falls += GUSTS_GAIN * ((row.voltage < monitor.last_v - GUST_V) - monitor.falls)
    else:
        monitor.frozen_s = monitor.rises = monitor.falls = 0.0
    monitor.last_v = row.voltage
    monitor.last_c = row.current
    is_gusty = monitor.is_current_lost or min(monitor.rises, monitor.falls) > GUSTY_SHARE
    return bool(monitor.frozen_s > FROZEN_S and is_gusty and not model.holds_current)


@portable
def detect_dead_sensor(monitor: MonitorState, row: FeatureRow) -> bool:
    """Return whether the current sensor was dead from the start: it reads nothing, yet the voltage goes on falling.

    The test is skipped after a charge and near both ends of the curve, where a resting voltage moves by itself.
    """
    observer = monitor.observer
    is_idle = row.load < NO_LOAD_C and observer.rc_current_c[SLOWEST] > -CHARGED_C and observer.stepped_s == 0
    if not (is_idle and KNEE_SOC < observer.x[OBSERVED_SOC] < FULL_SOC):
        monitor.idle_v = 0.0
        return False
    monitor.idle_v = max(monitor.idle_v - IDLE_FALL_V_PER_S * row.step_s, row.voltages[OVER_16S])
    return bool(row.voltages[OVER_16S] < monitor.idle_v - DRAINED_V)


@portable
def is_current_wrong(monitor: MonitorState, row: FeatureRow) -> bool:
    """Return whether the current has missed much charge, has no effect on the voltage, or has been lost for long."""
    observer = monitor.observer
    response_std = np.sqrt(max(observer.p[SERIES_FACTOR, SERIES_FACTOR], 0.0))
    most_response = observer.x[SERIES_FACTOR] + RESPONSE_STDS * response_std
    # Past the knee, the voltage follows the electrodes' surface more than the current, so the response says nothing.
    is_unrelated = most_response < LEAST_RESPONSE and observer.x[OBSERVED_SOC] > KNEE_SOC
    # A frozen current is wrong at once. A missing one is wrong when the held value has counted much charge.
    is_lost = monitor.is_current_lost and (row.held_s == 0 or row.held_s * abs(row.current) > 3600 * UNMEASURED_CHARGE)
    return bool(abs(observer.unmeasured) > UNMEASURED_CHARGE or is_unrelated or is_lost)


@portable_kernel
def check_readings(
    monitor: MonitorState, model: ModelConstants, pack: PackSettings, row: FeatureRow, knee_rate: float
) -> bool:
    """Run the voltage observer for one tick, and set the fault if the current is wrong.

    Return whether another pack seems to have been put in. `knee_rate` is the share of its headroom above the cut-off
    that the voltage loses for each unit of charge.
    """
    observer = monitor.observer
    was_lost = monitor.is_current_lost
    was_bridged = monitor.is_bridged
    predict_observer(observer, model, pack, row)
    monitor.is_bridged = row.bridged_s > 0
    if monitor.is_bridged or was_bridged:  # This voltage was filled in, and would smooth a jump away.
        monitor.jump.before_v = 0.0
        return False
    is_lost = detect_frozen_current(monitor, model, row) or row.held_s > 0
    monitor.is_current_lost = is_lost
    if is_lost and not was_lost:
        allow_unmeasured_load(observer, LOST_CURRENT_STD * model.load_c)

    conditions = conditions_of(model, row)
    predicted = compare_voltage(observer, model, row, conditions)
    may_be_fuller = not is_lost and is_fuller(observer, model, row.voltage + predicted.sag_v / 2, conditions)
    has_swapped = detect_swap(monitor.jump, observer, model, row, may_be_fuller)
    if monitor.jump.size_v == 0:  # The observer must not learn from a voltage that may be another pack's.
        is_knee = observer.x[OBSERVED_SOC] < KNEE_SOC or (knee_rate > KNEE_RATE and observer.counted > KNEE_CHARGE)
        is_charging = row.current < -model.trickle_c  # The model knows a charge too little to see a load in it.
        may_be_load = has_unmeasured_load(observer) or not (is_knee or is_charging)
        update_observer(observer, model, row, predicted, may_be_load, is_lost)

    if detect_dead_sensor(monitor, row) and not has_unmeasured_load(observer):
        allow_unmeasured_load(observer, model.load_c)
        monitor.fault = max(monitor.fault, FAULT_CURRENT)
    if monitor.fault != FAULT_CURRENT:
        monitor.trusted_charge = observer.counted
    if monitor.fault != FAULT_CELLS and is_current_wrong(monitor, row):
        monitor.fault = FAULT_CURRENT
    return has_swapped


@portable
def may_be_collapse(monitor: MonitorState, row: FeatureRow) -> bool:
    """Return whether a fault of the current may really be a cell that is giving way.

    Such a cell looks like a load that the sensor misses, except that the measured load goes on to the end.
    """
    is_recent = monitor.observer.counted - monitor.trusted_charge < KNEE_CHARGE and monitor.corrected_charge > 0
    is_loaded = row.currents[OVER_16S] > STILL_LOADED_SHARE * row.currents[OVER_256S] + NO_LOAD_C
    return bool(monitor.fault == FAULT_CURRENT and is_recent and is_loaded and not monitor.is_current_lost)


@portable
def correct_current(monitor: MonitorState, pack: PackSettings, row: FeatureRow) -> None:
    """Add the unmeasured load to the row's current, and add the charge that the count has missed so far."""
    row.current += monitor.observer.x[UNMEASURED_C]
    row.used += (monitor.observer.unmeasured - monitor.corrected_charge) / pack.count_scale
    monitor.corrected_charge = monitor.observer.unmeasured
