"""Compare the untrained alarm with a voltage failsafe, on real flights of five kinds of aircraft.

The data are the flights of many aircraft and those of AMOVFLY, from the folder of real files. The script prints the
means, and draws them in `docs/aircraft.png`.

    python -m benchmarks.accuracy.aircraft
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import cellgauge
from benchmarks.accuracy.outside_data import BENCH, LANDING_S, PACKS, judge_alarm, judge_discharge, read_set, to_log
from benchmarks.paths import DOCS
from cellgauge import Log, PackMemory
from cellgauge.analysis.assess import ScoreOptions, assess
from cellgauge.analysis.identify import PackOptions
from cellgauge.gauge.answers import Scores
from cellgauge.jobs import plots

# The failsafe trips when the mean cell has stayed within this margin of the cut-off for this long.
FAILSAFE_MARGIN_V = 0.25
FAILSAFE_S = 10.0

KIND_LABELS = {"micro": "Micro", "fpv": "FPV", "rc": "RC models", "camera": "Camera", "fleet": "Survey"}


def alarm_tables(log: Log, scores: Scores, cells: int, cutoff_v: float) -> dict[str, pd.DataFrame]:
    """Return a table of scores for each alarm.

    The failsafe's `safe_s` is zero while it has tripped, so that the same code can judge both alarms.
    """
    is_above = log.voltage_v / cells > cutoff_v + FAILSAFE_MARGIN_V
    low_for_s = log.time_s - np.maximum.accumulate(np.where(is_above, log.time_s, log.time_s[0]))
    has_tripped = np.interp(scores.time_s, log.time_s, low_for_s) >= FAILSAFE_S
    table = pd.DataFrame(scores.columns())
    return {"cellgauge": table, "voltage failsafe": table.assign(safe_s=np.where(has_tripped, 0, LANDING_S))}


def judge_vehicles() -> Iterator[dict[str, Any]]:
    """Yield the figures of each alarm on each flight of the various aircraft, scored with no memory."""
    for flight in pd.read_csv(BENCH / "data/vehicles/index.csv").itertuples():
        path = BENCH / f"data/vehicles/{flight.log}.parquet"
        log = cellgauge.read_log(path)
        capacity_ah = None if np.isnan(flight.capacity_ah) else flight.capacity_ah
        pack = PackOptions(cells=flight.cells, capacity_ah=capacity_ah, cutoff_v=flight.cutoff_v)
        assessment = assess(flight.chemistry, log, ScoreOptions(pack=pack))
        for alarm, table in alarm_tables(log, assessment.scores, flight.cells, flight.cutoff_v).items():
            figures = judge_alarm(flight, pd.read_parquet(path), table, pd.Series(assessment.summary()))
            yield {"kind": flight.kind, "alarm": alarm} | figures


def judge_fleet() -> Iterator[dict[str, Any]]:
    """Yield the figures of each alarm on each flight of AMOVFLY, scored with a memory of each pack."""
    cells = 4
    cutoff_v = 3.3
    options = ScoreOptions(pack=PackOptions(cells=cells, capacity_ah=3.5, cutoff_v=cutoff_v))
    memories: dict[str, PackMemory | None] = {}
    for flight in read_set(PACKS / "amovfly").itertuples():
        log = to_log(flight.table)
        scores = assess("lipo", log, options, memories.get(flight.pack)).scores
        memories[flight.pack] = scores.memory
        for alarm, table in alarm_tables(log, scores, cells, cutoff_v).items():
            yield {"kind": "fleet", "alarm": alarm} | judge_discharge(flight.table, flight.empty_at_s, table, LANDING_S)


def draw(flights: pd.DataFrame) -> Figure:
    """Draw the cut-offs warned of and the flying time given up, for each alarm and each kind of aircraft."""
    figure, (warned, given_up) = plots.panels(1, 2, "The untrained alarm on real flights, beside a voltage failsafe")
    groups = flights.groupby(["alarm", "kind"])
    kinds = list(KIND_LABELS)
    positions = np.arange(len(kinds))
    for panel, column, number_format, title in (
        (warned, "warned", "%.0f", "Cut-offs warned of in time, % (more is better)"),
        (given_up, "given_up", "%.1f", "Flying time given up, % (less is better)"),
    ):
        for alarm, shift, color in (("cellgauge", -0.2, "C0"), ("voltage failsafe", 0.2, "C7")):
            bars = panel.bar(positions + shift, groups[column].mean()[alarm][kinds], 0.4, color=color, label=alarm)
            panel.bar_label(bars, fmt=number_format, fontsize=8)
        counts = groups[column].count()["cellgauge"][kinds]
        panel.set_xticks(positions, [f"{KIND_LABELS[kind]}\nof {count}" for kind, count in counts.items()], fontsize=8)
        panel.set_title(title, fontsize=10)
        panel.margins(y=0.2)
    warned.set_yticks(range(0, 101, 25))
    given_up.legend(fontsize=8)
    return figure


def main() -> None:
    """Print the means, and save the picture."""
    flights = pd.DataFrame([*judge_vehicles(), *judge_fleet()])
    print(flights.groupby(["kind", "alarm"])[["warned", "given_up"]].mean().round(1))
    plots.save_figures({"aircraft": draw(flights)}, DOCS)


if __name__ == "__main__":
    main()
