"""Measure the memory and the CPU time that `cellgauge score` takes for a month of a built-in pack's life.

The log is simulated at 1 Hz, with a discharge, a charge and two rests on each day. It is scored with `auto`, with a
named chemistry and with a trained model, each time with `--remember` and the report. One log is scored by one process,
so that process's peak is the whole run's. Name some of the three sources to measure only those.

    python -m benchmarks.speed.month [auto] [nmc] [trained]
"""

import contextlib
import sys
import tempfile
from pathlib import Path

import numpy as np

import cellgauge
from benchmarks.output import Verdict
from benchmarks.paths import FIXTURES
from benchmarks.speed.timing import run_module
from cellgauge.files import write_columns

DAYS = 30
PACK = cellgauge.Pack(chemistry="nmc", cells=4, capacity_ah=2.2)
SOURCES = {"auto": "auto", "nmc": "nmc", "trained": FIXTURES / "v1" / "anfis"}
HOUR_S = 3600
LOAD_STEP_S = 30
SENSOR_OFFSET_A = 0.002


def day_of_current_a(rng: np.random.Generator) -> np.ndarray:
    """Return a day's current: an uneven discharge, a rest, a tapering charge that puts all back, and another rest."""
    drawn_ah = rng.uniform(0.4, 0.8) * PACK.capacity_ah
    load = np.repeat(rng.uniform(0.3, 1.7, 6 * HOUR_S // LOAD_STEP_S), LOAD_STEP_S)
    charge = np.r_[np.ones(2 * HOUR_S), np.exp(-np.arange(2 * HOUR_S) / (HOUR_S / 2))]
    shape = np.r_[load / load.sum(), np.zeros(4 * HOUR_S), -charge / charge.sum(), np.zeros(10 * HOUR_S)]
    return shape * drawn_ah * HOUR_S


def write_logs() -> None:
    """Write the month, and its first tenth, as plain logs in the current folder."""
    rng = np.random.default_rng(0)
    current_a = np.concatenate([day_of_current_a(rng) for _ in range(DAYS)])
    log = PACK.run(1.0, current_a=current_a, soc=0.98, noise_v=0.002, noise_a=0.003).log
    columns = {
        "time_s": log.time_s,
        "voltage_v": log.voltage_v.round(3),
        "current_a": (log.current_a + SENSOR_OFFSET_A).round(3),
        "temperature_c": np.round(25 + 3 * np.sin(2 * np.pi * log.time_s / (24 * HOUR_S)), 1),
    }
    for name, rows in (("month", len(log)), ("tenth", len(log) // 10), ("hour", HOUR_S)):
        write_columns(Path(f"{name}.csv"), {column: values[:rows] for column, values in columns.items()})


def main(names: list[str]) -> None:
    """Score both logs with each source, in a temporary folder."""
    verdict = Verdict()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        # A child's peak starts from that of its parent, so the parent must not simulate.
        run_module("benchmarks.speed.month", "--write")
        for name in names or SOURCES:
            _, tenth, month = (
                run_module("cellgauge", "score", SOURCES[name], f"{log}.csv", "--remember", "--out", "out")
                for log in ("hour", "tenth", "month")  # The hour only makes sure that the kernels are compiled.
            )
            verdict.show(f"{name}, {DAYS // 10} days: MB", tenth.memory_mb)
            verdict.show(f"{name}, {DAYS // 10} days: CPU time, s", tenth.cpu_s)
            verdict.show(f"{name}, {DAYS} days: MB", month.memory_mb, most=1500)
            verdict.show(f"{name}, {DAYS} days: CPU time, s", month.cpu_s)
            verdict.show(f"{name}: CPU time for ten times the length", month.cpu_s / tenth.cpu_s, most=11)
    verdict.exit()


if __name__ == "__main__":
    if sys.argv[1:] == ["--write"]:
        write_logs()
    else:
        main(sys.argv[1:])
