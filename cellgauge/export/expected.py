"""Works out in Python the answers that a C header should give for a log."""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Integers
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.export.small_replay import SmallAnswer, trace_small
from cellgauge.gauge.replay import row_samples, scores_of, trace_log
from cellgauge.model.gauge import GaugeModel

# These are the harness's answers, in the order that harness/calls.h gives.
ANSWERS = (
    *("soc", "soc_std", "soh", "soh_std", "full_s", "available_w", "remaining_ah", "full_ah", "cycles", "is_charging"),
    *("remaining_s", "usable_soc", "empty_s", "safe_s", "cell_temperature_c", "cell_temperature_std_k", "fault"),
)
_WITHOUT_SCORE_COLUMN = ("full_ah", "cycles", "is_charging")


class Expected(NamedTuple):
    """The samples after which the answers are compared, and a column for each answer that the build has."""

    samples: Integers
    columns: dict[str, np.ndarray]


def _with_remaining(samples: Integers, columns: dict[str, np.ndarray]) -> Expected:
    return Expected(samples, columns | {"remaining_ah": columns["soc"] * columns["full_ah"]})


def expected_of_full(model: GaugeModel, log: Log, fixed_pack: bool) -> Expected:
    """Return the full build's answers, at each row that `score` writes."""
    trace = trace_log(model, log, fixed_pack=fixed_pack)
    scores = scores_of(model, log, trace)
    samples = row_samples(model, log, trace.ticks)
    newest_ticks = np.searchsorted(trace.ticks.sample, samples, "right") - 1
    columns = {name: getattr(scores, name) for name in ANSWERS if hasattr(scores, name)}
    columns |= {name: trace.answers[name][newest_ticks] for name in _WITHOUT_SCORE_COLUMN}
    return _with_remaining(samples, columns)


def expected_of_small(model: GaugeModel, log: Log, fixed_pack: bool) -> Expected:
    """Return the small build's answers, at each sample that makes a tick."""
    if np.isnan(log.measured_a()).all():
        raise CellgaugeError(f"{log.name}: the small build needs a current, and this log has none.")
    samples, answers = trace_small(model, log, fixed_pack)
    if not len(samples):
        raise CellgaugeError(f"{log.name}: no sample is possible for {model.cells} cells of {model.capacity_ah:g} Ah.")
    return _with_remaining(samples, {name: answers[name] for name in SmallAnswer.dtype.names or ()})
