"""Measure the exported C header: its flash, its RAM, its instructions, and its difference from Python's scores.

The polynomial and the ANFIS of each suite run on the suite's test logs, on the host and on an emulated Cortex-M4F and
Cortex-M3. The script prints a Markdown table.

    python -m benchmarks.speed.firmware [SUITE ...]
"""

import sys

from benchmarks.output import print_header, print_row
from benchmarks.suites import FAST_SUITE, REAL_SUITES, suite_logs, suite_model
from cellgauge import Log
from cellgauge.export.verify import verify

# These are the targets.
MOST_DIFFERENCE_POINTS = 0.1
MOST_FLASH_BYTES = 60_000
MOST_RAM_BYTES = 6000
MOST_M4F_INSTRUCTIONS = 50_000  # This limits the worst call.

# At 2,500 Hz the buffers are larger, and the mean call has to be cheap.
MOST_FAST_RAM_BYTES = 10_000
MOST_FAST_M4F_MEAN = 400
MOST_FAST_M3_MEAN = 3000


def measure(suite: str, kind: str, logs: list[Log]) -> bool:
    """Print the row of one model, and return whether it meets every target.

    Every log runs on the host, and the first also on both emulated cores.
    """
    model = suite_model(suite, model=kind)
    m4f = verify(model, logs[0], "cortex-m4f")
    m3 = verify(model, logs[0], "cortex-m3")
    results = [m4f, m3, *(verify(model, log) for log in logs)]
    difference = 100 * max(max(result.soc_difference, result.usable_difference) for result in results)
    # Only an emulated core reports these costs.
    assert m4f.stack_bytes is not None and m4f.flash_bytes is not None and m4f.worst_instructions is not None
    assert m4f.mean_instructions is not None and m3.mean_instructions is not None
    ram_bytes = m4f.state_bytes + m4f.stack_bytes
    costs = [f"{core.mean_instructions:,.0f} / {core.worst_instructions:,}" for core in (m4f, m3)]
    print_row(suite, kind, f"{difference:.4f}", f"{m4f.flash_bytes:,}", f"{ram_bytes:,}", *costs)

    is_fast = suite == FAST_SUITE
    checks = [
        difference <= MOST_DIFFERENCE_POINTS,
        m4f.flash_bytes <= MOST_FLASH_BYTES,
        ram_bytes <= (MOST_FAST_RAM_BYTES if is_fast else MOST_RAM_BYTES),
        m4f.worst_instructions <= MOST_M4F_INSTRUCTIONS,
    ]
    if is_fast:
        checks += [m4f.mean_instructions <= MOST_FAST_M4F_MEAN, m3.mean_instructions <= MOST_FAST_M3_MEAN]
    return all(checks)


def main() -> None:
    """Print the table, and exit with 1 if a target is missed."""
    print_header(
        "Suite", "Model", "Difference, points", "Flash, bytes", "RAM, bytes", "M4F mean / worst", "M3 mean / worst"
    )
    are_met = []
    for suite in sys.argv[1:] or [*REAL_SUITES, FAST_SUITE]:
        logs = suite_logs(suite, "test")
        if suite == FAST_SUITE:
            logs = logs[:1]
        # Each log loses its first quarter, so that the gauge starts in mid-discharge.
        logs = [log.select(slice(len(log) // 4, None)) for log in logs]
        are_met += [measure(suite, kind, logs) for kind in ("anfis", "poly")]
    sys.exit(int(not all(are_met)))


if __name__ == "__main__":
    main()
