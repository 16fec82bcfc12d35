"""Derives what the life filter needs to know of a model. A saved model therefore holds nothing for that filter."""

from typing import Any

import numpy as np

from cellgauge.gauge.model_constants import OWN_CURVE_POINTS
from cellgauge.model.cell import ROOM_C, SERIES_PART
from cellgauge.model.gauge import GaugeModel

# A charge fills the cell if it tapers within this of the chemistry's limit, which allows for a cheap voltage sensor.
# LFP is full well below its limit, so a taper above the OCV at _NEARLY_FULL, by the second margin, is enough too.
_BELOW_LIMIT_V = 0.06
_ABOVE_NEARLY_FULL_V = 0.03
_NEARLY_FULL = 0.99
_LEVEL_STD_V = 0.008  # No sensor or model can resolve a smaller difference of two rested voltages.
_TAPER_SOC = 0.9  # A taper runs from about here to full.
_TAPER_SLOWING = 2.0  # Diffusion makes a real taper this many times as long as the circuit's.

# A cell's curve is shifted along the SoC by this much from the model's, and also lies this far above or below it.
_UNKNOWN_SHIFT = 0.035
_TRAINED_SHIFT = 0.02
_CURVE_STD_V = 0.02
_LEAST_BIAS_STD_V = 0.005  # Training may have seen only one sensor.

# Without an anchor, the SoC rests on a curve that may be wrong in a way that no cycle shows. That error is this much
# SoC, and also the SoC that _LEVEL_STD_V spans in the middle of the curve, which is large on LFP's plateau.
_UNANCHORED_STD = 0.018
_MIDDLE_SOC = (0.25, 0.85)
_FLATTEST_SLOPE_V = 0.05


def life_constants(model: GaugeModel) -> dict[str, Any]:
    """Return the life filter's fields of `ModelConstants`."""
    cell = model.cell
    taper_v, nearly_full_v, full_v = cell.ocv_v(np.array([_TAPER_SOC, _NEARLY_FULL, 1.0]))
    resistance = cell.parts(np.array([_TAPER_SOC]), np.array([ROOM_C]))[0, SERIES_PART:].sum()
    taper_slope_v = max(full_v - taper_v, _LEVEL_STD_V) / (1 - _TAPER_SOC)

    # The ends are left out of the slope, because full and empty are where they are by definition.
    points = np.linspace(0, 1, OWN_CURVE_POINTS).clip(0.15, 0.85)
    slopes_v = (cell.ocv_v(points + 0.1) - cell.ocv_v(points - 0.1)) / 0.2
    shift = _TRAINED_SHIFT if model.is_trained else _UNKNOWN_SHIFT
    middle_slope_v = max(np.ptp(cell.ocv_v(np.array(_MIDDLE_SOC))) / np.ptp(_MIDDLE_SOC), _FLATTEST_SLOPE_V)
    return {
        "unanchored_std": np.hypot(_UNANCHORED_STD, _LEVEL_STD_V / middle_slope_v),
        "full_v": min(model.known.charge_limit_v - _BELOW_LIMIT_V, nearly_full_v + _ABOVE_NEARLY_FULL_V),
        "taper_halving_s": _TAPER_SLOWING * np.log(2) * 3600 * resistance / taper_slope_v,
        "sensor_bias_std_v": max(model.noise.voltage_offset_v, _LEAST_BIAS_STD_V),
        "own_curve_std_v": np.hypot(shift * slopes_v, _CURVE_STD_V),
    }
