"""Which cell counts a log's voltage allows."""

import math

import numpy as np

from cellgauge._arrays import rough_quantile
from cellgauge.data.chemistry import Chemistry
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError

_MOST_EXCESS_V = 0.25  # above the charging limit, which a sensor's error may explain
_LOWEST_TOP_V = 2.7  # no usable log of a lithium-ion cell stays below this throughout
_LOWEST_TOP_SOC = 0.05  # nor one of a lower cell below this
_MOST_UNSCALED = 24
WRONG_SCALES = {10: "a tenth", 100: "a hundredth", 1000: "a thousandth", 0.1: "ten"}  # by the factor that mends each
_DEAD_V, _ALIVE_V = 2.0, 3.0


class AmbiguousCellsError(CellgaugeError):
    """The log allows more than one cell count."""


class DeadCellError(CellgaugeError):
    """The cells' voltages show one."""


def top_voltage_v(log: Log) -> float:
    """The pack's voltage at its fullest and least loaded."""
    return rough_quantile(log.voltage_v, 0.99)


def possible_counts(top_v: float, chemistry: Chemistry) -> range:
    lowest_v = min(_LOWEST_TOP_V, float(chemistry.ocv_v(_LOWEST_TOP_SOC)))
    return range(max(math.ceil(top_v / (chemistry.charge_limit_v + _MOST_EXCESS_V)), 1), int(top_v / lowest_v) + 1)


def misfit(top_v: float, cells: int | None, chemistry: Chemistry) -> CellgaugeError:
    """The error for a voltage that the pack cannot have, naming a wrong scale if that explains it."""
    pack = f"{cells} {chemistry.name} cells" if cells else f"any {chemistry.name} pack"
    for factor, scaled in WRONG_SCALES.items():
        counts = possible_counts(top_v * factor, chemistry)
        if cells in counts if cells else counts and counts[0] <= _MOST_UNSCALED:
            return CellgaugeError(
                f"{top_v:.3g} V cannot be {pack}: the voltage looks scaled by {scaled}. "
                f"If so, add --scale voltage={factor:g}."
            )
    return CellgaugeError(f"{top_v:.3g} V cannot be {pack}. Check --cells, the chemistry and the voltage sensor.")


def check_no_dead_cell(log: Log) -> None:
    """The total of such a pack is that of a smaller, sound one, so no SoC or time may be given for it."""
    if log.cell_voltages_v is not None and log.cell_voltages_v.shape[1] > 1:
        tops_v = np.array([rough_quantile(np.nan_to_num(it, nan=_ALIVE_V), 0.9) for it in log.cell_voltages_v.T])
        if tops_v.min() < _DEAD_V and tops_v.max() > _ALIVE_V:
            raise DeadCellError(
                f"cell {tops_v.argmin() + 1} of {len(tops_v)} is dead: it reads {tops_v.min():.2f} V beside "
                f"{tops_v.max():.2f} V, and the total agrees. Do not fly or charge this pack."
            )
