"""Simulated logs of a built-in pack with 4 LiPo cells, rated at 2.2 Ah."""

from dataclasses import replace
from functools import cache

import cellgauge
from cellgauge.data.chemistry import CHEMISTRIES
from cellgauge.simulation.life import Spell, simulate_life, typical_cell
from tests.flights import flown
from tests.support import joined

LIPO = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
WORN_SOH = 0.75
SERVICE_COLUMNS = ["soh", "soh_std", "full_s", "available_w"]


@cache
def cycled(count=2, seed=0, step_s=10):
    """Return the life of a worn pack that is emptied and then charged `count` times, with rests in between."""
    lipo = CHEMISTRIES["lipo"]
    discharge = Spell(0.7, limit_v=lipo.cutoff_v)
    charge = Spell(-0.7, limit_v=lipo.charge_limit_v, end_c=0.03)
    spells = [Spell(0, 300), *[discharge, Spell(0, 900), charge, Spell(0, 900)] * count]
    life = simulate_life(typical_cell(lipo)._replace(soh=WORN_SOH), spells, step_s=step_s, seed=seed)
    return life._replace(log=replace(life.log, voltage_v=4 * life.log.voltage_v, current_a=2.2 * life.log.current_a))


@cache
def refilled():
    """Return two flights of a weak pack to its cut-off. The unlogged charge between them looks like a swap of packs."""
    logs = [flown(0.68, seed) for seed in (1, 2)]
    return joined([(log, []) for log in logs], pause_s=3600)[0]
