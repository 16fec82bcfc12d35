"""Measure the time and the memory of whole commands, from the start of the process.

The data are 1,000 simulated flights, 1,000 redated copies of real autopilot logs, and AMOVFLY's real flights. Commands
that are compared take turns, so that a slow spell of the machine affects them alike.

    python -m benchmarks.speed.commands
"""

import compileall
import contextlib
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.output import Verdict
from benchmarks.paths import FIXTURES, ROOT, has_real_files
from benchmarks.speed.timing import Usage, run_module

MODEL = FIXTURES / "v1" / "anfis"
FLIGHTS = 1000
REPEATS = 3


def score(model: object, logs: object, *flags: object) -> Usage:
    """Run `cellgauge score` once, and return what it took."""
    return run_module("cellgauge", "score", model, logs, "--out", "out", *flags)


def auto_against_a_chemistry(verdict: Verdict) -> None:
    """Show how much longer the real flights take when the chemistry has to be identified."""
    flights = "amovfly"
    run_module("cellgauge", "datasets", "amovfly", "--out", flights)
    for size, flags in (("given", ("--cells", 4, "--capacity-ah", 3.5)), ("not given", ())):
        turns = [[score(model, flights, "--jobs", 1, *flags).time_s for model in ("auto", "lipo")] for _ in range(2)]
        auto_s, lipo_s = np.min(turns, axis=0)
        verdict.show(f"auto, with the pack's size {size}: times as long as lipo", auto_s / lipo_s, most=2)


def single_commands(verdict: Verdict) -> None:
    """Show the time of the help, and of scoring one simulated flight."""
    verdict.show("--help, s", min(run_module("cellgauge", "--help") for _ in range(REPEATS)).time_s, most=0.3)
    one_flight = min(score(MODEL, "fleet/flight01.csv") for _ in range(REPEATS))
    verdict.show("one flight with its report, s", one_flight.time_s, most=2)


def simulated_batch(verdict: Verdict) -> None:
    """Show how a batch of simulated flights scales with cores and size, and how it compares with its file handling."""
    # The baseline writes real scores, repeated until they are long enough for any flight.
    score(MODEL, "fleet/flight01.csv")
    np.save("results.npy", np.tile(np.loadtxt("out/flight01.csv", delimiter=",", skiprows=1).T, 3))

    turns = [
        (
            run_module("benchmarks.speed.only_files"),
            score(MODEL, "fleet", "--no-report", "--jobs", 1),
            score(MODEL, "fleet", "--no-report", "--jobs", 2),
        )
        for _ in range(REPEATS)
    ]
    only_files, one_core, two_cores = map(min, zip(*turns, strict=True))
    tenth = min(score(MODEL, "fleet/flight*7.csv", "--no-report", "--jobs", 1) for _ in range(REPEATS))
    verdict.show("1,000 flights: only reading and writing, s", only_files.time_s)
    verdict.show("1,000 flights: scoring on one core, s", one_core.time_s)
    verdict.show("1,000 flights: scoring on two cores, s", two_cores.time_s)
    verdict.show("scoring over only reading and writing", one_core.time_s / only_files.time_s, most=2)
    verdict.show("two cores, times as fast", one_core.time_s / two_cores.time_s, least=1.7)
    verdict.show("time for ten times the flights", one_core.time_s / tenth.time_s, most=11)
    verdict.show("memory for ten times the flights", one_core.memory_mb / tenth.memory_mb, most=1.05)


def long_flight(verdict: Verdict) -> None:
    """Show the time and the memory of one simulated hour at 2,500 Hz."""
    hour = score(MODEL, next(Path("hour").iterdir()))
    verdict.show("one hour at 2,500 Hz from CSV, s", hour.time_s)
    verdict.show("one hour at 2,500 Hz from CSV, MB", hour.memory_mb, most=1000)


def binary_batch(verdict: Verdict) -> None:
    """Show how a remembered batch of autopilot logs scales. The logs average 2.5 MB, and each pack has 25."""
    tenth = score("lipo", "binary/pack0[0-3]", "--remember", "--jobs", 1)
    one_core = score("lipo", "binary", "--remember", "--jobs", 1)
    two_cores = score("lipo", "binary", "--remember", "--jobs", 2)
    speed_up = one_core.time_s / two_cores.time_s
    verdict.show("1,000 binary logs, remembered: one core, s", one_core.time_s)
    verdict.show("1,000 binary logs, remembered: two cores, times as fast", speed_up, least=1.7)
    verdict.show("memory for ten times the binary logs", one_core.memory_mb / tenth.memory_mb, most=1.05)


def main() -> None:
    """Run every measurement in a temporary folder."""
    verdict = Verdict()
    compileall.compile_dir(ROOT / "cellgauge", quiet=1)  # An installation compiles the bytecode too.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        auto_against_a_chemistry(verdict)
        run_module("benchmarks.speed.batch_logs", "simulated", FLIGHTS)
        single_commands(verdict)
        simulated_batch(verdict)
        long_flight(verdict)
        if has_real_files("the batch of autopilot logs"):
            run_module("benchmarks.speed.batch_logs", "binary", FLIGHTS)
            binary_batch(verdict)
    verdict.exit()


if __name__ == "__main__":
    main()
