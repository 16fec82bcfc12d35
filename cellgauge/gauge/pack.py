"""The pack that is flown. Unlike the model, a firmware can set it as it runs."""

from cellgauge._arrays import Record, record_type
from cellgauge._portable import portable_kernel

PACK = record_type(
    "cells",
    "capacity_ah",  # rated
    "soh",  # the share of that against which the SoC counts
    "cutoff_v",  # of one cell under load
    "per_cell",
    "per_ah",
    "count_scale",  # of the SoC, for a share of the rated capacity drawn
    "landing_s",  # the time that landing takes
    "landing_a",  # the current that it draws, where that is heavier than the cruise; or AS_TAKE_OFF
)
DEFAULT_LANDING_S = 60.0
AS_TAKE_OFF = -1.0


@portable_kernel
def describe_pack(pack: Record, cells: float, capacity_ah: float, soh: float, cutoff_v: float) -> None:
    pack.cells, pack.capacity_ah, pack.soh, pack.cutoff_v = cells, capacity_ah, soh, cutoff_v
    pack.per_cell, pack.per_ah, pack.count_scale = 1 / cells, 1 / capacity_ah, 1 / soh
