"""Measure how well an untrained gauge estimates the temperature of real cells when their thermometer is withheld.

The data are four laboratory sets that were tested in the cold. Each log is scored with no memory, and with a memory of
four discharges at room temperature. The script prints a Markdown table.

    python -m benchmarks.accuracy.temperature
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

import cellgauge
from benchmarks.output import print_header, print_row
from benchmarks.suites import as_plain_log, load_dataset
from cellgauge import Log
from cellgauge._arrays import Floats, Mask
from cellgauge.analysis.assess import ScoreOptions, assess
from cellgauge.datasets import Dataset
from cellgauge.findings.analysis import PackSeemsCold
from cellgauge.gauge.answers import Scores
from cellgauge.model.gauge import GaugeModel

SETS = ("turnigy", "samsung_30t", "lg", "panasonic")
_OTHER_TESTS = ("HPPC", "C20")  # A log with one of these in its name is a pulse test or a slow discharge.

# A log counts as cold, as warm or as at room temperature by its first reading.
COLD_BELOW_C = 5.0
WARM_ABOVE_C = 20.0
ROOM_C = (20.0, 30.0)

REMEMBERED_FLIGHTS = 4
SETTLING_S = 120  # The estimate is judged from this time on.


class Result(NamedTuple):
    """The quality of the estimated temperature on one log."""

    rmse_k: float
    coverage_percent: float
    band_k: float
    is_called_cold: bool


def without_thermometer(log: Log) -> Log:
    """Return the log without its temperature."""
    return replace(log, temperature_c=None)


def is_settled(scores: Scores) -> Mask:
    """Return which rows come late enough to be judged."""
    return scores.time_s >= scores.time_s[0] + SETTLING_S


def temperature_errors_k(scores: Scores, log: Log) -> Floats:
    """Return the error of the estimated temperature in each row, against the log's thermometer."""
    assert log.temperature_c is not None
    return scores.cell_temperature_c - np.interp(scores.time_s, log.time_s, log.temperature_c)


def measure(model: GaugeModel, log: Log, earlier_logs: list[Log]) -> Result:
    """Score a log without its thermometer, with the memory that the earlier logs leave."""
    memory = None
    for earlier in earlier_logs:
        memory = cellgauge.score(model, without_thermometer(earlier), memory=memory).memory
    assessment = assess(model, without_thermometer(log), ScoreOptions(), memory)
    scores = assessment.scores
    settled = is_settled(scores)
    errors_k = temperature_errors_k(scores, log)[settled]
    bands_k = 1.96 * scores.cell_temperature_std_k[settled]
    return Result(
        rmse_k=np.sqrt(np.mean(errors_k**2)),
        coverage_percent=100 * float(np.mean(np.abs(errors_k) <= bands_k)),
        band_k=bands_k.mean(),
        is_called_cold=any(isinstance(finding, PackSeemsCold) for finding in assessment.findings),
    )


def _is_drive_cycle_to_test(data: Dataset, log: Log) -> bool:
    return data.table.loc[log.name, "split"] != "train" and not any(test in log.name for test in _OTHER_TESTS)


def print_set(name: str) -> None:
    """Print a set's two rows: without a memory, and with one."""
    data = load_dataset(name)
    logs = [as_plain_log(log) for log in data if _is_drive_cycle_to_test(data, log)]
    model = cellgauge.chemistry_model(data.chemistry, cells=data.cells, capacity_ah=data.capacity_ah)
    starts_c = np.array([log.channels()["temperature_c"][0] for log in logs])
    room_logs = [log for log, start_c in zip(logs, starts_c, strict=True) if ROOM_C[0] < start_c < ROOM_C[1]]
    for flights in (0, REMEMBERED_FLIGHTS):
        results = []
        for log in logs:
            others = [other for other in room_logs if other is not log]
            # The other logs are repeated if the set has too few of them.
            results.append(measure(model, log, (others * flights)[:flights]))
        rmse_k, coverage, band_k, _ = np.mean(results, axis=0)
        is_called_cold = np.array([result.is_called_cold for result in results])
        groups = (starts_c < COLD_BELOW_C, starts_c > WARM_ABOVE_C)
        counts = [f"{is_called_cold[group].sum()} of {group.sum()}" for group in groups]
        print_row(name, f"{flights} flights", f"{rmse_k:.1f}", f"{coverage:.0f}", f"{band_k:.0f}", *counts)


def main() -> None:
    """Print the table."""
    print_header("Cell", "Memory", "RMSE, K", "Coverage, %", "Band, K", "Cold logs named", "Warm logs named")
    for name in SETS:
        print_set(name)


if __name__ == "__main__":
    main()
