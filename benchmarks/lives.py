"""Simulated lives of one cell of 1 Ah, on which the tests and a benchmark run a header in service."""

from typing import Any

import numpy as np

from cellgauge.data.chemistry import CHEMISTRIES
from cellgauge.simulation.life import Life, Sensor, Spell, simulate_life, typical_cell

HOUR_S = 3600
DAY_S = 24 * HOUR_S
CHEAP_SENSOR = Sensor(gain=1.01, offset_c=0.002, bias_v=0.005)


def cycled(chemistry: str, cycles: int, *, rest_s: float = 900, step_s: float = 10, **wear: Any) -> Life:
    """Return cycles of varying depth. The first and every third run to the cut-off, and each ends full and rested."""
    known = CHEMISTRIES[chemistry]
    rng = np.random.default_rng(0)
    spells = [Spell(0, 300)]
    for cycle in range(cycles):
        until_soc = rng.uniform(0.2, 0.6) if cycle % 3 else np.nan
        spells += [Spell(0.7, until_soc=until_soc, limit_v=known.cutoff_v, roughness=0.2), Spell(0, 900)]
        spells += [Spell(-0.5, limit_v=known.charge_limit_v, end_c=0.03), Spell(0, rest_s)]
    cell = typical_cell(known)._replace(hysteresis_v=0.01, **wear)
    return simulate_life(cell, spells, step_s=step_s, sensor=CHEAP_SENSOR)
