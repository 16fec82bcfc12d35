"""Compare the speed of this source tree with that of earlier commits, which are taken from the git history.

- `reading` reads three small tables.
- `first_score` scores a real autopilot log with nothing compiled yet.
- `scoring` scores logs that are already in memory: the `panasonic` drive cycles, and simulated flights.
- `training` trains on `panasonic`.

With no name, all four run. `--against` replaces each measurement's own list of commits by one commit.

    python -m benchmarks.speed.releases [MEASUREMENT ...] [--against COMMIT]
"""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from benchmarks.output import Verdict
from benchmarks.paths import FIXTURES, ROOT, has_real_files, real_files
from benchmarks.speed.timing import best_time_s
from benchmarks.suites import load_dataset
from cellgauge.files import write_columns

PACK_FLAGS = ("--capacity-ah", "2.9", "--cells", "1", "--chemistry", "nmc", "--initial-soc", "1", "--no-tracking")
BRIEF_TRAINING_FLAGS = ("--rows", "1000", "--epochs", "1", "--tuning-rounds", "1")

# These scripts also run on the earlier commits, so they use only the public API. Each prints its times in seconds.
READING_SCRIPT = """
import sys, timeit, cellgauge
for path in sys.argv[1:]:
    print(min(timeit.repeat(lambda: cellgauge.read_logs(path), number=1, repeat=40)))
"""
SCORING_SCRIPT = """
import sys, timeit, cellgauge
trained = cellgauge.load_model(sys.argv[1])
cases = [
    (cellgauge.chemistry_model("nmc", cells=1, capacity_ah=2.9), [cellgauge.read_log(path) for path in sys.argv[2:]]),
    (trained, [cellgauge.simulate_flight(rate_hz=10, seed=seed).log for seed in range(10)]),
    (trained, [cellgauge.simulate_flight(rate_hz=2500).log]),
]
for model, logs in cases:
    print(min(timeit.repeat(lambda: [cellgauge.score(model, log) for log in logs], number=1, repeat=10)))
"""
SCORING_CASES = ("scoring panasonic, untrained", "scoring at 10 Hz, trained", "scoring at 2,500 Hz, trained")

Times = dict[str, float]  # the seconds that each named piece of work took


def run_python(source: Path, folder: str, *arguments: object, **variables: str) -> str:
    """Run Python in `folder` with the package of the tree `source`, and return what it prints."""
    environment = os.environ | variables | {"PYTHONPATH": str(source)}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=True).stdout


def panasonic_files(split: str, folder: str) -> list[Path]:
    """Write a split of the `panasonic` set as Parquet files, which every commit can read, and return their paths."""
    files = {Path(folder, f"{log.name}.parquet"): log for log in load_dataset("panasonic").split(split)}
    for path, log in files.items():
        write_columns(path, log.channels())
    return list(files)


def time_reading(source: Path, folder: str) -> Times:
    """Return the time to read each small table."""
    tables = (ROOT / "data/flight01.csv", real_files("logs/csv/matrice100.csv"), real_files("logs/edgetx/wing.csv"))
    times_s = run_python(source, folder, "-c", READING_SCRIPT, *tables).split()
    return {table.name: float(time_s) for table, time_s in zip(tables, times_s, strict=True)}


def time_first_score(source: Path, folder: str) -> Times:
    """Return the time of a `score` command that starts with an empty Numba cache, and of the command after it."""

    def score_s(out: str) -> float:
        command = ("-m", "cellgauge", "score", "auto", real_files("logs/ardupilot/log171.bin"), "--out", out)
        return best_time_s(lambda: run_python(source, folder, *command, NUMBA_CACHE_DIR=f"{folder}/cache"), 1)

    return {"the first score": score_s("first"), "the next score": score_s("next")}


def time_scoring(source: Path, folder: str) -> Times:
    """Return the time of `cellgauge.score` on one core. Each is the best of ten calls, so compiling does not count."""
    logs = panasonic_files("test", folder)
    arguments = ("-c", SCORING_SCRIPT, FIXTURES / "v2/anfis", *logs)
    times_s = run_python(source, folder, *arguments, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1").split()
    return dict(zip(SCORING_CASES, map(float, times_s), strict=True))


def time_training(source: Path, folder: str) -> Times:
    """Return the time to train on the largest suite with the default settings, after a brief run that compiles."""
    logs = panasonic_files("train", folder)

    def train(*arguments: object) -> None:
        run_python(source, folder, "-m", "cellgauge", "train", *arguments, *PACK_FLAGS, "--out", "model")

    train(*logs[:2], *BRIEF_TRAINING_FLAGS)
    return {"training on panasonic": best_time_s(lambda: train(*logs), 1)}


class Measurement(NamedTuple):
    """A timing, and the commits to compare it with."""

    measure: Callable[[Path, str], Times]
    turns: int
    most_ratios: dict[str, float]  # for each commit, how many times as long this tree may take


MEASUREMENTS = {
    "reading": Measurement(time_reading, turns=5, most_ratios={"f184d7e": 1}),
    "first_score": Measurement(time_first_score, turns=3, most_ratios={"02eafa1": 1, "35ce3a1": 4 / 3}),
    "scoring": Measurement(time_scoring, turns=3, most_ratios={"35ce3a1": 1.1}),
    "training": Measurement(time_training, turns=1, most_ratios={"02eafa1": 1.3, "35ce3a1": 1.3}),
}
NEED_REAL_FILES = ("reading", "first_score")
WITHOUT_TARGET = ("the next score",)


def best_times(measurement: Measurement, commit: str) -> tuple[Times, Times]:
    """Return the best times of a commit and of this tree. They take turns, so that a slow spell affects both alike."""
    before: Times = {}
    here: Times = {}
    with tempfile.TemporaryDirectory() as checkout:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-xC", checkout], input=archive, check=True)
        for source, best in measurement.turns * ((Path(checkout), before), (ROOT, here)):
            compileall.compile_dir(source / "cellgauge", quiet=1)  # An installation compiles the bytecode too.
            with tempfile.TemporaryDirectory() as folder:
                for name, time_s in measurement.measure(source, folder).items():
                    best[name] = min(time_s, best.get(name, time_s))
    return before, here


def main() -> None:
    """Run the measurements that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="MEASUREMENT")
    parser.add_argument("--against", metavar="COMMIT")
    arguments = parser.parse_args()
    if not set(arguments.names) <= set(MEASUREMENTS):
        parser.error(f"the measurements are {', '.join(MEASUREMENTS)}")

    verdict = Verdict()
    for name in arguments.names or MEASUREMENTS:
        if name in NEED_REAL_FILES and not has_real_files(name):
            continue
        measurement = MEASUREMENTS[name]
        for commit in [arguments.against] if arguments.against else measurement.most_ratios:
            before, here = best_times(measurement, commit)
            for work, time_s in here.items():
                most = None if work in WITHOUT_TARGET else measurement.most_ratios.get(commit)
                verdict.show(f"{work} ({time_s:.3g} s): times as long as {commit}", time_s / before[work], most=most)
    verdict.exit()


if __name__ == "__main__":
    main()
