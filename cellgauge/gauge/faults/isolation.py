"""Compares the voltage observer with the SoC filter, names the likeliest fault, and settles which SoC is given.

The *discrepancy* is the part of the difference between their two SoCs that the observer's COUNT_ERROR explains. A small
discrepancy only widens the stated deviation. A large and certain one is a fault, and the lower SoC is then given.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._portable import portable, portable_kernel
from cellgauge.features.row import OVER_16S, FeatureRow
from cellgauge.gauge.faults.codes import (
    FAULT_CAPACITY,
    FAULT_CELLS,
    FAULT_CURRENT,
    FAULT_CURVE,
    FAULT_NONE,
    FAULT_OTHER_PACK,
)
from cellgauge.gauge.faults.detection import MonitorState
from cellgauge.gauge.faults.pack_swap import LAG_S
from cellgauge.gauge.faults.voltage_observer import COUNT_ERROR, OBSERVED_SOC, ObserverState
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.gauge.numerics import TINY, clamp
from cellgauge.gauge.soc.cell import rested_soc
from cellgauge.gauge.soc.states import GAIN, SOC, EkfState

MISSING_S = 4.875  # A current that is missing for less time is only a dropout.
LEAST_DISCREPANCY = 0.08  # A smaller discrepancy is not worth a fault.
EMPTIER_STDS = 4.0  # An error of the count that makes the pack emptier is certain from this many deviations.
FULLER_STDS = 5.0  # One that makes the pack fuller needs more evidence.
LARGE_DISCREPANCY = 0.25  # A discrepancy this large is a fault from as few as LARGE_STDS deviations.
LARGE_STDS = 2.0
AGREED_COUNT_ERROR = 0.5  # If both filters find this error, the count is a third short, for whatever reason.

WIDEN_FROM = 0.8  # From this many deviations of the count's error, the stated deviation takes in the discrepancy.
UNTRAINED_WIDEN_FROM = 0.4  # It does so sooner for an unknown pack, which often differs from its label.
WIDEN_OVER = 1.3  # After this many further deviations, it has taken in all of the discrepancy.
DISCREPANCY_BAND = 1.6  # The discrepancy has this weight there, because the observer itself lags behind a fault.
DISCREPANCY_STDS = 1.8  # With a fault, the two SoCs lie at most this many stated deviations apart.

CURVE_EXCESS_V = 0.1  # A voltage this far above the charging limit is beyond any sensor's error.
CELLS_EXCESS_V = 0.3  # A voltage this far above it is beyond any chemistry, so the number of cells is wrong.
TOO_HIGH_S = 3.0  # Such a voltage must last this long.
RUN_OUT_SOC = 0.02  # Below this SoC, the voltage shows an empty pack.
BEYOND_EMPTY = 0.1  # If such a pack still gives this much charge, the curve is wrong.

# With a wrong current, the SoC's deviation is made of this floor, this multiple of the observer's own deviation, and
# this share of the unmeasured charge.
OBSERVER_FLOOR_STD = 0.04
OBSERVER_STDS = 1.5
UNMEASURED_STD = 0.15
UNLOADED_WEIGHT = 0.4  # This is less than a half, so that the stated deviation covers the observer's own SoC too.
WRONG_CAPACITY_STD = 0.15  # This is the least deviation while the capacity is in question.
UNKNOWN_STD = 0.25  # This is the least deviation while the curve, the cells or the pack itself is in question.


class CheckedSoc(NamedTuple):
    """The SoC that the gauge gives, once the two filters have been compared."""

    soc: float
    soc_std: float
    gain: float  # the relative error of the count, like the SoC filter's GAIN
    fault: int


@portable
def detect_voltage_fault(monitor: MonitorState, model: ModelConstants, row: FeatureRow) -> int:
    """Return the fault of a voltage that this pack cannot have, or FAULT_NONE."""
    excess_v = row.voltage - model.charge_limit_v
    is_too_high = excess_v > CURVE_EXCESS_V and row.current > -model.trickle_c
    monitor.too_high_s = monitor.too_high_s + row.step_s if is_too_high else 0.0
    monitor.beyond_empty = monitor.beyond_empty + row.used if monitor.observer.x[OBSERVED_SOC] < RUN_OUT_SOC else 0.0
    if monitor.too_high_s > TOO_HIGH_S:
        return FAULT_CELLS if excess_v > CELLS_EXCESS_V else FAULT_CURVE
    return FAULT_CURVE if monitor.beyond_empty > BEYOND_EMPTY else FAULT_NONE


@portable
def soc_with_wrong_current(observer: ObserverState, model: ModelConstants, row: FeatureRow) -> CheckedSoc:
    """Return the observer's SoC, for use while the current is wrong.

    The unmeasured load may just have ended. So the answer moves toward the SoC that the voltage shows without that
    load, and its deviation covers that SoC.
    """
    sag_v = (model.series_v + model.polar_v) * max(row.currents[OVER_16S], 0.0)
    above_unloaded = max(observer.x[OBSERVED_SOC] - rested_soc(model, row.voltages[OVER_16S] + sag_v), 0.0)
    variance = OBSERVER_STDS**2 * max(observer.p[OBSERVED_SOC, OBSERVED_SOC], 0.0)
    variance += (UNMEASURED_STD * min(observer.unmeasured, 1.0)) ** 2
    std = max(np.sqrt(variance + OBSERVER_FLOOR_STD**2), (1 - UNLOADED_WEIGHT) * above_unloaded / DISCREPANCY_STDS)
    soc = observer.x[OBSERVED_SOC] - UNLOADED_WEIGHT * above_unloaded
    return CheckedSoc(soc, std, observer.x[COUNT_ERROR], FAULT_CURRENT)


@portable_kernel
def isolate_fault(
    monitor: MonitorState, ekf: EkfState, model: ModelConstants, row: FeatureRow, soc_std: float
) -> CheckedSoc:
    """Compare the two filters, and return the SoC to give with its fault. `soc_std` is the SoC filter's deviation."""
    observer = monitor.observer
    if monitor.fault == FAULT_CURRENT:
        return soc_with_wrong_current(observer, model, row)
    soc = ekf.x[SOC]
    gain = ekf.x[GAIN]
    observed_soc = observer.x[OBSERVED_SOC]
    count_error = observer.x[COUNT_ERROR]
    error_stds = abs(count_error) / np.sqrt(max(observer.p[COUNT_ERROR, COUNT_ERROR], TINY))
    miscounted = abs(count_error * observer.counted)
    is_emptier = count_error > 0
    discrepancy = min(miscounted, max(soc - observed_soc if is_emptier else observed_soc - soc, 0.0))

    is_certain = discrepancy > LEAST_DISCREPANCY and error_stds > (EMPTIER_STDS if is_emptier else FULLER_STDS)
    is_large = is_emptier and discrepancy > LARGE_DISCREPANCY and error_stds > LARGE_STDS
    if monitor.fault == FAULT_NONE and (is_certain or is_large or min(count_error, gain) > AGREED_COUNT_ERROR):
        monitor.fault = FAULT_CAPACITY
    monitor.fault = max(monitor.fault, detect_voltage_fault(monitor, model, row))
    if monitor.fault != FAULT_NONE:
        least_std = max(soc_std, WRONG_CAPACITY_STD if monitor.fault == FAULT_CAPACITY else UNKNOWN_STD)
        distance = min(max(miscounted, abs(soc - observed_soc)), 1.0)
        wide_std = max(least_std, distance / DISCREPANCY_STDS)
        return CheckedSoc(min(soc, observed_soc), wide_std, max(count_error, gain), monitor.fault)

    widen_from = WIDEN_FROM if model.is_trained else UNTRAINED_WIDEN_FROM
    widening = clamp((error_stds - widen_from) / WIDEN_OVER, 0.0, 1.0)
    std = np.sqrt(soc_std**2 + (DISCREPANCY_BAND * widening * discrepancy) ** 2 + observer.unmeasured**2)
    if monitor.jump.size_v > 0:
        fault = FAULT_OTHER_PACK if observer.stepped_s > LAG_S else FAULT_NONE
        return CheckedSoc(soc, max(std, UNKNOWN_STD), gain, fault)
    return CheckedSoc(soc, std, gain, FAULT_CURRENT if row.held_s > MISSING_S else FAULT_NONE)
