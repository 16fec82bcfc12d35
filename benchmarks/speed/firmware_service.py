"""Measure both builds of the C header on a simulated pack in service, with each built-in chemistry.

The costs come from an emulated core, through one cycle at 1 Hz with a gap. The differences from Python are the largest
in a month of a fading cell, which runs on the host in float32. The script prints a Markdown table.

    python -m benchmarks.speed.firmware_service
"""

import sys

from benchmarks.lives import cycled
from benchmarks.output import print_header, print_row
from cellgauge import chemistry_model
from cellgauge.export.verify import verify

# Each build has its core, and its targets for flash and for RAM in bytes.
BUILDS = {"small": ("cortex-m0plus", 32_000, 4000), "full": ("cortex-m4f", 60_000, 6000)}
MOST_M4F_INSTRUCTIONS = 50_000  # This limits the worst call.
FADE_PER_CYCLE = 0.005
MONTH_CYCLES = 32
MONTH_REST_S = 20 * 3600


def measure(build: str, chemistry: str) -> bool:
    """Print the row of one build and chemistry, and return whether it meets every target."""
    target, most_flash_bytes, most_ram_bytes = BUILDS[build]
    is_small = build == "small"
    model = chemistry_model(chemistry, cells=1, capacity_ah=1.0)
    cycle = cycled(chemistry, 1, rest_s=120, step_s=1, fade_per_cycle=FADE_PER_CYCLE).log
    core = verify(model, cycle.select(abs(cycle.time_s - 1500) > 400), target, small=is_small, fixed_pack=True)
    month_log = cycled(chemistry, MONTH_CYCLES, rest_s=MONTH_REST_S, fade_per_cycle=FADE_PER_CYCLE).log
    month = verify(model, month_log, small=is_small, fixed_pack=True)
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
