"""Measure how well the logbook recognises one flight in the logs of two loggers, when neither log has a date.

The flights are the real ones of the Matrice 100 and of AMOVFLY. The second logger is simulated.

    python -m benchmarks.accuracy.duplicates
"""

import itertools

import numpy as np

from benchmarks.output import Verdict
from cellgauge import Log, datasets
from cellgauge.fleet.logbook.duplicates import is_same_flight


def as_telemetry(log: Log, rng: np.random.Generator) -> Log:
    """Simulate a slower and coarser logger with gains of its own, which starts late, jitters, and loses some rows."""
    time_s = np.arange(log.time_s[0] + rng.uniform(0, 30), log.time_s[-1], rng.choice([0.5, 1, 2]))
    time_s = time_s[rng.random(len(time_s)) > 0.1]
    voltage_v = rng.uniform(0.98, 1.02) * np.interp(time_s, log.time_s, log.voltage_v)
    current_a = rng.uniform(0.9, 1.1) * np.interp(time_s, log.time_s, log.current_a)
    received_s = time_s + rng.uniform(0, 0.1, len(time_s))
    return Log(received_s - received_s[0], voltage_v.round(rng.choice([1, 2])), current_a.round(1))


def measure(verdict: Verdict, name: str) -> None:
    """Show how many flights of a set match their own copy, and how many match that of another flight of their pack."""
    rng = np.random.default_rng(1)
    own_matches: list[bool] = []
    other_matches: list[bool] = []
    data = datasets.load(name)
    for _, flights in data.table.groupby("pack"):
        logs = [Log(**data[flight].channels()) for flight in flights.index]
        copies = [as_telemetry(log, rng) for log in logs]
        for (log_number, log), (copy_number, copy) in itertools.product(enumerate(logs), enumerate(copies)):
            matches = own_matches if log_number == copy_number else other_matches
            matches.append(is_same_flight(log, copy, stated_lag_s=None, is_one_logger=False))
    recognised_percent = 100 * sum(own_matches) / len(own_matches)
    verdict.show(f"{name}: of {len(own_matches)} flights, known again from another logger, %", recognised_percent)
    title = f"{name}: of {len(other_matches)} pairs of one pack's flights, taken for one"
    verdict.show(title, sum(other_matches), most=0)


def main() -> None:
    """Measure both sets."""
    verdict = Verdict()
    measure(verdict, "matrice100")
    measure(verdict, "amovfly")
    verdict.exit()


if __name__ == "__main__":
    main()
