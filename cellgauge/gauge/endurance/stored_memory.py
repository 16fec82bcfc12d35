"""Converts a pack's memory between the cell model's units and the pack's own, which outlive any one model."""

from cellgauge._portable import portable_kernel
from cellgauge._state import State
from cellgauge.gauge.endurance.memory_state import MemoryState
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.gauge.numerics import clamp
from cellgauge.gauge.pack import PackSettings
from cellgauge.gauge.soc.states import LEAST_GAIN, LEAST_POLAR, LEAST_SERIES, MOST_GAIN, MOST_RESISTANCE


class StoredMemory(State):
    """A pack's memory as it is stored. It has the fields of `PackMemory`, whose names and order are a format.

    Resistances and voltages are the whole pack's.
    """

    cells: float
    capacity_ah: float  # the rated capacity
    flights: float
    cutoffs: float  # the number of flights that ran out
    usable_ah: float  # from full to the cut-off, under the newest flight's load and temperature
    usable_std_ah: float
    scatter_ah: float  # how much that varies from one flight to the next
    odd_ah: float  # the usable charge of a recent outlier, or 0
    surprises: float  # a fading count of outliers
    proven_ah: float  # the most that the pack has given of late
    reach: float  # the share of the curve that the cell model allowed under that load
    series_ohm: float
    series_std_ohm: float
    polar_ohm: float
    polar_std_ohm: float
    offset_v: float  # the voltage's bias
    offset_std_v: float
    held_ah: float  # from full to empty, as the SoC counts it
    held_std_ah: float


@portable_kernel
def to_stored(stored: StoredMemory, memory: MemoryState, model: ModelConstants, pack: PackSettings) -> None:
    """Write a memory into `stored`, in the pack's own units."""
    deliverable_ah = memory.deliverable * pack.capacity_ah
    series_ohm = model.series_v * pack.cells / pack.capacity_ah
    polar_ohm = model.polar_v * pack.cells / pack.capacity_ah
    stored.cells = pack.cells
    stored.capacity_ah = pack.capacity_ah
    stored.flights = memory.flights
    stored.cutoffs = memory.cutoffs
    stored.surprises = memory.outliers
    stored.usable_ah = memory.ratio.mean * deliverable_ah
    stored.usable_std_ah = memory.ratio.std * deliverable_ah
    stored.scatter_ah = memory.scatter * deliverable_ah
    stored.odd_ah = memory.outlier_ratio * deliverable_ah
    stored.proven_ah = memory.proven_ratio * deliverable_ah
    stored.reach = memory.deliverable / pack.soh
    stored.series_ohm = (1 + memory.series.mean) * series_ohm
    stored.series_std_ohm = memory.series.std * series_ohm
    stored.polar_ohm = (1 + memory.polar.mean) * polar_ohm
    stored.polar_std_ohm = memory.polar.std * polar_ohm
    stored.offset_v = memory.bias_v.mean * pack.cells
    stored.offset_std_v = memory.bias_v.std * pack.cells
    stored.held_ah = pack.capacity_ah * pack.soh / (1 + memory.gain.mean)
    stored.held_std_ah = memory.gain.std * stored.held_ah


@portable_kernel
def from_stored(memory: MemoryState, stored: StoredMemory, model: ModelConstants, pack: PackSettings) -> None:
    """Read a stored memory into `memory`, in this model's units and within the SoC filter's bounds."""
    memory.deliverable = stored.reach * pack.soh
    deliverable_ah = memory.deliverable * pack.capacity_ah
    series_ohm = model.series_v * pack.cells / pack.capacity_ah
    polar_ohm = model.polar_v * pack.cells / pack.capacity_ah
    memory.flights = stored.flights
    memory.cutoffs = stored.cutoffs
    memory.outliers = stored.surprises
    memory.ratio.mean = stored.usable_ah / deliverable_ah
    memory.ratio.std = stored.usable_std_ah / deliverable_ah
    memory.scatter = stored.scatter_ah / deliverable_ah
    memory.outlier_ratio = stored.odd_ah / deliverable_ah
    memory.proven_ratio = stored.proven_ah / deliverable_ah
    memory.series.mean = clamp(stored.series_ohm / series_ohm - 1, LEAST_SERIES, MOST_RESISTANCE)
    memory.series.std = stored.series_std_ohm / series_ohm
    memory.polar.mean = clamp(stored.polar_ohm / polar_ohm - 1, LEAST_POLAR, MOST_RESISTANCE)
    memory.polar.std = stored.polar_std_ohm / polar_ohm
    memory.bias_v.mean = stored.offset_v / pack.cells
    memory.bias_v.std = stored.offset_std_v / pack.cells
    memory.gain.mean = clamp(pack.capacity_ah * pack.soh / stored.held_ah - 1, LEAST_GAIN, MOST_GAIN)
    memory.gain.std = stored.held_std_ah / stored.held_ah
