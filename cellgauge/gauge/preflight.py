"""The pre-flight check on a recording: from its tones to the pack's temperature and health."""

import math
from dataclasses import dataclass

import numpy as np

from cellgauge._arrays import Floats
from cellgauge._checks import check_count
from cellgauge.data.log import Log
from cellgauge.data.sweeps import Sweep
from cellgauge.errors import CellgaugeError, counted
from cellgauge.features.tones import (
    HIGHEST_CHECKED_V,
    LEAST_COHERENCE,
    LEAST_RATE_RATIO,
    LOWEST_CHECKED_V,
    LOWEST_MODULE_V,
    check_playable,
    find_window,
    measure_tones,
    window_s,
)
from cellgauge.gauge.sweeps import tone_answers
from cellgauge.model.sweep import SweepModel, ToneModel


@dataclass(frozen=True, kw_only=True)
class Preflight:
    """What the check found. With no result, `problem` says why, and the answers are NaN; so are those not learned."""

    problem: str | None
    temperature_c: float = math.nan
    temperature_std_k: float = math.nan
    soh: float = math.nan
    soh_std: float = math.nan
    soc: float = math.nan
    soc_std: float = math.nan
    coherence: float  # of the least coherent tone
    start_s: float  # of the tones that were used, on the log's clock
    sweep: Sweep  # the whole pack's impedance, as measured


def playable_tones(model: SweepModel) -> tuple[ToneModel, Floats]:
    """With their frequencies."""
    if not isinstance(model, SweepModel) or not model.tones:
        raise CellgaugeError(
            f"{model.name} tells no temperature or health. Run `eis train` on sweeps with a temperature_c or soh."
        )
    check_playable(frequency_hz := model.frequency_hz[list(model.tones.points)], model.name)
    return model.tones, frequency_hz


def _check_voltage(log: Log, series: int, cells: int | None) -> None:
    """Refuse a wrong count of cells, which would scale the impedance and so read as heat, cold or wear."""
    voltage_v = float(np.nanmedian(log.voltage_v))
    if cells is None and series == 1 and voltage_v >= LOWEST_MODULE_V:
        return  # the whole pack is what was swept, and its impedance is compared as it is
    cell_v = voltage_v / (cells or series)
    if not LOWEST_CHECKED_V <= cell_v <= HIGHEST_CHECKED_V:
        raise CellgaugeError(
            f"{log.name}: {voltage_v:.3g} V across {counted(cells or series, 'cell')} would be {cell_v:.2g} V a cell, "
            "which no lithium cell has. Give the pack's number of cells (--cells)."
        )


def preflight(
    model: SweepModel, log: Log, *, series: int = 1, parallel: int = 1, cells: int | None = None
) -> Preflight:
    """Find a pack's temperature and health from a recording that holds the model's tones.

    The pack is `series` by `parallel` of what was swept in training. If that was a module of several cells, give the
    whole pack's number of cells as `cells`. A voltage that so many cells cannot have raises `CellgaugeError`.
    """
    tones, frequency_hz = playable_tones(model)
    log.check_current("a pre-flight check")
    check_count("series", series)
    check_count("parallel", parallel)
    if cells is not None:
        check_count("cells", cells)
    _check_voltage(log, series, cells)
    if log.rate_hz < 0.999 * (least_hz := LEAST_RATE_RATIO * frequency_hz[-1]):
        raise CellgaugeError(f"{log.name}: it has {log.rate_hz:.4g} samples a second; the tones need {least_hz:g}.")
    if not (window := find_window(log.time_s, log.current_a, frequency_hz)):
        raise CellgaugeError(f"{log.name}: it lasts {log.duration_s:.3g} s; the tones need {window_s(frequency_hz):g}.")
    impedance_ohm, coherence = measure_tones(
        log.time_s[window], log.voltage_v[window], log.current_a[window], frequency_hz
    )
    answers, is_outside = tone_answers(tones, impedance_ohm * parallel / series)
    problem, worst = None, int(np.argmin(coherence))
    if not coherence[worst] >= LEAST_COHERENCE:
        problem = f"the coherence at {frequency_hz[worst]:g} Hz is {coherence[worst]:.4f}, below {LEAST_COHERENCE}"
    elif is_outside:
        problem = "the impedance is unlike that of every training sweep"
    return Preflight(
        problem=problem,
        coherence=float(coherence[worst]),
        start_s=float(log.time_s[window][0]),
        sweep=Sweep(log.name, frequency_hz, impedance_ohm),
        **({} if problem else answers),
    )
