"""Cuts a log where one pack took another's place."""

from itertools import pairwise

import numpy as np

from cellgauge.analysis.assess import SHORTEST_S
from cellgauge.data.log import Log
from cellgauge.features.row import GAP_STD
from cellgauge.gauge.answers import Trace
from cellgauge.gauge.faults.codes import Fault

_WAITED_TICKS = 20  # more than the gauge waits for a jump to hold
_MOST_PACKS = 200


def _first_sample(log: Log, trace: Trace, tick: int) -> int:
    """Of the pack that was noticed at this tick."""
    closers = trace.ticks.sample
    if trace.ticks.rows[tick, GAP_STD] > 0:
        return int(closers[tick])
    start = max(int(closers[max(tick - _WAITED_TICKS, 0)]) - 1, 0)
    # The change of voltage that the load explains least.
    steps_v, steps_a = (np.abs(np.diff(it[start : closers[tick] + 1])) for it in (log.voltage_v, log.current_a))
    return start + 1 + int(np.argmax(steps_v / (steps_a + 0.1 * steps_a.max() + 1e-6)))


def pack_stretches(log: Log, trace: Trace) -> list[slice]:
    """A stretch too short to score stays with its neighbour."""
    starts, ticks = [0], np.flatnonzero(trace.answers["swapped"])[: _MOST_PACKS - 1]
    for tick, stop in pairwise([*ticks, len(trace.answers)]):
        if trace.answers["fault"][stop - 1] == Fault.CURRENT and trace.ticks.rows[tick, GAP_STD] == 0:
            continue  # the jump was a load that the sensor missed
        sample = _first_sample(log, trace, int(tick))
        if min(log.time_s[sample - 1] - log.time_s[starts[-1]], log.time_s[-1] - log.time_s[sample]) >= SHORTEST_S:
            starts.append(sample)
    return [slice(*ends) for ends in pairwise([*starts, len(log)])]
