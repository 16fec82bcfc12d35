"""Names a cold pack."""

import math

from cellgauge._arrays import runs_of
from cellgauge.gauge.answers import Trace
from cellgauge.gauge.temperature import SENSOR_STD_K, is_cold
from cellgauge.model.gauge import GaugeModel

COLD_FOR_S = 10.0  # the first steps of the load can mislead for less
_MEASURED_STD_K = 1.2 * SENSOR_STD_K


def cold_text(celsius: float, std_k: float) -> str:
    advice = "so it sags more and gives less. Warm it before use"
    if std_k < _MEASURED_STD_K:
        return f"the pack is cold, at {round(celsius)} deg C, {advice}"
    band = f"{round(celsius)} +- {1.96 * std_k:.0f} deg C"
    return f"the pack seems cold, {band} by its impedance, {advice}; if it was warm, it is worn or has a poor contact"


def cold_warnings(model: GaugeModel, trace: Trace) -> list[str]:
    """From the first spell that lasted."""
    celsius, std_k = trace.answers["cell_temperature_c"], trace.answers["cell_temperature_std_k"]
    ticks = math.ceil(COLD_FOR_S / model.features.tick_s)
    named = [start + ticks - 1 for start, stop in runs_of(is_cold(celsius, std_k)).tolist() if stop - start >= ticks]
    return [cold_text(celsius[it], std_k[it]) for it in named[:1]]
