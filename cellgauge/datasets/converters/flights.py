"""Converts the flights of AMOVFLY and of the Matrice 100."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cellgauge.data.log import Log
from cellgauge.datasets.converters import steps


def _battery_log(table: pd.DataFrame) -> Log:
    return Log(table["time"], table["battery_voltage"], table["battery_current"])


def amovfly(path: Path, _part: str) -> Log:
    """Convert a whole AMOVFLY flight. One flight is stamped in whole seconds, and keeps a sample of each second."""
    log = _battery_log(pd.read_csv(path))
    return steps.finished_coarsely(steps.without_repeated_stamps(log))


def amovfly_with_count(path: Path, _part: str) -> Log:
    """Convert an AMOVFLY flight with its ground speed. The aircraft logs no charge, so its current is integrated."""
    table = pd.read_csv(path)
    log = steps.with_short_rests(replace(_battery_log(table), speed_mps=np.hypot(table["v_x"], table["v_y"])))
    return steps.finished(replace(log, discharged_ah=log.counted_ah()))


def matrice100(path: Path, _part: str) -> Log:
    """Convert a flight of the Matrice 100."""
    log = steps.read_table(path, "discharge", voltage="battery_voltage", current="battery_current")
    return steps.finished_coarsely(replace(log, speed_mps=None))
