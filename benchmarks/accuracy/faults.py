"""Measure how often a sound log gets a fault code, and how often a broken current sensor goes unnoticed.

The sound logs are all those in the folder of real files. The sensor's faults are put into the real flights of the
`drone` suite, and into simulated flights.

    python -m benchmarks.accuracy.faults
"""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
import pandas as pd

import cellgauge
from benchmarks.accuracy.outside_data import BENCH, PACKS, built_in_model, stated_packs
from benchmarks.output import Verdict
from benchmarks.suites import REAL_SUITES, reference_soc, suite_logs, suite_model, untrained_like
from cellgauge import Fault, Log
from cellgauge._arrays import Floats
from cellgauge.analysis.assess import Assessment, ScoreOptions, assess
from cellgauge.analysis.identify import PackOptions
from cellgauge.model.gauge import GaugeModel
from cellgauge.simulation.faults import FAULTS, confidently_wrong, with_fault

TRIALS = 32  # Each fault is put into this many flights.
WORN_SET = "bak_lipo"  # This cell is so worn that it is also scored with a trained model.
DRONE_AH = 3.5
MOST_FLAGGED_PERCENT = 2


def sound_logs() -> Iterator[tuple[str, GaugeModel, Log]]:
    """Yield each sound log, with the name of its group and the model that scores it.

    The suites' test logs get their trained models. The sets of packs get the built-in models, and the worn set also
    gets a trained one. Flights in which the pack collapsed are left out.
    """
    for suite in REAL_SUITES:
        model = suite_model(suite)
        yield from ((f"{suite}, trained", model, log) for log in suite_logs(suite, "test"))
    for name, pack in stated_packs().items():
        model = built_in_model(pack)
        index = pd.read_csv(next((PACKS / name).glob("*.csv")))
        stems = index.log[index.empty_at_s.isna()] if name == "amovfly" else index.log
        paths = [PACKS / name / f"{stem}.parquet" for stem in stems]
        for path in paths:
            if path.exists():
                yield from ((name, model, log) for log in cellgauge.read_logs(path))
        if name == WORN_SET:
            logs = [cellgauge.read_log(path) for path in paths]
            settings = cellgauge.TrainSettings(**pack, initial_soc=1)
            model = cellgauge.train(compress(logs, index.role == "train"), settings)
            yield from ((f"{name}, trained", model, log) for log in compress(logs, index.role == "test"))


def sound_flights() -> Iterator[Assessment]:
    """Yield the assessment of each real flight that did not run out, made with only what its pilot knows."""
    packs = stated_packs()
    for name in ("packs/amovfly", "packs/matrice100", "vehicles"):
        folder = BENCH / "data" / name
        # The index of the vehicles describes each flight's pack itself.
        index = pd.read_csv(folder / "index.csv").assign(**packs.get(folder.name, {}))
        for flight in index[index.empty_at_s.isna()].itertuples():
            pack = PackOptions(cells=flight.cells, capacity_ah=np.nan_to_num(flight.capacity_ah) or None)
            log = cellgauge.read_log(folder / f"{flight.log}.parquet")
            yield assess(flight.chemistry, log, ScoreOptions(pack=pack))


def count_unnoticed(model: GaugeModel, flights: Sequence[tuple[Log, Floats]], fault: str) -> int:
    """Put a fault into each flight, and count those whose true SoC then leaves the band with no fault named."""
    rng = np.random.default_rng(0)
    count = 0
    for log, true_soc in flights:
        faulty = with_fault(log, fault, rng)
        columns = cellgauge.score(model, faulty).columns()
        count += bool(confidently_wrong(columns, faulty, true_soc, model.capacity_ah).any())
    return count


def print_unnoticed_faults() -> None:
    """Print the number of unnoticed faults of each kind, for three pairs of a model and flights."""
    drone_flights = [(log, reference_soc(log, DRONE_AH)) for log in suite_logs("drone", "test")]
    real = [drone_flights[number % len(drone_flights)] for number in range(TRIALS)]
    simulated = [cellgauge.simulate_flight(rate_hz=5, final_soc=0.12, seed=seed) for seed in range(TRIALS)]
    trained = suite_model("drone")
    cases: dict[str, tuple[GaugeModel, Sequence[tuple[Log, Floats]]]] = {
        "real, trained": (trained, real),
        "real, untrained": (untrained_like(trained), real),
        "simulated, untrained": (cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2), simulated),
    }
    counts = {name: {fault: count_unnoticed(*case, fault) for fault in FAULTS} for name, case in cases.items()}
    print(f"Flights, of {TRIALS}, that are confidently wrong:")
    print(pd.DataFrame(counts))


def flagged_logs(verdict: Verdict) -> None:
    """Show how many of all the sound logs get a fault code in some row."""
    rows = [(group, cellgauge.score(model, log).fault.any()) for group, model, log in sound_logs()]
    logs = pd.DataFrame(rows, columns=["group", "is_flagged"])
    print(logs.groupby("group").is_flagged.agg(flagged="sum", logs="size"))
    verdict.show(f"sound logs flagged, % of all {len(logs)}", 100 * logs.is_flagged.mean(), most=MOST_FLAGGED_PERCENT)
    others = logs[logs.group != WORN_SET]
    name = f"the same of {len(others)}, without {WORN_SET} untrained"
    verdict.show(name, 100 * others.is_flagged.mean(), most=MOST_FLAGGED_PERCENT)


def flagged_flights(verdict: Verdict) -> None:
    """Show how many sound flights get a fault code in their summary, and how many in some row."""
    harmless = (Fault.NONE, Fault.NO_CURRENT)
    flags = [
        (flight.diagnosis.fault not in harmless, not np.isin(flight.scores.fault, harmless).all())
        for flight in sound_flights()
    ]
    in_summary, in_a_row = 100 * np.mean(flags, axis=0)
    verdict.show(f"sound flights with a code in the summary, % of {len(flags)}", in_summary, most=MOST_FLAGGED_PERCENT)
    verdict.show("the same with a code in any row", in_a_row, most=MOST_FLAGGED_PERCENT)


def main() -> None:
    """Run every measurement."""
    print_unnoticed_faults()
    verdict = Verdict()
    flagged_logs(verdict)
    flagged_flights(verdict)
    verdict.exit()


if __name__ == "__main__":
    main()
