"""Describes a lead-acid battery just well enough to tell it from a lithium pack of the same voltage.

The gauge has no model of such a battery. Without this rival, `auto` would take it for a large lithium pack, because its
voltage falls so little.
"""

from dataclasses import replace

import numpy as np

from cellgauge.data.chemistry import CHEMISTRIES, CURVE_SOC, Chemistry
from cellgauge.model.builtin import builtin_model
from cellgauge.model.cell import nominal_cell
from cellgauge.model.gauge import GaugeModel

# A cell's OCV follows the strength of its acid, almost in a straight line. The last point is the surface charge that
# a float charger leaves.
_CURVE_V = np.interp(CURVE_SOC, (0.0, 0.05, 0.99, 1.0), (1.85, 1.94, 2.14, 2.25))
LEAD_ACID = Chemistry("lead-acid", tuple(_CURVE_V.tolist()), 2.45, 0.04, 0.1, 1.75)
# These are judgements of how common each number of cells is: batteries of 6, 12, 24, 36 and 48 V.
COUNT_SHARES = {3: 0.03, 6: 0.55, 12: 0.25, 18: 0.05, 24: 0.12}
# These are judgements of how often each kind of vehicle has such a battery. No other kind has one.
VEHICLE_SHARES = {"ground": 0.15, "storage": 0.3}
_MOST_CELL_V = 2.65  # An equalising charge goes this high.


def lead_acid_packs(top_v: float) -> list[GaugeModel]:
    """Return a model of each usual lead-acid battery that can have this top voltage."""
    template = builtin_model(CHEMISTRIES["nmc"])  # Of the built-in cells, this has the most alike resistance.
    duty = replace(template.duty, load_c=LEAD_ACID.typical_load_c)
    cell = nominal_cell(LEAD_ACID)
    battery = replace(template, chemistry=LEAD_ACID.name, own_chemistry=LEAD_ACID, cell=cell, duty=duty)
    counts = [count for count in COUNT_SHARES if LEAD_ACID.curve_v[0] < top_v / count < _MOST_CELL_V]
    return [replace(battery, cells=count) for count in counts]
