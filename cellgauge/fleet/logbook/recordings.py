"""Turns a log into an entry with its samples and marks. This runs on a worker, and knows nothing of other flights."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellgauge.analysis.assess import SHORTEST_S, ScoreOptions, delivery_of
from cellgauge.analysis.discharges import discharges_of
from cellgauge.analysis.identify import Source
from cellgauge.analysis.posterior import Candidate
from cellgauge.analysis.risks import lowest_cell_v
from cellgauge.analysis.sizing import Sizing, size_for_log, stated_capacity_ah
from cellgauge.analysis.swaps import pack_stretches
from cellgauge.analysis.units import check_units
from cellgauge.data.cells import DeadCellError
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.fleet.flight_result import FlightResult
from cellgauge.fleet.logbook.duplicates import landmarks
from cellgauge.fleet.logbook.entry import DEAD_CELL, Entry
from cellgauge.gauge.answers import Trace
from cellgauge.gauge.replay import LogFeatures, trace_features
from cellgauge.gauge.running import Gauge
from cellgauge.serving.batches.batch import Batch, Task
from cellgauge.serving.batches.parsed import ParsedLog
from cellgauge.serving.batches.samples import digest_of, packed

_EDGE_S = 2.0  # The readings at each end of a log are averaged over this long.
_SETTLED_TICK = 5  # The initial SoC is read at this tick, when the gauge has had time to settle.


class Recording(NamedTuple):
    """One log, ready for the logbook. Its entry has no pack yet."""

    entry: Entry
    number: int  # the log's number within its file
    part: str  # what the log's name adds to the file's name, such as "_battery2"
    marks: list[str]  # The last of them is the `summary_mark`.
    samples: bytes = b""  # as a Parquet file; a log with a dead cell has none
    features: LogFeatures | None = None  # the samples' features, if the flight will be replayed


def summary_mark(duration_s: float, lowest_v: float) -> str:
    """Return the mark that matches a log to a flight of which only a row of `summary.csv` is left."""
    return f"summary {duration_s:.6g} {lowest_v:.6g}"


def _entry(log: Log, sizing: Sizing, trace: Trace) -> Entry:
    """Return the entry for a log. `trace` holds the answers of a gauge that had no memory."""
    model = sizing.model
    answers = trace.answers
    at_start = np.abs(log.time_s - log.time_s[0]) <= _EDGE_S
    at_end = np.abs(log.time_s - log.time_s[-1]) <= _EDGE_S
    if log.has_current:
        first_c = log.current_a[at_start].mean() / model.capacity_ah
        last_c = log.current_a[at_end].mean() / model.capacity_ah
    else:
        first_c = answers["working_c"][0]
        last_c = answers["working_c"][-1]
    ran_out, delivered_ah, sound_ah = delivery_of(model, log, trace, discharges_of(model, log, trace))
    return Entry(
        id=digest_of(log),
        format=log.format,
        cells=int(model.cells),
        capacity_ah=None if sizing.capacity_is_guess else float(model.capacity_ah),
        date_s=log.recorded_s,
        written_date=log.written_date,
        serial=log.serial,
        rate_hz=log.rate_hz,
        has_current=log.has_current,
        start_s=float(log.time_s[0]),
        duration_s=log.duration_s,
        drawn_ah=float(log.counted_ah()[-1]),
        first_v=float(log.voltage_v[at_start].mean() / model.cells),
        first_c=float(first_c),
        last_v=float(log.voltage_v[at_end].mean() / model.cells),
        last_c=float(last_c),
        start_soc=float(answers["soc"][: _SETTLED_TICK + 1][-1]),
        end_soc=float(answers["soc"][-1]),
        ran_out=ran_out,
        delivered_ah=float(np.nan_to_num(delivered_ah)),
        sound_ah=0.0 if sizing.capacity_is_guess else float(np.nan_to_num(sound_ah)),
    )


def _dead_cell_recording(source: Source, options: ScoreOptions, log: Log, error: DeadCellError) -> Recording:
    """Return the recording of a log that was refused for a dead cell. It keeps the error in place of the samples."""
    assert log.cell_voltages_v is not None  # Only they can show a dead cell.
    cells = options.pack.cells or log.cells or log.cell_voltages_v.shape[1]
    rated_ah = stated_capacity_ah(source, log, options.pack, cells)
    result = FlightResult(0, 0, cells, rated_ah or math.nan, math.nan, math.nan, dead_cell=str(error))
    entry = Entry(
        id=digest_of(log),
        format=DEAD_CELL,
        cells=cells,
        capacity_ah=rated_ah,
        date_s=log.recorded_s,
        written_date=log.written_date,
        serial=log.serial,
        rate_hz=log.rate_hz,
        duration_s=log.duration_s,
        result=json.dumps(result),
    )
    return Recording(entry, 0, "", [summary_mark(log.duration_s, lowest_cell_v(log, cells))])


def _size_and_trace(
    source: Source, features: LogFeatures, options: ScoreOptions, candidates: Sequence[Candidate] = ()
) -> tuple[Sizing, Trace]:
    """Size the model for a log, and run a gauge without any memory over that log."""
    sizing = size_for_log(source, features, options.pack, candidates)
    check_units(sizing.model, features.log)  # A replay accepts every stored log, so this is the only check.
    return sizing, trace_features(sizing.model, Gauge(sizing.model, fixed_pack=options.fixed_pack), features)


def _recording(
    source: Source, options: ScoreOptions, parsed: ParsedLog, candidates: Sequence[Candidate] = ()
) -> Recording | None:
    """Return a log's recording, or None if it tells nothing. If packs were swapped, only the first is recorded."""
    log = parsed.log
    features = parsed.features
    if log.duration_s < SHORTEST_S:
        return None
    try:
        sizing, trace = _size_and_trace(source, features, options, candidates)
        if candidates:  # A replay has no folder to tell it the cell count, so the samples must state it.
            log = replace(log, cells=sizing.model.cells)
        stretches = pack_stretches(log, trace)
        if len(stretches) > 1:
            del trace  # A long log's trace is too large to hold beside another.
            features = parsed.stretch(stretches[0], sizing.model.cells, log.name)
            log = features.log
            sizing, trace = _size_and_trace(source, features, options)
    except DeadCellError as error:
        return _dead_cell_recording(source, options, log, error)
    except CellgaugeError:
        return None
    marks = [*landmarks(log), summary_mark(log.duration_s, lowest_cell_v(log, sizing.model.cells))]
    return Recording(_entry(log, sizing, trace), 0, "", marks, packed(log), features)


def recording_of(source: Source, options: ScoreOptions, log: Log) -> Recording | None:
    """Return the recording of the pack with which a log begins, or None if the log tells nothing of it."""
    return _recording(source, options, ParsedLog(log))


def recordings_in(batch: Batch, task: Task, logs: Sequence[ParsedLog]) -> list[Recording]:
    """Return a recording for each of a file's logs that can be scored, or that shows a dead cell."""
    options = batch.options_for(task)
    recordings = []
    for number, parsed in enumerate(logs):
        if recording := _recording(batch.source, options, parsed, task.candidates_for(number)):
            recordings.append(recording._replace(number=number, part=parsed.log.name.removeprefix(task.name)))
    if len(recordings) == 1:  # Scoring the file takes the place of a replay.
        return [recordings[0]._replace(features=None)]
    return recordings
