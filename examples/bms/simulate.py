"""Print the samples of a simulated robot's battery, which fades as the days pass.

    python simulate.py DAYS > samples.txt

The robot works for a shift of varying depth on each weekday, and is then charged. It stands still at weekends.
"""

import sys

import numpy as np

from cellgauge.data.chemistry import CHEMISTRIES
from cellgauge.simulation.life import Life, Sensor, Spell, simulate_life, typical_cell

CELLS = 4
CAPACITY_AH = 10.0
TEMPERATURE_C = 25.0
STEP_S = 10
HOUR_S = 3600
DAY_S = 24 * HOUR_S


def robot_life(days: int, seed: int = 0) -> Life:
    """Return the life of one cell of 1 Ah. It fades far faster than a real one, so that months show much wear."""
    chemistry = CHEMISTRIES["nmc"]
    rng = np.random.default_rng(seed)
    spells = [Spell(0, HOUR_S)]
    for day in range(days):
        shift = Spell(rng.uniform(0.2, 0.6), until_soc=rng.uniform(0.1, 0.5), roughness=0.3)
        charge = Spell(-0.5, limit_v=chemistry.charge_limit_v, end_c=0.03)
        is_weekday = day % 7 < 5
        spells += [shift, Spell(0, 2 * HOUR_S), charge, Spell(0, 18 * HOUR_S)] if is_weekday else [Spell(0, DAY_S)]
    cell = typical_cell(chemistry)._replace(fade_per_cycle=0.005, hysteresis_v=0.01)
    sensor = Sensor(gain=1.01, offset_c=0.002, bias_v=0.003)
    return simulate_life(cell, spells, step_s=STEP_S, sensor=sensor, seed=seed)


def pack_samples(life: Life) -> np.ndarray:
    """Return a row for each sample of the whole pack: its time, voltage, current and temperature."""
    log = life.log
    temperatures_c = np.full(len(log), TEMPERATURE_C)
    return np.column_stack([log.time_s, CELLS * log.voltage_v, CAPACITY_AH * log.current_a, temperatures_c])


def as_text(samples: np.ndarray) -> str:
    """Return the samples as the lines that host_board.c reads."""
    return "".join("{:.0f} {:.4f} {:.4f} {:.1f}\n".format(*sample) for sample in samples.tolist())


if __name__ == "__main__":
    sys.stdout.write(as_text(pack_samples(robot_life(int(sys.argv[1])))))
