"""Tells the user where the gauge did not go by a log's time stamps."""

import numpy as np

from cellgauge._arrays import runs_of
from cellgauge.data.dates import elapsed_text
from cellgauge.data.log import GAP_S, Log
from cellgauge.gauge.timeline import Timeline, is_plainly_timed
from cellgauge.model.gauge import GaugeModel

_MOST_TOLD = 3  # of each kind


def clock_warnings(model: GaugeModel, log: Log) -> list[str]:
    """Return a warning for each stall of the clock, and for each long step that the voltage ruled out."""
    if is_plainly_timed(log.time_s):
        return []
    time_s, doubts = Timeline(model).push(log.time_s, log.voltage_v, log.measured_a())
    told = []
    for start, stop in runs_of((doubts["stalled_s"] > 0) & (log.time_s > log.time_s[0]))[:_MOST_TOLD]:
        told.append(
            f"the clock stands still at {elapsed_text(log.time_s[start] - log.time_s[0])} while the samples go on, "
            f"for about {doubts['stalled_s'][stop - 1]:.0f} s. The gauge takes the last load to go on meanwhile"
        )
    steps_s = np.diff(log.time_s)
    for before in np.flatnonzero(steps_s - np.diff(time_s) > GAP_S / 2)[:_MOST_TOLD]:
        told.append(
            f"the clock moves on by {steps_s[before]:.0f} s at {elapsed_text(log.time_s[before] - log.time_s[0])}, "
            "but the voltage shows that no charge was drawn; that time is not counted"
        )
    return told
