"""Runs the learned model of what is left. `cellgauge.model.warning` has its equation."""

from typing import Any, NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Integers, Record
from cellgauge._portable import local_array, portable, portable_kernel
from cellgauge.gauge.numerics import HUGE, clamp, soft_positive
from cellgauge.model.warning import (
    CAUTION,
    CAUTION_WIDTH,
    FLOOR_S,
    INPUT_COUNT,
    LEAST_FLOOR,
    MEDIAN,
    PREMISE_COUNT,
    RULE_COUNT,
    SAFE,
    WarningModel,
)

# The rules' lines are summed in whole numbers of these steps, which halves a device's work and its table.
INPUT_STEP, LINE_STEP = 1 / 8192, 1 / 2048
MOST_LOG_RATIO = 8.0  # keeps the answer finite


class Left(NamedTuple):
    """Charges, as shares of the rated capacity."""

    median: float
    safe: float
    alarm: float


def warning_constants(warning: WarningModel) -> dict[str, Any]:
    """Its fields of the model's record."""
    return {
        "warning_mean": warning.mean,
        "warning_per_std": 1 / warning.scale,
        "warning_low": warning.low,
        "warning_high": warning.high,
        "warning_centres": warning.centres,
        "warning_sharpness": np.sqrt(0.5) / warning.widths,
        "warning_lines": np.rint(warning.coefficients.swapaxes(1, 2) / LINE_STEP),
    }


@portable
def floor_at(current_c: float) -> float:
    return LEAST_FLOOR + current_c * (FLOOR_S / 3600)


@portable
def charge_of(output: float, expected: float, floor: float) -> float:
    return float(max((expected + floor) * np.exp(min(output, MOST_LOG_RATIO)) - floor, 0.0))


@portable_kernel
def predict_left(model: Record, inputs: Floats, steps: Integers, expected: float, floor: float) -> Left:
    """`steps` is room for the standardised inputs, and a last one for the intercept."""
    z, distances, nearest = local_array(INPUT_COUNT), local_array(RULE_COUNT), HUGE
    for k in range(INPUT_COUNT):
        unbounded = (inputs[k] - model.warning_mean[k]) * model.warning_per_std[k]
        z[k] = clamp(unbounded, model.warning_low[k], model.warning_high[k])
        steps[k] = int(z[k] / INPUT_STEP)
    steps[INPUT_COUNT] = int(1 / INPUT_STEP)
    for rule in range(RULE_COUNT):
        distance = 0.0
        for k in range(PREMISE_COUNT):
            distance += ((z[k] - model.warning_centres[rule, k]) * model.warning_sharpness[rule, k]) ** 2
        distances[rule], nearest = distance, min(nearest, distance)
    total, median, safe, caution = 0.0, 0.0, 0.0, 0.0
    for rule in range(RULE_COUNT):
        its_median, its_safe, its_caution = 0, 0, 0
        for k in range(INPUT_COUNT + 1):
            its_median += model.warning_lines[rule, k, MEDIAN] * steps[k]
            its_safe += model.warning_lines[rule, k, SAFE] * steps[k]
            its_caution += model.warning_lines[rule, k, CAUTION] * steps[k]
        strength = np.exp(nearest - distances[rule])
        total, median = total + strength, median + strength * its_median
        safe, caution = safe + strength * its_safe, caution + strength * its_caution
    scale = INPUT_STEP * LINE_STEP / total
    median, safe = scale * median, scale * min(safe, median)
    alarm = median - soft_positive(scale * caution, CAUTION_WIDTH) * (median - safe)
    return Left(charge_of(median, expected, floor), charge_of(safe, expected, floor), charge_of(alarm, expected, floor))
