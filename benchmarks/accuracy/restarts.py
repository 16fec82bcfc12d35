"""Make the examples that the other methods are fitted to: each training log, switched on at several points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.suites import reference_soc
from cellgauge import Log
from cellgauge._arrays import Floats
from cellgauge.training.labels import Labelled
from cellgauge.training.scenarios import SENSOR_ERRORS, switched_on_at, with_sensor_errors

_DEPTHS = np.linspace(0, 0.7, 8)  # Each log is switched on when it has used these shares of its charge.


class Seconds(NamedTuple):
    """A log from its switch-on, with a row for each second that has a sample. No row uses a later sample."""

    time_s: Floats
    voltage_v: Floats  # the newest reading
    current_a: Floats  # the newest reading
    temperature_c: Floats  # the newest reading, or zero without a thermometer
    drawn_ah: Floats  # the integral of the current

    def per_sample(self, values: Floats, log: Log) -> Floats:
        """Take a value for each row, and return one for each sample of the log. Each holds until the next row."""
        return values[np.searchsorted(self.time_s, log.time_s - log.time_s[0], "right") - 1]


class Restart(NamedTuple):
    """One example, with its true SoC at each second, and the number of the log that it was cut from."""

    seconds: Seconds
    soc: Floats
    log_number: int


def in_seconds(log: Log) -> Seconds:
    """Return the rows of a log, at the first sample of each second."""
    time_s = log.time_s - log.time_s[0]
    rows = np.unique(np.floor(time_s), return_index=True)[1]
    temperature_c = np.zeros(len(log)) if log.temperature_c is None else log.temperature_c
    return Seconds(time_s[rows], log.voltage_v[rows], log.current_a[rows], temperature_c[rows], log.counted_ah()[rows])


def restarted(logs: Sequence[Log], cells: int, capacity_ah: float) -> list[Restart]:
    """Return eight examples of each log, which must start full. Half of them get sensor errors, as tests will."""
    rng = np.random.default_rng(0)
    restarts = []
    for log_number, log in enumerate(logs):
        whole = Labelled(log, reference_soc(log, capacity_ah), capacity_ah)
        for number, depth in enumerate(_DEPTHS):
            example = switched_on_at(whole, depth) if depth else whole
            if number % 2:
                example = with_sensor_errors(example, rng.uniform(-1, 1, len(SENSOR_ERRORS)), cells, capacity_ah)
            seconds = in_seconds(example.log)
            soc = np.interp(seconds.time_s, example.log.time_s - example.log.time_s[0], example.soc)
            restarts.append(Restart(seconds, soc, log_number))
    return restarts


def mean_rmse(restarts: Sequence[Restart], estimates: Sequence[Floats]) -> float:
    """Return the mean over the examples of each estimate's root-mean-square error."""
    return float(np.mean([np.sqrt(np.mean((soc - it.soc) ** 2)) for it, soc in zip(restarts, estimates, strict=True)]))
