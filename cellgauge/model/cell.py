"""The equivalent circuit that the filter expects a cell to follow.

    v = OCV(s, T) - sum_j R_j(s, T) u_j

The inputs `u` are the current, its saturating charge-transfer term, and the current through each
RC pair. Every part is a table over SoC `s` of a quadratic in coldness, (25 - T) / 25.
"""

from dataclasses import dataclass

import numpy as np

from cellgauge._arrays import Floats
from cellgauge._jit import inlined, kernel
from cellgauge.data.chemistry import Chemistry
from cellgauge.features.ticks import CURRENT, STEP

SOC_KNOTS = np.array([0, 0.025, 0.05, 0.075, *np.arange(2, 20) / 20, 0.975, 0.99, 1])
# The interval of knots in which each step of 0.005 lies: a look-up in place of a search.
KNOT_STEPS = 200
KNOT_AT = np.minimum(np.searchsorted(SOC_KNOTS, (np.arange(KNOT_STEPS + 1) + 0.5) / KNOT_STEPS) - 1, len(SOC_KNOTS) - 2)
RC_TIMES_S = (2.5, 12.0, 60.0, 400.0)
INPUTS = 2 + len(RC_TIMES_S)
PARTS = 1 + INPUTS
COLD_POWERS = 3
TRANSFER_C = 0.7  # the current at which charge transfer begins to saturate
RESISTANCE_PER_KELVIN = 0.025  # applies beyond the fitted temperatures

# A typical cell's slower losses, as multiples of its series resistance.
_TYPICAL_SHARES = np.array([1.0, 0.0, 0.2, 0.4, 0.55, 0.55])


@dataclass(frozen=True, eq=False)
class CellModel:
    """`table` has shape (knots, powers of coldness, parts): volts for the OCV, then volts per C."""

    table: Floats
    coldest_c: float
    warmest_c: float

    def __post_init__(self) -> None:
        if self.table.shape != (len(SOC_KNOTS), COLD_POWERS, PARTS):
            raise ValueError(f"the cell table has shape {self.table.shape}")

    def coldness(self, temperature_c: Floats) -> tuple[Floats, Floats]:
        """Coldness within the fitted range, and the factor on all resistances beyond it."""
        within = np.clip(temperature_c, self.coldest_c, self.warmest_c)
        return (25 - within) / 25, np.exp(RESISTANCE_PER_KELVIN * (within - temperature_c))

    def parts(self, soc: Floats, temperature_c: Floats) -> Floats:
        """Shape (rows, parts)."""
        coldness, factor = self.coldness(temperature_c)
        powers = coldness[:, None] ** np.arange(COLD_POWERS)
        at_soc = (knot_weights(soc) @ self.table.reshape(len(SOC_KNOTS), -1)).reshape(-1, COLD_POWERS, PARTS)
        parts = np.einsum("np,npj->nj", powers, at_soc)
        parts[:, 1:] *= factor[:, None]
        return np.asarray(parts)

    def ocv_v(self, soc: Floats) -> Floats:
        """At room temperature, or the fitted temperature nearest to it."""
        coldness = self.coldness(np.array([25.0]))[0]
        return np.asarray(np.interp(soc, SOC_KNOTS, coldness ** np.arange(COLD_POWERS) @ self.table[:, :, 0].T))


def typical_cell(chemistry: Chemistry) -> CellModel:
    table = np.zeros((len(SOC_KNOTS), COLD_POWERS, PARTS))
    table[:, 0, 0] = chemistry.ocv_v(SOC_KNOTS)
    table[:, 0, 1:] = chemistry.resistance_ohm_ah * _TYPICAL_SHARES
    return CellModel(table, 25.0, 25.0)


def knot_weights(soc: Floats) -> Floats:
    """Shape (rows, knots): the weights of linear interpolation."""
    position = np.interp(soc, SOC_KNOTS, np.arange(len(SOC_KNOTS)))
    return np.asarray(np.maximum(0, 1 - np.abs(position[:, None] - np.arange(len(SOC_KNOTS)))))


@inlined
def locate(soc: float) -> tuple[int, float]:
    """The knot below a SoC in [0, 1], and the share of the way to the next."""
    k = KNOT_AT[int(soc * KNOT_STEPS)]
    return k, (soc - SOC_KNOTS[k]) / (SOC_KNOTS[k + 1] - SOC_KNOTS[k])


@kernel
def circuit_inputs(rows: Floats) -> Floats:
    """Shape (rows, inputs), from feature rows, for a cell that was rested before the first."""
    step_s, current = rows[:, STEP], rows[:, CURRENT]
    inputs = np.zeros((len(current), INPUTS))
    for n in range(len(current)):
        inputs[n, 0], inputs[n, 1] = current[n], current[n] / (1 + abs(current[n]) / TRANSFER_C)
        for k in range(len(RC_TIMES_S)):
            before = inputs[n - 1, 2 + k] if n else 0.0
            inputs[n, 2 + k] = current[n] + (before - current[n]) * np.exp(-step_s[n] / RC_TIMES_S[k])
    return inputs
