"""Backtest `cellgauge plan` on AMOVFLY's packs, and test its safe time on simulated fleets.

Each AMOVFLY flight is planned from the earlier flights of its pack alone. Its mission is its own log, or else that
log's mean current and duration. The log of a flight that ran out is cut at the cut-off, so its mission is the shortest
one that it failed. Which flights ran out is taken from the data's index, and not from the gauge.

    python -m benchmarks.accuracy.plan [amovfly] [simulated]
"""

import math
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import cellgauge
from benchmarks.output import Verdict, print_header, print_row, without_log_warnings
from cellgauge.cli.main import main as run_command
from cellgauge.fleet.logbook.history import Step, stored_history
from cellgauge.fleet.logbook.store import open_logbook
from cellgauge.fleet.mission import mission_of, steady_mission
from cellgauge.fleet.plan import plan_pack
from cellgauge.jobs.plan import known_pack
from cellgauge.serving.batches.samples import joined
from cellgauge.simulation.flight import GROUND_S, drone_load

SOUND = "Landed"
REPEATED = "Ran out, as the pack had before"
FIRST = "Ran out for the first time"
MOST_SOUND_REFUSED = 0.1

SIMULATED_PACKS = 60
SIMULATED_SEED = 7
SIMULATED_CUTOFF_V = 3.3
NOMINAL_CELL_V = 3.7
SENSOR_STD = 0.015  # Each logged flight is on an aircraft whose current sensor has a gain of its own.
USUAL_LOAD_C = 4.5
MISSION_LOADS_C = (2.5, USUAL_LOAD_C, 7.0)
MISSION_TEMPERATURES_C = (25, 10, 0)


class Refusal(NamedTuple):
    """Whether a flight was refused, for each way of giving its mission."""

    kind: str
    by_log: bool
    by_numbers: bool


def remember(logs: list[Path], out: Path, *flags: object) -> None:
    """Score logs into a new logbook, with each log's pack in its name."""
    words = ["score", "lipo", *logs, *flags, "--remember", "--pack-pattern", r"(pack\d+)", "--no-report", "--quiet"]
    if run_command([*map(str, words), "--jobs", "1", "--out", str(out)]):
        sys.exit("The logs could not be scored.")


def flown_log(step: Step, folder: Path, empty_at_s: pd.Series) -> tuple[cellgauge.Log, bool]:
    """Return a flight's logs as one that ends at its cut-off, if it had one, and whether it had."""
    logs = []
    for part in step.flight.parts:
        log = cellgauge.read_log(folder / part.file)
        end_s = empty_at_s[Path(part.file).stem]
        logs.append(log if math.isnan(end_s) else log.select(slice(int(np.searchsorted(log.time_s, end_s)))))
        if not math.isnan(end_s):
            return joined(logs, step.flight.pauses_s[: len(logs) - 1]), True
    return joined(logs, step.flight.pauses_s), False


def amovfly_refusals(out: Path) -> Iterator[Refusal]:
    """Yield a result for each flight that follows an earlier one of its pack."""
    from benchmarks.accuracy.outside_data import PACKS, stated_packs

    folder = PACKS / "amovfly"
    stated = stated_packs()["amovfly"]
    empty_at_s = pd.read_csv(folder / "index.csv", index_col="log").empty_at_s
    flags = ("--capacity-ah", stated["capacity_ah"], "--cells", stated["cells"], "--cutoff-v", stated["cutoff_v"])
    remember(sorted(folder.glob("pack*.parquet")), out, *flags)
    with open_logbook(out / "packs") as book:
        for pack in book.packs():
            history = stored_history(book, pack.name)
            has_run_out = False
            for number, step in enumerate(history):
                log, ran_out = flown_log(step, folder, empty_at_s)
                if number:
                    # A stored step depends only on the flights up to itself.
                    known = known_pack(book, history[:number])
                    mission = mission_of(log)
                    missions = mission, steady_mission(mission.current_a, mission.duration_s)
                    by_log, by_numbers = (not plan_pack(pack.name, "", known, each).can_fly for each in missions)
                    yield Refusal((REPEATED if has_run_out else FIRST) if ran_out else SOUND, by_log, by_numbers)
                has_run_out |= ran_out


def backtest(verdict: Verdict) -> None:
    """Print how many of AMOVFLY's flights of each kind the plan refuses."""
    with tempfile.TemporaryDirectory() as scratch, without_log_warnings():
        refusals = pd.DataFrame(amovfly_refusals(Path(scratch, "out")))
    print_header("AMOVFLY's flight", "Flights", "Refused, given its log", "Refused, given a current and a duration")
    for kind in (REPEATED, FIRST, SOUND):
        rows = refusals[refusals.kind == kind]
        print_row(kind, str(len(rows)), str(rows.by_log.sum()), str(rows.by_numbers.sum()))
    shares = refusals.groupby("kind").mean()
    verdict.show("Share refused of the repeated run-outs", shares.loc[REPEATED].min(), least=1)
    verdict.show("Share refused of the flights that landed", shares.loc[SOUND].max(), most=MOST_SOUND_REFUSED)


def simulated_pack(rng: np.random.Generator) -> cellgauge.Pack:
    """Return a pack that may be worn, resistive or have a weak cell. Half of the packs warm themselves."""
    return cellgauge.Pack(
        soh=rng.choice([1, 1, 0.9, 0.75]),
        resistance_scale=rng.uniform(0.8, 2.2),
        cell_shares=(1, 1, rng.choice([1, 1, 1, 0.75]), 1),
        diffusion_s=20,
        heating_k_per_w=rng.choice([0, 3]),
    )


def write_history(pack: cellgauge.Pack, name: str, folder: Path, rng: np.random.Generator) -> Iterator[Path]:
    """Write three flights in mild weather, which land with 5 to 30 % left unless the pack runs out. Yield the paths."""
    columns = ["time_s", "voltage_v", "current_a", *(["temperature_c"] if rng.random() < 0.5 else [])]
    for number in range(3):
        log, _ = cellgauge.simulate_flight(
            replace(pack, temperature_c=rng.uniform(18, 28)),
            rate_hz=1,
            hover_c=USUAL_LOAD_C,
            final_soc=rng.uniform(0.05, 0.3),
            cutoff_v=SIMULATED_CUTOFF_V,
            seed=int(rng.integers(1 << 31)),
        )
        log = replace(log, current_a=rng.normal(1, SENSOR_STD) * log.current_a)
        path = folder / f"{name}_{number}.csv"
        pd.DataFrame({column: getattr(log, column) for column in columns}).to_csv(path, index=False)
        yield path


def endurance(pack: cellgauge.Pack, load_c: float, seed: int) -> tuple[float, float]:
    """Fly a simulated pack to its cut-off. Return its mean current and its time aloft."""
    power_share, _ = drone_load(2 * 3600 / load_c, 1.0, np.random.default_rng(seed))
    log, _ = pack.run(1.0, power_w=power_share * load_c * pack.capacity_ah * NOMINAL_CELL_V * pack.cells)
    end = int(np.flatnonzero(log.voltage_v <= SIMULATED_CUTOFF_V * pack.cells)[0])
    aloft_s = max(float(log.time_s[end]) - GROUND_S, 1.0)
    return 3600 * float(log.counted_ah()[end]) / aloft_s, aloft_s


def simulate(verdict: Verdict) -> None:
    """Print how the plan's times compare with the true endurance of simulated packs, under other conditions too."""
    rng = np.random.default_rng(SIMULATED_SEED)
    packs = {f"pack{number:02}": simulated_pack(rng) for number in range(SIMULATED_PACKS)}
    shares = defaultdict(list)  # the expected and the safe time over the true one, by the mission's conditions
    with tempfile.TemporaryDirectory() as scratch:
        logs = [path for name, pack in packs.items() for path in write_history(pack, name, Path(scratch), rng)]
        remember(logs, Path(scratch, "out"), "--capacity-ah", 2.2, "--cells", 4, "--cutoff-v", SIMULATED_CUTOFF_V)
        with open_logbook(Path(scratch, "out", "packs")) as book:
            known = {name: known_pack(book, stored_history(book, name)) for name in packs}
    for celsius in MISSION_TEMPERATURES_C:
        for load_c in MISSION_LOADS_C:
            for name, pack in packs.items():
                seed = int(rng.integers(1 << 31))
                current_a, true_s = endurance(replace(pack, temperature_c=celsius), load_c, seed)
                mission = steady_mission(current_a, true_s)._replace(temperature_c=celsius)
                planned = plan_pack(name, "", known[name], mission)
                shares[celsius, load_c].append(np.nan_to_num([planned.empty_s / true_s, planned.safe_s / true_s]))

    print_header("Simulated mission", "Safe time kept", "Median expected over true time", "Median safe over true time")
    for (celsius, load_c), values in shares.items():
        expected, safe = np.transpose(values)
        medians = (f"{np.median(each):.2f}" for each in (expected, safe))
        print_row(f"{celsius} °C, {load_c:g} C", f"{np.mean(safe <= 1):.0%}", *medians)
    kept = np.mean([safe <= 1 for values in shares.values() for _, safe in values])
    verdict.show("Share of all simulated safe times that were kept", float(kept), least=0.95)


def main() -> None:
    """Run the parts that the command line names, or else both."""
    verdict = Verdict()
    parts = {"amovfly": backtest, "simulated": simulate}
    for name in sys.argv[1:] or parts:
        parts[name](verdict)
    verdict.exit()


if __name__ == "__main__":
    main()
