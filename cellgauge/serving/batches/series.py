"""Thins a flight's series and packs them for the report's charts. The report's `log_charts.js` unpacks them."""

import base64
import json
import zlib
from typing import Any

import numpy as np

from cellgauge._arrays import Floats, Integers, Mask, runs_of
from cellgauge.analysis.assess import Assessment
from cellgauge.analysis.health import is_in_service
from cellgauge.features.row import COLUMNS, RESISTANCE, RESISTANCE_AGE
from cellgauge.gauge.faults.codes import Fault
from cellgauge.gauge.temperature import SENSOR_STD_K

_POINTS = 600  # one a second for most flights, and about one a pixel for the others
_MOST_SPANS = 50  # A chart with more marks or more cells could not be read.
_MOST_CELLS = 32
_SENSED_STD_K = 1.1 * SENSOR_STD_K  # Only a sensor makes the temperature this sure.
_GUESSED_STD_K = 6.0  # A wider deviation means a 95 % range of over 12 K to each side, which tells next to nothing.
_LARGEST_WHOLE = 2.0**52  # A browser counts exactly up to here.
_COMPRESSION_LEVEL = 3  # A higher level would slow a batch more than it shrinks the report.
_COHERENCE = COLUMNS.index("coherence_1")


def _packed(values: Floats, decimals: int) -> dict[str, Any] | None:
    """Return a series as the steps between whole numbers, which compress well. Return None if no value is known."""
    is_known = np.isfinite(values)
    if not is_known.any():
        return None
    whole = np.rint(values[is_known] * 10**decimals).clip(-_LARGEST_WHOLE, _LARGEST_WHOLE).astype(np.int64)
    steps = np.full(len(values), None)
    steps[is_known] = np.diff(whole, prepend=0)
    return {"decimals": decimals, "steps": steps.tolist()}


def _spans_s(time_s: Floats, flags: Mask) -> list[list[float]]:
    """Return the start and the end of the longest stretches in which `flags` is true."""
    spans_s = time_s[np.minimum(runs_of(flags), len(time_s) - 1)]
    longest: list[list[float]] = spans_s[np.argsort(spans_s[:, 0] - spans_s[:, 1])[:_MOST_SPANS]].round(1).tolist()
    return longest


def _lines(assessment: Assessment, ticks: Integers, starts: Integers) -> dict[str, tuple[Floats, int]]:
    """Return each line's values at the chosen ticks, and how many decimals to keep of them.

    Each point stands for the samples from its entry in `starts` to the next entry.
    """
    log = assessment.log
    model = assessment.model
    trace = assessment.trace
    rows = trace.ticks.rows[ticks]
    answers = trace.answers[ticks]
    unknown = np.full(len(ticks), np.nan)
    current_a = log.measured_a()
    std_k = answers["cell_temperature_std_k"]
    is_tracked = rows[:, RESISTANCE_AGE] < 1
    return {
        "time_s": (log.time_s[trace.ticks.sample[ticks]] - log.time_s[0], 1),
        "soc": (100 * answers["soc"], 1),
        "band": (196 * answers["soc_std"], 1),  # half of the 95 % band, in points
        "autopilot": (unknown if log.autopilot_soc is None else 100 * np.fmin.reduceat(log.autopilot_soc, starts), 0),
        "usable": (100 * answers["usable_soc"], 0),
        "remaining_s": (answers["remaining_s"], 0),
        "empty_s": (answers["empty_s"], 0),
        "safe_s": (np.minimum.reduceat(trace.answers["safe_s"], np.r_[0, ticks[:-1] + 1]), 0),
        "lowest_v": (np.minimum.reduceat(log.voltage_v, starts) / model.cells, 3),
        "highest_v": (np.maximum.reduceat(log.voltage_v, starts) / model.cells, 3),
        "lowest_a": (np.fmin.reduceat(current_a, starts), 2),
        "highest_a": (np.fmax.reduceat(current_a, starts), 2),
        "celsius": (answers["cell_temperature_c"] if std_k.min() < _GUESSED_STD_K else unknown, 1),
        "band_k": (unknown if std_k.min() < _SENSED_STD_K else 1.96 * std_k, 1),
        "milliohm": (np.where(is_tracked, 1000 * rows[:, RESISTANCE] * model.cells / model.capacity_ah, np.nan), 2),
        "coherence": (np.where(is_tracked, rows[:, _COHERENCE], np.nan), 2),
    }


def _service_lines(assessment: Assessment, ticks: Integers) -> dict[str, tuple[Floats, int]]:
    """Return the further lines of a pack in service, as `_lines` does. One flight teaches too little to draw them."""
    if not is_in_service(assessment.trace):
        return {}
    answers = assessment.trace.answers
    lines = {
        "full_s": (answers["full_s"][ticks], 0),
        "available_w": (np.fmin.reduceat(answers["available_w"], np.r_[0, ticks[:-1] + 1]), 1),
    }
    if assessment.has_rating:
        lines |= {"soh": (100 * answers["soh"][ticks], 1), "soh_band": (196 * answers["soh_std"][ticks], 1)}
    return lines


def _imbalances_mv(cells_v: Floats, starts: Integers) -> Floats:
    """Return a row for each cell, with its mean distance from the median of all cells from each start to the next.

    The cells are compared within one sample, since their lowest voltages between two points need not coincide.
    """
    is_whole = np.isfinite(cells_v).all(axis=1)
    median_v = np.median(cells_v, axis=1)
    counts = np.add.reduceat(is_whole, starts, dtype=float)
    sums_v = [np.add.reduceat(np.where(is_whole, cell_v - median_v, 0.0), starts) for cell_v in cells_v.T]
    imbalances_mv: Floats = 1000 * np.array(sums_v) / np.where(counts > 0, counts, np.nan)
    return imbalances_mv


def flight_series(assessment: Assessment) -> str:
    """Return the data of a flight's charts as JSON, deflated and in base 64.

    The voltages, the current, the power and the safe time keep their extremes between points, so thinning hides no dip.
    """
    log = assessment.log
    trace = assessment.trace
    start_s = log.time_s[0]
    ticks = np.unique(np.linspace(0, len(trace.answers) - 1, _POINTS).round().astype(int))
    starts = np.minimum(np.r_[0, trace.ticks.sample[ticks[:-1]] + 1], len(log) - 1)
    elapsed_s = log.time_s[trace.ticks.sample] - start_s
    cells_v = np.empty((len(log), 0)) if log.cell_voltages_v is None else log.cell_voltages_v[:, :_MOST_CELLS]
    imbalances_mv = _imbalances_mv(cells_v, starts) if cells_v.shape[1] > 1 else ()
    discharges = assessment.discharges[:_MOST_SPANS]
    lines = _lines(assessment, ticks, starts) | _service_lines(assessment, ticks)
    content = {
        "lines": {name: _packed(*line) for name, line in lines.items()},
        "cells_v": [_packed(cell_v, 3) for cell_v in np.fmin.reduceat(cells_v, starts).T],
        "imbalances_mv": [_packed(imbalance_mv, 0) for imbalance_mv in imbalances_mv],
        "alarms_s": [round(alarm_s - start_s, 1) for alarm_s in assessment.alarms_s()[:_MOST_SPANS]],
        "cutoffs_s": [round(discharge.end_s - start_s, 1) for discharge in discharges if discharge.ran_out],
        "distrusted_s": _spans_s(elapsed_s, ~np.isin(trace.answers["fault"], (Fault.NONE, Fault.NO_CURRENT))),
        "outside_s": _spans_s(elapsed_s, trace.answers["out_of_range"]),
        "start_s": float(start_s),
        "cutoff_v": assessment.model.spent_v,
        "bin_hz": float(f"{assessment.model.features.bins_hz[1]:.2g}"),
    }
    text = json.dumps(content, separators=(",", ":"))
    return base64.b64encode(zlib.compress(text.encode(), _COMPRESSION_LEVEL)).decode()
