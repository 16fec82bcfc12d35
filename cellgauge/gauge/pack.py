"""The settings of the pack that is flown. Unlike the model, they can be changed while a firmware runs."""

from cellgauge._portable import portable, portable_kernel
from cellgauge._state import State

DEFAULT_LANDING_S = 60.0
AS_TAKE_OFF = -1.0  # As `landing_a`, this means that the landing draws as much as the take-off did.


class PackSettings(State):
    """The pack's size and limits, and what a landing needs of it."""

    cells: float  # in series
    capacity_ah: float  # the rated capacity
    soh: float  # the share of the rated capacity against which the SoC is counted: as stated, or in service as learned
    cutoff_v: float  # of one cell under load
    per_cell: float  # 1 / cells
    per_ah: float  # 1 / capacity_ah
    count_scale: float  # 1 / soh, which turns a charge into a change of SoC
    landing_s: float  # the time that a landing takes
    landing_a: float  # the current that a landing draws, if that is more than the cruise does; or AS_TAKE_OFF
    is_fixed: bool  # the pack is built in, so it is never taken for another one


@portable
def set_health(pack: PackSettings, soh: float) -> None:
    """Set the share of the rated capacity against which the SoC is counted."""
    pack.soh = soh
    pack.count_scale = 1 / soh


@portable_kernel
def describe_pack(pack: PackSettings, cells: float, capacity_ah: float, soh: float, cutoff_v: float) -> None:
    """Set the pack's size and cut-off, with the reciprocals that spare each tick a division."""
    pack.cells = cells
    pack.capacity_ah = capacity_ah
    pack.cutoff_v = cutoff_v
    pack.per_cell = 1 / cells
    pack.per_ah = 1 / capacity_ah
    set_health(pack, soh)
