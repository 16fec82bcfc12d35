"""Checks that a log's readings can be those of the pack that the user has named.

The gate skips an impossible sample without a word, which suits a glitch. Many such samples mean a wrong unit or a wrong
pack, and the features would then be wrong too.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Mask
from cellgauge.data.cells import LOWEST_TOP_V
from cellgauge.data.log import GAP_S, Log
from cellgauge.data.polarity import is_positive_on_charge
from cellgauge.errors import CellgaugeError, counted
from cellgauge.features.gate import (
    HIGHEST_CELL_V,
    HIGHEST_TEMPERATURE_C,
    LOWEST_CELL_V,
    LOWEST_TEMPERATURE_C,
    MAX_CURRENT_C,
)
from cellgauge.findings.base import Finding
from cellgauge.findings.extraction import (
    CapacityTooLarge,
    CurrentSeemsReversed,
    CurrentTakenAsZero,
    ImpossibleReadingsIgnored,
    VoltageLowForCells,
)

_GLITCH_SHARE = 0.01  # Up to this share of impossible readings are glitches, and get no warning.
_HIGHEST_USUAL_CELL_V = 4.6  # No lithium cell is charged above 4.45 V, and this allows for a sensor's error.
# A light load in mA looks like a heavy one in A. But no log draws this many capacities at over this C-rate.
_HEAVY_C = 50.0
_MOST_HEAVY_CAPACITIES = 10.0
# A load this light, which draws this little charge, moves no cell's voltage by this share.
_LIGHT_C = 0.1
_LITTLE_CHARGE_SHARE = 0.005
_FAR_VOLTAGE_SHARE = 0.05


class Possible(NamedTuple):
    """For each sample, whether the gate would take its voltage and its current."""

    voltage: Mask
    current: Mask


def possible_readings(log: Log, cells: int, capacity_ah: float) -> Possible:
    """Return which of a log's readings a pack of this size can give. A missing reading is not possible."""
    cell_v = log.voltage_v / cells
    return Possible(
        (cell_v >= LOWEST_CELL_V) & (cell_v <= HIGHEST_CELL_V), np.abs(log.measured_a()) <= MAX_CURRENT_C * capacity_ah
    )


def _present(readings: Floats) -> Floats:
    return readings[np.isfinite(readings)]


def _check_voltage(log: Log, is_possible: Mask, cells: int) -> None:
    voltage_v = _present(log.voltage_v)
    if not len(voltage_v):
        raise CellgaugeError(f"{log.name}: voltage_v is missing in every row.")
    usual_v = float(np.median(voltage_v))
    # A voltage that is usually too low is no error, because a logger may run on with the pack unplugged.
    if usual_v > _HIGHEST_USUAL_CELL_V * cells or not is_possible.any():
        raise CellgaugeError(
            f"{log.name}: voltage_v is usually {usual_v:.5g}, which is impossible for {counted(cells, 'cell')} in "
            "series. Check cells, and that voltage_v is the whole pack's voltage in volts."
        )


def _check_current(log: Log, is_possible: Mask, capacity_ah: float) -> None:
    current_a = _present(log.measured_a())
    size_c = np.abs(log.current_a[1:]) / capacity_ah
    steps_s = np.diff(log.time_s)
    is_heavy = is_possible[1:] & (size_c > _HEAVY_C) & (steps_s > 0) & (steps_s <= GAP_S)
    heavy_capacities = size_c[is_heavy] @ steps_s[is_heavy] / 3600
    if is_possible.sum() < len(current_a) / 2 or heavy_capacities > _MOST_HEAVY_CAPACITIES:
        raise CellgaugeError(
            f"{log.name}: current_a has a mean size of {np.abs(current_a).mean():.5g}, which a pack of {capacity_ah:g} "
            "Ah cannot keep up. Check capacity_ah, and that current_a is in amperes."
        )


def capacity_findings(log: Log, capacity_ah: float) -> list[Finding]:
    """Return a finding if a sound log's voltage shows that the pack is far smaller than its stated capacity."""
    size_c = np.abs(log.current_a) / capacity_ah
    moved_share = size_c[1:] @ np.diff(log.time_s) / 3600
    if not 0 < size_c.max() < _LIGHT_C or moved_share > _LITTLE_CHARGE_SHARE:
        return []
    low_v, high_v = np.quantile(log.voltage_v, [0.02, 0.98])
    return [CapacityTooLarge(capacity_ah)] if high_v - low_v > _FAR_VOLTAGE_SHARE * high_v else []


def _response_findings(log: Log, possible: Possible, capacity_ah: float) -> list[Finding]:
    """Return what the voltage's response to the current shows to be wrong: the current's sign, or the capacity."""
    sound = log.select(possible.voltage & possible.current & np.isfinite(log.time_s))
    sound = sound.select(sound.time_s >= np.maximum.accumulate(sound.time_s))
    if len(sound) < 2 or sound.duration_s <= 0:
        return []
    findings = capacity_findings(sound, capacity_ah)
    return [*findings, CurrentSeemsReversed()] if is_positive_on_charge(sound) else findings


def check_readings(log: Log, cells: int, capacity_ah: float) -> list[Finding]:
    """Raise `CellgaugeError` if a log cannot be that of this pack. Otherwise return what is doubtful about it."""
    possible = possible_readings(log, cells, capacity_ah)
    _check_voltage(log, possible.voltage, cells)
    _check_current(log, possible.current, capacity_ah)
    if not np.isfinite(log.time_s).any():
        raise CellgaugeError(f"{log.name}: time_s is missing in every row.")

    channels = {"voltage_v": (log.voltage_v, possible.voltage), "current_a": (log.measured_a(), possible.current)}
    if log.temperature_c is not None:
        is_possible = (log.temperature_c >= LOWEST_TEMPERATURE_C) & (log.temperature_c <= HIGHEST_TEMPERATURE_C)
        channels["temperature_c"] = (log.temperature_c, is_possible)
    findings: list[Finding] = [] if possible.current.any() else [CurrentTakenAsZero()]
    if (top_cell_v := log.voltage_v[possible.voltage].max() / cells) < LOWEST_TOP_V:
        findings.append(VoltageLowForCells(float(top_cell_v), cells))
    findings += _response_findings(log, possible, capacity_ah)
    for channel, (readings, is_possible) in channels.items():
        total = len(_present(readings))
        impossible = total - int(is_possible.sum())
        if impossible > _GLITCH_SHARE * total:
            findings.append(ImpossibleReadingsIgnored(channel, impossible, total))
    return findings
