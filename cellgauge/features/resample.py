"""Uneven samples to a uniform grid, causally and without losing charge.

Each sample stands for the time since the one before it, and a grid value is the mean over its
interval. A faster log is thereby averaged, and a slower one held.
"""

from typing import Any

import numpy as np

from cellgauge._arrays import Floats, Integers, Record, fill_from_plain, new_record, to_plain
from cellgauge._jit import kernel, twin

# An interval closes this early, so that samples on the grid close their own despite rounding.
CLOSED_AT = np.float32(0.9863)
# Over a step this many intervals long, the mean of both ends is the better guess.
LONG_STEP = np.float32(2.5)


_STATE = np.dtype(
    [
        # The phase is float32, as in the firmware, so that both close an interval on the same sample.
        ("filled", np.float32),
        ("carry", np.float32),
        *((name, float) for name in ("sum_v", "sum_i", "last_v", "last_i")),
    ]
)
_LEAST_LAG_SAMPLES = 50  # fewer fit noise
_SPARE = 1.000001  # room for float32's rounding of each step


@twin
def held(step: float, value: float, before: float) -> float:
    """What stands for a step of this many intervals."""
    return (value + before) / 2 if step > LONG_STEP else value


@twin
def whole_intervals(span: float) -> int:
    """How many a span closes, from the start of one."""
    return int(span) + int(span - int(span) >= CLOSED_AT)


@kernel
def resample(
    state: Record, steps_s: Floats, voltage: Floats, current: Floats, rate_hz: float
) -> tuple[Floats, Floats, Integers]:
    filled, carry = state.filled, state.carry
    sum_v, sum_i, last_v, last_i = state.sum_v, state.sum_i, state.last_v, state.last_i
    most = int(steps_s.sum() * rate_hz * _SPARE) + 3
    grid_v, grid_i, source = np.empty(most), np.empty(most), np.empty(most, np.int64)
    count = 0
    for n in range(len(steps_s)):
        step: Any = np.float32(steps_s[n]) * np.float32(rate_hz)
        v, i = held(step, voltage[n], last_v), held(step, current[n], last_i)
        last_v, last_i = voltage[n], current[n]
        while filled + step >= CLOSED_AT:
            taken = np.float32(1) - filled
            grid_v[count], grid_i[count], source[count] = sum_v + taken * v, sum_i + taken * i, n
            count += 1
            step -= taken
            filled, carry, sum_v, sum_i = np.float32(0), np.float32(0), 0.0, 0.0
        total = filled + (step - carry)
        carry = (total - filled) - (step - carry)
        sum_v += (np.float64(total) - np.float64(filled)) * v
        sum_i += (np.float64(total) - np.float64(filled)) * i
        filled = total
    state.filled, state.carry = filled, carry
    state.sum_v, state.sum_i, state.last_v, state.last_i = sum_v, sum_i, last_v, last_i
    return grid_v[:count], grid_i[:count], source[:count]


class Resampler:
    """Resamples a stream that starts with the given sample."""

    def __init__(self, rate_hz: float, voltage: float, current: float) -> None:
        self._rate_hz, self._state = rate_hz, new_record(_STATE, last_v=voltage, last_i=current)

    def push(self, steps_s: Floats, voltage: Floats, current: Floats) -> tuple[Floats, Floats, Integers]:
        """Grid voltage, grid current, and the index of the sample that closed each interval."""
        return resample(self._state, steps_s, voltage, current, self._rate_hz)

    def filled(self) -> float:
        """The share of the open interval."""
        return float(self._state["filled"])

    def save(self) -> dict[str, Any]:
        return to_plain(self._state)

    def load(self, saved: dict[str, Any]) -> None:
        fill_from_plain(self._state, saved)


def delayed(values: Floats, before: float, samples: float) -> Floats:
    """`values` delayed by up to one sample; `before` precedes the first."""
    if samples <= 0 or not len(values):
        return values
    shifted = np.concatenate([[before], values[:-1]])  # worked on in place, since each new array costs as much again
    shifted -= values
    shifted *= samples
    shifted += values
    return shifted


def estimate_lag_samples(voltage: Floats, current: Floats) -> float:
    """How far the voltage channel trails the current channel, within one sample either way.

    A resistor answers a current step at once. The share of the voltage step that arrives one
    sample late, beyond what relaxation adds a sample later again, or one sample early, is lag.
    """
    step_v, step_i = -np.diff(voltage), np.diff(current)
    if len(step_i) < _LEAST_LAG_SAMPLES:
        return 0.0
    shifts = np.column_stack([step_i[3:], step_i[2:-1], step_i[1:-2], step_i[:-3]])
    early, prompt, late, later = np.linalg.lstsq(shifts, step_v[2:-1], rcond=None)[0]
    early, late = max(early, 0.0), max(late - 2 * max(later, 0.0), 0.0)
    whole = early + max(prompt, 0.0) + late
    return float((late - early) / whole) if whole > 0 else 0.0
