"""Replays the logs of one pack in turn, carrying the gauge's memory from each discharge to the next."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from cellgauge.analysis.assess import ScoreOptions
from cellgauge.analysis.identify import PackOptions
from cellgauge.data.log import Log
from cellgauge.fleet.logbook.entry import Entry
from cellgauge.fleet.logbook.flights import pause_if_continued_s
from cellgauge.fleet.logbook.recordings import recording_of
from cellgauge.gauge.answers import Trace
from cellgauge.gauge.replay import trace_log
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.memory import PackMemory
from cellgauge.serving.batches.samples import joined


class PackReplay:
    """Replays one pack's logs through several models, each of which keeps its own `PackMemory` of the pack.

    A log that starts near the voltage at which the log before it ended continues that discharge, by the logbook's rule
    in `pause_if_continued_s`. As in the logbook, the memory then learns from those logs once, as from one discharge.

    Parameters
    ----------
    model_count : int
        The number of models.
    **settings
        The settings of each `Gauge`, among those that `ScoreOptions` has.
    """

    def __init__(self, model_count: int, **settings: Any) -> None:
        self._settings = settings
        self._memories: list[PackMemory | None] = [None] * model_count  # as they were before the newest discharge
        self._parts: list[Log] = []  # the logs of that discharge
        self._pauses_s: list[float] = []  # between each part and the next
        self._last_models: Sequence[GaugeModel] = ()
        self._last_traces: list[Trace] = []
        self._last_entry: Entry | None = None

    def _pause_before_s(self, log: Log, reference: GaugeModel) -> float | None:
        """Take note of the next log. Return the pause before it if it continues the discharge, and otherwise None."""
        pack = PackOptions(cells=reference.cells, capacity_ah=reference.capacity_ah)
        recording = recording_of(reference, ScoreOptions(pack=pack, **self._settings), log)
        earlier = self._last_entry
        # A log that was built from arrays has the format "memory", which in the logbook marks an entry with no samples.
        later = self._last_entry = replace(recording.entry, format="plain") if recording else None
        return pause_if_continued_s(earlier, later) if earlier and later else None

    def _traces(self, log: Log, models: Sequence[GaugeModel]) -> list[Trace]:
        pairs = zip(models, self._memories, strict=True)
        return [trace_log(model, log, memory=memory, **self._settings) for model, memory in pairs]

    def _learn_from_discharge(self) -> None:
        """Bring the memories up to the end of the newest discharge, and begin another."""
        traces = self._last_traces
        if len(self._parts) > 1:
            traces = self._traces(joined(self._parts, self._pauses_s), self._last_models)
        self._memories = [trace.memory for trace in traces]
        self._parts = []
        self._pauses_s = []

    def replay(self, log: Log, models: Sequence[GaugeModel], reference: GaugeModel) -> list[Trace]:
        """Return each model's trace of the pack's next log. The `reference` model states the pack's size."""
        pause_s = self._pause_before_s(log, reference)
        if pause_s is not None:
            self._pauses_s.append(pause_s)
        elif self._parts:
            self._learn_from_discharge()
        self._parts.append(log)
        self._last_models = models
        self._last_traces = self._traces(log, models)
        return self._last_traces
