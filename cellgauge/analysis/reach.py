"""Works out a pack's *reach*: the share of its capacity that it gives before a steady load takes it to the cut-off."""

import math
from typing import NamedTuple

from cellgauge._jit import kernel
from cellgauge.features.row import FeatureRow
from cellgauge.gauge.constants import constants_of, pack_record
from cellgauge.gauge.endurance.depth import DepthState, deliverable_charge
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.gauge.pack import PackSettings
from cellgauge.gauge.soc.cell import conditions_of
from cellgauge.model.cell import ROOM_C
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.memory import PackMemory

WARMEST_C = 40  # More warmth earns a pack nothing.


class Circuit(NamedTuple):
    """How a pack differs from the cell model. The default is the model's own cell."""

    series: float = 0.0  # the series resistance over the model's, less 1
    polar: float = 0.0  # the same for the polarisation resistance
    offset_v: float = 0.0  # of one cell's voltage
    polar_share: float = 0.0  # the polarisation's part of the model's whole resistance

    @property
    def scale(self) -> float:
        """The whole resistance over the model's."""
        return 1 + self.series + self.polar_share * (self.polar - self.series)

    def as_sound(self) -> "Circuit":
        """Return a sound pack of this type. It has the model's resistance, or this pack's if that is lower."""
        excess = min(self.scale - 1, 0.0)
        return Circuit(excess, excess, 0.0, self.polar_share)

    def as_lumped(self) -> "Circuit":
        """Return this pack for other conditions than it has flown in, with all its excess as series resistance.

        A steady load hardly tells the two resistances apart, and the offset is more often the sensor's than the
        pack's. Cold would magnify the chance in both, and would count again the cold in which they were learned.
        """
        if self.scale <= 1:
            return self.as_sound()
        return Circuit((self.scale - 1) / (1 - self.polar_share), 0.0, 0.0, self.polar_share)


def circuit_of(model: GaugeModel, memory: PackMemory | None) -> Circuit:
    """Return the circuit that a pack's memory holds. Without a memory of this pack, it is the model's own."""
    if not (memory and memory.flights and memory.cells == model.cells):
        return Circuit()
    constants = constants_of(model)
    ohm_per_v = model.cells / model.capacity_ah  # The model gives a resistance as one cell's sag at 1 C.
    return Circuit(
        series=float(memory.series_ohm / (constants.series_v * ohm_per_v) - 1),
        polar=float(memory.polar_ohm / (constants.polar_v * ohm_per_v) - 1),
        offset_v=memory.offset_v / model.cells,
        polar_share=float(constants.polar_v / (constants.series_v + constants.polar_v)),
    )


@kernel
def _reach(
    depth: DepthState, model: ModelConstants, pack: PackSettings, row: FeatureRow, load_c: float, celsius: float
) -> float:
    """Return the reach, such that it never falls as the cell warms, whatever a fitted table says.

    Each whole degree takes the least reach of all degrees from itself up, and the result is interpolated between two.
    """
    colder_c = math.floor(celsius)
    colder = math.inf
    warmer = math.inf
    for degrees_c in range(WARMEST_C, colder_c - 1, -1):
        row.temperature = degrees_c
        warmer = colder
        colder = min(warmer, deliverable_charge(depth, model, pack, conditions_of(model, row), load_c) / pack.soh)
    if colder_c == WARMEST_C:
        return colder
    return colder + (celsius - colder_c) * (warmer - colder)


def reach_of(model: GaugeModel, circuit: Circuit, load_a: float, temperature_c: float = math.nan) -> float:
    """Return the share of its capacity that a pack gives under a steady load. NaN stands for room temperature."""
    depth = DepthState.zeros()
    depth.series = circuit.series
    depth.polar = circuit.polar
    depth.bias_v = circuit.offset_v
    row = FeatureRow.zeros()
    row.has_temperature = 1.0
    celsius = float(ROOM_C if math.isnan(temperature_c) else min(temperature_c, WARMEST_C))
    reach = _reach(depth, constants_of(model), pack_record(model), row, float(load_a / model.capacity_ah), celsius)
    return min(float(reach), 1.0)
