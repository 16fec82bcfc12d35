"""How many cells in series a log's voltage stands for."""

import numpy as np

from cellgauge._arrays import rough_quantile
from cellgauge.data.chemistry import CHEMISTRIES, Chemistry
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError

_COMMON = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 18, 24)
RARE_COUNTS = (5, 7)  # fewer of these are full than the next size is flat
_FLATTEST_V, _FLAT_SOC = 3.1, 0.15
_OVERCHARGE_V = 0.06
_LOWEST_TOP_V, _LOWEST_GUESS_V = 2.7, 3.0  # no usable log of a lithium-ion cell stays below the first throughout
_LOWEST_TOP_SOC = 0.05  # nor one of a lower cell below this


class AmbiguousCellsError(CellgaugeError):
    """The voltage allows more than one cell count."""


def top_voltage_v(log: Log) -> float:
    """The pack's voltage at its fullest and least loaded."""
    return rough_quantile(log.voltage_v, 0.99)


def fits(top_v: float, cells: int, chemistry: Chemistry) -> bool:
    return (
        min(_LOWEST_TOP_V, float(chemistry.ocv_v(_LOWEST_TOP_SOC))) <= top_v / cells <= chemistry.charge_limit_v + 0.25
    )


def misfit(top_v: float, cells: int | None, chemistry: Chemistry) -> CellgaugeError:
    """The error for a voltage that the pack cannot have, naming a wrong scale if that explains it."""
    pack = f"{cells} {chemistry.name} cells" if cells else f"any {chemistry.name} pack"
    for factor, scaled in ((10, "a tenth"), (100, "a hundredth"), (1000, "a thousandth"), (0.1, "ten")):
        if any(fits(top_v * factor, count, chemistry) for count in ([cells] if cells else _COMMON)):
            return CellgaugeError(
                f"{top_v:.3g} V cannot be {pack}: the voltage looks scaled by {scaled}. "
                f"If so, add --scale voltage={factor:g}."
            )
    return CellgaugeError(f"{top_v:.3g} V cannot be {pack}. Check --cells and the chemistry.")


def infer_cells(log: Log, chemistry: Chemistry | None = None) -> int:
    """The log's own count, or the one clear reading of its voltage."""
    top_v, likely = top_voltage_v(log), chemistry or CHEMISTRIES["lipo"]
    if log.cells:
        if not fits(top_v, log.cells, likely):
            raise misfit(top_v, log.cells, likely)
        return log.cells
    counts = np.arange(1, 401)
    cell_v = top_v / counts
    # Nobody starts on a pack that is all but flat; failing that, a high-voltage pack; then anything possible.
    usable = cell_v >= likely.ocv_v(0.06)
    tiers = (
        usable & (cell_v <= likely.charge_limit_v + _OVERCHARGE_V),
        usable & (cell_v <= likely.charge_limit_v + 0.2),
        (cell_v >= _LOWEST_GUESS_V) & (cell_v <= likely.charge_limit_v + 0.2),
    )
    candidates: list[int] = next((counts[tier].tolist() for tier in tiers if tier.any()), [])
    if not candidates:
        raise misfit(top_v, None, likely)
    candidates = [count for count in candidates if count in _COMMON] or candidates
    socs = likely.soc_at(top_v / np.array(candidates))
    if len(candidates) == 1 or (socs[0] > 0.9 and socs[1] < _FLAT_SOC):
        return int(candidates[0])
    readings = " or ".join(f"{count} cells at {top_v / count:.2f} V" for count in candidates[:4])
    raise AmbiguousCellsError(f"{top_v:.1f} V could be {readings}. Say which with --cells.")


def flat_counts(log: Log, cells: int, chemistry: Chemistry) -> list[int]:
    """Larger packs that would show this voltage when all but flat."""
    top_v = top_voltage_v(log)
    return [count for count in _COMMON if count > cells and _FLATTEST_V < top_v / count < chemistry.ocv_v(_FLAT_SOC)]
