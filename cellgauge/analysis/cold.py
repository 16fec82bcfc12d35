"""Finds out whether a pack was cold."""

import math

from cellgauge._arrays import runs_of
from cellgauge.findings.analysis import PackCold, PackSeemsCold
from cellgauge.findings.base import Finding
from cellgauge.gauge.answers import Trace
from cellgauge.gauge.temperature import SENSOR_STD_K, is_cold
from cellgauge.model.gauge import GaugeModel

COLD_FOR_S = 10.0  # The first steps of the load can mislead the estimate for a shorter time.
_MEASURED_STD_K = 1.2 * SENSOR_STD_K  # Only a sensor makes the temperature this sure.


def is_measured_temperature(std_k: float) -> bool:
    """Return whether a temperature with this standard deviation comes from a sensor."""
    return bool(std_k < _MEASURED_STD_K)


def cold_finding(temperature_c: float, std_k: float) -> Finding:
    """Return the finding for a cold pack. Its kind tells whether a sensor or the impedance showed the cold."""
    if is_measured_temperature(std_k):
        return PackCold(float(temperature_c))
    return PackSeemsCold(float(temperature_c), float(std_k))


def cold_findings(model: GaugeModel, trace: Trace) -> list[Finding]:
    """Return a finding for the first cold spell that lasted, or none."""
    temperature_c = trace.answers["cell_temperature_c"]
    std_k = trace.answers["cell_temperature_std_k"]
    least_ticks = math.ceil(COLD_FOR_S / model.features.tick_s)
    for start, stop in runs_of(is_cold(temperature_c, std_k)).tolist():
        if stop - start >= least_ticks:
            tick = start + least_ticks - 1
            return [cold_finding(temperature_c[tick], std_k[tick])]
    return []
