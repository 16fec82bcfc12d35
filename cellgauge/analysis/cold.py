"""Names a cold pack, and what its cold cost."""

from collections.abc import Sequence

import numpy as np

from cellgauge._arrays import runs_of
from cellgauge.analysis.discharges import Discharge, sound_share
from cellgauge.data.log import Log
from cellgauge.gauge.answers import Trace
from cellgauge.gauge.temperature import SENSOR_STD_K, is_cold
from cellgauge.model.cell import ROOM_C
from cellgauge.model.gauge import GaugeModel

COLD_FOR_S = 10.0  # the first steps of the load can mislead for less
_LEAST_LOSS, _MEASURED_STD_K = 0.01, 1.2 * SENSOR_STD_K


def cold_text(celsius: float, std_k: float, loss: float = 0.0) -> str:
    cost = f"gives about {loss:.0%} less" if loss >= _LEAST_LOSS else "may give less"
    if std_k < _MEASURED_STD_K:
        return f"the pack is cold, at {round(celsius)} deg C, so it sags more and {cost}. Warm it before use"
    return (
        f"the pack seems cold, about {round(celsius)} +- {1.96 * std_k:.0f} deg C by its impedance, so it sags more "
        f"and {cost}. Warm it before use; if it was warm, it is worn or has a poor contact"
    )


def cold_warnings(model: GaugeModel, log: Log, trace: Trace, discharges: Sequence[Discharge]) -> list[str]:
    """From the first spell that lasted."""
    celsius, std_k = trace.answers["cell_temperature_c"], trace.answers["cell_temperature_std_k"]
    ticks = int(np.ceil(COLD_FOR_S / model.features.tick_s))
    spells = [start for start, stop in runs_of(is_cold(celsius, std_k)).tolist() if stop - start >= ticks]
    if not spells:
        return []
    named, loss = spells[0] + ticks - 1, 0.0
    for discharge in [it for it in discharges if log.has_current and it.ticks.stop > named][:1]:
        loss = 1 - sound_share(model, trace, discharge) / max(sound_share(model, trace, discharge, ROOM_C), 1e-9)
    return [cold_text(celsius[named], std_k[named], loss)]
