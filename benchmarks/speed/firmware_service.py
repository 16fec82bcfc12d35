"""Measure both builds of the C header on a simulated pack in service, with each built-in chemistry.

The costs come from an emulated core, through one cycle at 1 Hz with a gap. The differences from Python are the largest
in a month of a fading cell, which runs on the host in float32. The script prints a Markdown table.

    python -m benchmarks.speed.firmware_service
"""

import sys

import numpy as np

from benchmarks.output import print_header, print_row
from cellgauge import Log, chemistry_model
from cellgauge.data.chemistry import CHEMISTRIES
from cellgauge.export.verify import verify
from cellgauge.simulation.life import Sensor, Spell, simulate_life, typical_cell

# Each build has its core, and its targets for flash and for RAM in bytes.
BUILDS = {"small": ("cortex-m0plus", 32_000, 4000), "full": ("cortex-m4f", 60_000, 6000)}
MOST_M4F_INSTRUCTIONS = 50_000  # This limits the worst call.
MONTH_CYCLES = 32
MONTH_REST_S = 20 * 3600


def cycled_log(chemistry: str, cycles: int, rest_s: float, step_s: float) -> Log:
    """Return the log of a fading cell of 1 Ah. The first discharge, and every third, runs to the cut-off."""
    known = CHEMISTRIES[chemistry]
    rng = np.random.default_rng(0)
    spells = [Spell(0, 300)]
    for cycle in range(cycles):
        until_soc = rng.uniform(0.2, 0.6) if cycle % 3 else np.nan
        spells += [Spell(0.7, until_soc=until_soc, limit_v=known.cutoff_v, roughness=0.2), Spell(0, 900)]
        spells += [Spell(-0.5, limit_v=known.charge_limit_v, end_c=0.03), Spell(0, rest_s)]
    cell = typical_cell(known)._replace(hysteresis_v=0.01, fade_per_cycle=0.005)
    return simulate_life(cell, spells, step_s=step_s, sensor=Sensor(gain=1.01, offset_c=0.002, bias_v=0.005)).log


def measure(build: str, chemistry: str) -> bool:
    """Print the row of one build and chemistry, and return whether it meets every target."""
    target, most_flash_bytes, most_ram_bytes = BUILDS[build]
    is_small = build == "small"
    model = chemistry_model(chemistry, cells=1, capacity_ah=1.0)
    cycle = cycled_log(chemistry, 1, rest_s=120, step_s=1)
    core = verify(model, cycle.select(abs(cycle.time_s - 1500) > 400), target, small=is_small, fixed_pack=True)
    month = verify(model, cycled_log(chemistry, MONTH_CYCLES, MONTH_REST_S, step_s=10), small=is_small, fixed_pack=True)
    # Only an emulated core reports these costs.
    assert core.stack_bytes is not None and core.flash_bytes is not None and core.worst_instructions is not None
    ram_bytes = core.state_bytes + core.stack_bytes
    costs = (f"{core.flash_bytes:,}", f"{ram_bytes:,}", f"{core.mean_instructions:,.0f} / {core.worst_instructions:,}")
    differences = f"{100 * month.soc_difference:.4f} / {100 * month.soh_difference:.4f}"
    print_row(build, chemistry, target, *costs, differences)

    fits = core.flash_bytes <= most_flash_bytes and ram_bytes <= most_ram_bytes
    return fits and core.agrees and month.agrees and (is_small or core.worst_instructions <= MOST_M4F_INSTRUCTIONS)


def main() -> None:
    """Print the table, and exit with 1 if a target is missed."""
    print_header(
        "Build", "Chemistry", "Core", "Flash, bytes", "RAM, bytes", "Mean / worst", "A month's SoC / SoH, points"
    )
    are_met = [measure(build, chemistry) for build in BUILDS for chemistry in ("lipo", "nmc", "lfp")]
    sys.exit(int(not all(are_met)))


if __name__ == "__main__":
    main()
