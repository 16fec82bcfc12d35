"""Open-circuit voltage (OCV) curves of typical cells at room temperature."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cellgauge._arrays import Floats
from cellgauge.errors import CellgaugeError

_LOWEST_CUTOFF_V = 1.5
_SOC = (0.0, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99, 1.0)


@dataclass(frozen=True)
class Chemistry:
    """One cell's rested voltage against SoC, and a typical resistance for its size."""

    name: str
    curve_v: tuple[float, ...]
    charge_limit_v: float
    resistance_ohm_ah: float  # series resistance times capacity: volts lost at 1 C
    typical_load_c: float
    cutoff_v: float  # under load, the cell is spent at this

    def ocv_v(self, soc: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(soc, float), _SOC, self.curve_v))

    def soc_at(self, rested_cell_v: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(rested_cell_v, float), self.curve_v, _SOC))


# fmt: off
CHEMISTRIES = {
    chemistry.name: chemistry
    for chemistry in (
        Chemistry("lipo", (3.27, 3.48, 3.60, 3.68, 3.73, 3.77, 3.80, 3.835, 3.875, 3.945, 4.015,
                           4.10, 4.145, 4.168, 4.182, 4.195), 4.20, 0.016, 4.0, 3.3),
        Chemistry("lihv", (3.27, 3.49, 3.61, 3.69, 3.745, 3.785, 3.82, 3.865, 3.94, 4.02, 4.12,
                           4.225, 4.28, 4.31, 4.328, 4.342), 4.35, 0.016, 4.0, 3.3),
        Chemistry("nmc", (2.80, 3.04, 3.17, 3.30, 3.45, 3.55, 3.62, 3.69, 3.79, 3.88, 3.975,
                          4.07, 4.11, 4.14, 4.165, 4.188), 4.20, 0.060, 0.7, 2.8),
        Chemistry("lfp", (2.50, 2.90, 3.06, 3.19, 3.235, 3.27, 3.288, 3.294, 3.299, 3.312, 3.33,
                          3.335, 3.339, 3.348, 3.39, 3.54), 3.65, 0.028, 1.0, 2.5),
    )
}
# fmt: on


def get_chemistry(name: str) -> Chemistry:
    if name.lower() not in CHEMISTRIES:
        raise CellgaugeError(f"unknown chemistry {name!r}. Choose one of {', '.join(CHEMISTRIES)}.")
    return CHEMISTRIES[name.lower()]


def check_cutoff(cutoff_v: float | None, chemistry: str) -> None:
    """Above the middle of the curve, it is a whole pack's voltage or another chemistry's."""
    highest_v = float(get_chemistry(chemistry).ocv_v(0.5))
    if cutoff_v is not None and not _LOWEST_CUTOFF_V <= cutoff_v <= highest_v:
        raise CellgaugeError(
            f"the cut-off is the voltage of one cell: for {chemistry}, {_LOWEST_CUTOFF_V:g} to {highest_v:.2f} V, "
            f"not {cutoff_v:g}."
        )
