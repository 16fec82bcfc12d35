"""Measure the untrained gauge when its user knows little about the pack.

The first measurement is the warning on AMOVFLY's real flights, as the user states less and less about the pack. The
second is how often the stated range of the capacity holds the truth, on every real set whose capacity is known. Both
need the folder of real files.

    python -m benchmarks.accuracy.untrained
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

import cellgauge
from benchmarks.accuracy.outside_data import (
    LANDING_S,
    PACKS,
    built_in_model,
    judge_discharge,
    read_set,
    stated_packs,
    to_log,
)
from benchmarks.output import Verdict
from cellgauge import Log, PackMemory
from cellgauge.analysis.assess import ScoreOptions, assess
from cellgauge.analysis.identify import PackOptions, candidates_of
from cellgauge.analysis.sizing import VAGUE_CAPACITY, capacity_std
from cellgauge.gauge.replay import LogFeatures
from cellgauge.model.gauge import GaugeModel

LOGS_PER_SET = 14
FEWEST_SAMPLES = 20
MOST_FLIGHTS = 5  # The bands of a pack's later flights are counted with those of this one.
RATED = PackOptions(cells=4, capacity_ah=3.5)


def discharges() -> Iterator[tuple[GaugeModel, Log, float]]:
    """Yield whole logs and parts of logs, each with its built-in model and its true capacity in Ah."""
    rng = np.random.default_rng(0)
    for name, pack in stated_packs().items():
        model = built_in_model(pack)
        index = read_set(PACKS / name)
        for row in index[:: 1 + len(index) // LOGS_PER_SET].itertuples():
            table = row.table
            log = to_log(table)
            # The logs of `bak_lipo` have no SoC, but each runs from full to empty.
            has_truth = "soc" in table or name == "bak_lipo"
            has_gaps = "HPPC" in row.log  # The logger paused during those pulse tests.
            if not has_truth or has_gaps:
                continue
            drawn_ah = np.asarray(table.get("discharged_ah", log.counted_ah()))
            true_ah = np.ptp(drawn_ah) / np.ptp(table.get("soc", [0, 1]))
            drawn_share = drawn_ah / drawn_ah.max()
            # Each part lies between two shares of the charge drawn.
            whole = (-np.inf, np.inf)
            first_half = (-np.inf, rng.uniform(0.3, 0.6))
            middle = (rng.uniform(0.1, 0.3), rng.uniform(0.6, 0.9))
            beginning = (-np.inf, 0.15)
            for start, end in (whole, first_half, middle, beginning):
                part = log.select(slice(np.argmax(drawn_share >= start), np.argmax(drawn_share > end) or None))
                if len(part) >= FEWEST_SAMPLES:
                    yield model, part, true_ah


def capacity_coverage(verdict: Verdict) -> None:
    """Show how often the capacity's 95 % range holds the truth, with a rated capacity and without one."""
    cases = list(discharges())
    is_covered = defaultdict(list)
    for model, log, true_ah in cases:
        health = cellgauge.estimate_health(model, log)
        if not health.note:
            is_covered["with a rating"].append(abs(health.capacity_ah - true_ah) <= 1.96 * health.capacity_std_ah)
        (guess,) = candidates_of(model.known, LogFeatures(log), PackOptions(cells=model.cells))
        log_std = capacity_std(guess)
        if log_std <= VAGUE_CAPACITY:
            is_covered["without"].append(abs(np.log(guess.capacity_ah / true_ah)) <= 1.96 * log_std)
    for name, flags in is_covered.items():
        title = f"capacity {name}: given for {len(flags)} of {len(cases)}; right, %"
        verdict.show(title, 100 * float(np.mean(flags)), least=90)


def print_warning_figures(name: str, chemistry: str, pack: PackOptions, has_current: bool = True) -> None:
    """Print the warning's figures on AMOVFLY, and the SoC's band in points by the number of remembered flights."""
    figures = defaultdict(list)
    bands = defaultdict(list)
    memories: dict[str, PackMemory] = {}
    for flight in read_set(PACKS / "amovfly").itertuples():
        log = to_log(flight.table)
        if not has_current:
            log = log.without_current()
        scores = assess(chemistry, log, ScoreOptions(pack=pack), memories.get(flight.pack)).scores
        memories[flight.pack] = scores.memory
        bands[min(scores.memory.flights, MOST_FLIGHTS)].append(100 * 1.96 * np.median(scores.soc_std))
        judged = judge_discharge(flight.table, flight.empty_at_s, pd.DataFrame(scores.columns()), LANDING_S)
        for figure, value in judged.items():
            figures[figure].append(value)
    means = [f"{figure} {np.mean(figures[figure]):.1f} " for figure in ("warned", "given_up", "kept")]
    median_bands = [f"{np.median(bands[flights]):.1f}" for flights in sorted(bands)]
    print(f"{name:24}", *means, "band by flights:", *median_bands, flush=True)


def main() -> None:
    """Run both measurements."""
    print_warning_figures("lipo", "lipo", RATED)
    print_warning_figures("auto", "auto", RATED)
    print_warning_figures("auto, the folder alone", "auto", PackOptions())
    print_warning_figures("lipo, no current", "lipo", RATED, has_current=False)
    verdict = Verdict()
    capacity_coverage(verdict)
    verdict.exit()


if __name__ == "__main__":
    main()
