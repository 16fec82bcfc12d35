"""Checks a log's current against its voltage, and corrects the current's sign and its zero."""

from dataclasses import replace

import numpy as np

from cellgauge._arrays import quantile
from cellgauge.data.log import GAP_S, Log
from cellgauge.data.polarity import is_positive_on_charge
from cellgauge.data.unsigned import with_charges_restored
from cellgauge.findings.cleaning import CurrentOffsetRemoved, CurrentSignTurned, CurrentUnusuallyHigh, LoggingGaps
from cellgauge.findings.tables import StepEdgesRestored

_RARE_A = 1000.0  # Few batteries give more, so a higher current suggests a wrong unit.
LEAST_GAP_STEPS = 10  # In a slow log, a pause is a gap only if it also lasts this many steps.

# These decide the current's zero.
SMALLEST_OFFSET_A = 0.2
_FIRST_SAMPLES = 9  # The median of these is the first guess at the offset.
_LOAD_STARTS_SHARE = 0.1  # The rest ends once the current has gone this share of the way to the load.
LEAST_LOAD_OFFSETS = 3  # The load must be this many times as large as the offset.
_LEAST_REST_SAMPLES = 3
LEAST_REST_S = 2
FLAT_VOLTAGE = 1.001  # A real charging current would raise the voltage by more than this factor.


def correct_current(log: Log, check_sign: bool) -> Log:
    """Return the log with its current positive on discharge and zero at rest.

    The sign is left alone unless `check_sign` is true. The result also has a warning if the current is suspiciously
    high, or if gaps in the log hide some of the charge.
    """
    if check_sign and log.has_current:
        if (restored := with_charges_restored(log)) is not None:
            log = restored
        elif is_positive_on_charge(log):
            log = replace(log, current_a=-log.current_a).warned(CurrentSignTurned())
    if offset_a := _resting_offset_a(log):
        # The logger's own charge counter includes the offset, so it is dropped.
        log = replace(log, current_a=log.current_a - offset_a, discharged_ah=None)
        log = log.warned(CurrentOffsetRemoved(offset_a))
    peak_a = float(max(log.current_a.max(), -log.current_a.min()))
    if peak_a > _RARE_A:
        log = log.warned(CurrentUnusuallyHigh(peak_a))
    return _warn_of_gaps(log)


def _warn_of_gaps(log: Log) -> Log:
    steps_s = np.diff(log.time_s)
    is_gap = steps_s > GAP_S
    if any(isinstance(finding, StepEdgesRestored) for finding in log.findings):
        is_gap &= np.diff(log.current_a) != 0  # Within a cycler's step, the current between two rows is known.
    gaps_s = steps_s[is_gap]
    if len(gaps_s):
        gaps_s = gaps_s[gaps_s > LEAST_GAP_STEPS / log.rate_hz]
    return log.warned(LoggingGaps(len(gaps_s), float(gaps_s.max()))) if len(gaps_s) else log


def _resting_offset_a(log: Log) -> float:
    """Return what the current sensor reads when no current flows, or 0 if the log does not show it.

    The offset shows as a steady negative current before the load starts, during which the voltage stays flat.
    """
    guess_a = quantile(log.current_a[:_FIRST_SAMPLES], 0.5)
    if guess_a > -SMALLEST_OFFSET_A:
        return 0.0
    load_a = quantile(log.current_a, 0.9)
    rest_samples = int(np.argmax(log.current_a > guess_a + _LOAD_STARTS_SHARE * (load_a - guess_a)))
    rest_s = log.time_s[rest_samples] - log.time_s[0]
    if load_a < -LEAST_LOAD_OFFSETS * guess_a or rest_samples < _LEAST_REST_SAMPLES or rest_s < LEAST_REST_S:
        return 0.0

    offset_a = float(np.median(log.current_a[:rest_samples]))
    rest_v = log.voltage_v[:rest_samples]
    third = rest_samples // 3
    is_flat = np.median(rest_v[-third:]) < FLAT_VOLTAGE * np.median(rest_v[:third])
    # If the current falls well below the offset anywhere, this vehicle really can charge its pack.
    lowest_noise_a = 1.5 * offset_a - 0.01 * load_a
    never_charges = quantile(log.current_a, 0.002) > lowest_noise_a
    return offset_a if is_flat and never_charges and offset_a < -SMALLEST_OFFSET_A else 0.0
