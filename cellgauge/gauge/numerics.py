"""Arithmetic that holds in float32, and under a compiler that assumes no NaN or infinity."""

from typing import NamedTuple

import numpy as np

from cellgauge._portable import portable, rounded

HUGE = 1e20  # in place of infinity
NO_SENSOR = 1e25  # in place of NaN, for a reading that is missing
TINY = 1e-20  # keeps a divisor positive
NOISE_GAIN = 0.03  # of a reading's noise, as it is estimated from tick to tick: half a minute's memory
SURE_STDS = 3.0  # a departure that stands out this far is no noise
TAIL_DEGREES = 8.0  # of Student's t, which allows for a curve that fits badly; its users have the power built in


class Sum(NamedTuple):
    value: float
    carry: float  # what rounding has added to the value


@portable
def clamp(value: float, low: float, high: float) -> float:
    """NaN becomes `low`."""
    return min(value, high) if value > low else low


@portable
def table_index(position: float, last: int) -> int:
    """Within a table whose last index is `last`, whatever the position."""
    return min(max(int(position), 0), last)


@portable
def is_measured(reading: float) -> bool:
    return reading < NO_SENSOR


@portable
def compensated_sum(value: float, carry: float, step: float) -> Sum:
    """Kahan's. A second's charge is too small a step for a float32 SoC."""
    corrected = rounded(step - carry)
    total = rounded(value + corrected)
    return Sum(total, rounded(total - value) - corrected)


@portable
def soft_positive(value: float, width: float) -> float:
    """About the value itself above `width`, and fading toward zero below. Free of cancellation in float32."""
    root = np.sqrt(value**2 + width**2)
    return float((root + value) / 2 if value > 0 else width**2 / (2 * (root - value)))
