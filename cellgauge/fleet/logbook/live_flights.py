"""Saves the samples that `live` receives to the logbook, and later turns them into entries.

They are saved piece by piece, because a companion computer is usually switched off by cutting its power.
"""

import time
import uuid
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Self

import numpy as np

from cellgauge.analysis.assess import ScoreOptions
from cellgauge.analysis.identify import Source
from cellgauge.data.autopilots.mavlink import BatterySample
from cellgauge.data.clean import clean
from cellgauge.data.dates import date_text
from cellgauge.data.log import Log
from cellgauge.data.options import ReadOptions
from cellgauge.errors import CellgaugeError
from cellgauge.fleet.logbook.duplicate_search import link_duplicates
from cellgauge.fleet.logbook.entry import COUNTED, LIVE, REPLACED, Basis, Entry, storable
from cellgauge.fleet.logbook.memory_files import add_known_memory
from cellgauge.fleet.logbook.placement import pack_for, place_last
from cellgauge.fleet.logbook.recordings import recording_of
from cellgauge.fleet.logbook.store import Logbook, open_logbook
from cellgauge.model.memory import PackMemory
from cellgauge.serving.batches.samples import joined, packed, unpacked

# The link must not wait longer than this for a batch to commit. The next save includes the samples that were missed.
_LOCK_TIMEOUT_S = 0.2
_ABANDONED_S = 86_400.0  # A stream that has not been saved for this long is taken to have ended.
_PACK_CHANNELS = 5  # Each row holds the time, voltage, current, temperature and throttle, and then the cell voltages.


class LiveFlight:
    """Records one battery's flight in the logbook that lies beside its memory file.

    The saved pieces of one flight form a *stream*. If `replaced` is given, this flight overwrites that one's stream.
    """

    def __init__(
        self, memory_path: Path, source: Source, options: ScoreOptions, cells: int, replaced: Self | None = None
    ) -> None:
        self._memory_path = memory_path
        self._source = source
        self._options = options
        self._cells = cells
        self._stream: str = replaced._stream if replaced else uuid.uuid4().hex
        self._date_s: float = replaced._date_s if replaced else time.time()
        self._saved_pieces = 0
        self._unsaved_rows: list[tuple[float, ...]] = []

    def add(self, time_s: float, sample: BatterySample) -> None:
        """Keep a sample for the next save."""
        cells_v = sample.cell_voltages_v if len(sample.cell_voltages_v) == self._cells else (np.nan,) * self._cells
        row = (time_s, sample.voltage_v, sample.current_a, sample.temperature_c, sample.throttle, *cells_v)
        self._unsaved_rows.append(row)

    def save(self, memory: PackMemory, is_last: bool) -> None:
        """Write the samples since the last save to the logbook, as one piece.

        `memory` is about to be written to its file. It is noted as known, so that this flight does not count twice.
        """
        rows = np.array(self._unsaved_rows).reshape(-1, _PACK_CHANNELS + self._cells)
        time_s, voltage_v, current_a, temperature_c, throttle = rows.T[:_PACK_CHANNELS]
        log = Log(
            time_s,
            voltage_v,
            current_a,
            temperature_c,
            throttle=throttle,
            cell_voltages_v=rows[:, _PACK_CHANNELS:],
            cells=self._cells,
        )
        with open_logbook(self._memory_path.parent, _LOCK_TIMEOUT_S) as book:
            book.upgrade()
            stem = storable(self._memory_path.stem)
            pack = next(iter(book.packs("file = ?", stem)), None) or book.add_pack(stem, stem, stem)
            settings = book.put_settings(self._source, self._options)
            book.sql("DELETE FROM live_samples WHERE stream = ? AND number >= ?", self._stream, self._saved_pieces)
            row = (
                self._stream,
                self._saved_pieces,
                pack.name,
                settings,
                self._date_s,
                time.time(),
                is_last,
                packed(log),
            )
            book.sql("INSERT INTO live_samples VALUES (?, ?, ?, ?, ?, ?, ?, ?)", *row)
            add_known_memory(book, pack.name, memory)
        self._saved_pieces += 1
        self._unsaved_rows = []


def _log_of(pieces: list[bytes], date_s: float) -> Log | None:
    """Join a stream's pieces into one cleaned log. Return None if they hold nothing usable."""
    logs = [log for log in map(unpacked, pieces) if len(log)]
    if not logs:
        return None
    pauses_s = [after.time_s[0] - before.time_s[-1] for before, after in pairwise(logs)]
    whole = replace(joined(logs, pauses_s), format=LIVE, recorded_s=date_s, written_date=date_text(date_s))
    try:
        return clean(whole, ReadOptions(positive="discharge"))[0]
    except CellgaugeError:
        return None


def _has_flown(entry: Entry) -> bool:
    """Return whether the pack may have flown. Without a current, it is assumed to have."""
    return entry.ran_out or entry.delivered_ah > 0 or not entry.has_current


def _enter_stream(book: Logbook, stream: str, pack: str, settings: str, log: Log) -> None:
    """Add an entry for a stream's log, in place of any entry that was made while the stream was shorter."""
    recording = recording_of(*book.settings(settings), log)
    if not recording or not (_has_flown(recording.entry) or recording.entry.has_dead_cell):
        return
    # The id includes the stream, because two flights of a simulator may share their samples and their second.
    entry = replace(recording.entry, id=recording.entry.id[:24] + stream[:8], settings=settings)
    stream_mark = f"stream {stream}"
    earlier = [other for other in book.marked(stream_mark, len(log)) if other.status != REPLACED]
    if any(other.id == entry.id or other.status != COUNTED for other in earlier):
        return  # The stream has not grown, or the user has taken its flight out.
    for other in earlier:
        book.put(replace(other, status=REPLACED))
        book.sql("DELETE FROM samples WHERE id = ?", other.id)
    entry = replace(entry, pack=pack_for(book, pack, entry), basis=Basis.USER, file=LIVE)
    if entry.has_samples:
        book.put_samples(entry.id, recording.samples)
    entry = place_last(book, entry)
    book.put(entry, [*recording.marks, stream_mark])
    link_duplicates(book, entry, recording.marks)


def import_live_flights(book: Logbook) -> None:
    """Turn each stream that `live` has saved into an entry, even if it was cut short or is still in the air."""
    statement = "SELECT stream, pack, settings, date_s, max(saved_s), max(is_last) FROM live_samples GROUP BY stream"
    for stream, pack, settings, date_s, saved_s, has_ended in book.sql(f"{statement} ORDER BY date_s").fetchall():
        pieces = book.sql("SELECT parquet FROM live_samples WHERE stream = ? ORDER BY number", stream)
        if log := _log_of([piece for (piece,) in pieces.fetchall()], date_s):
            _enter_stream(book, stream, pack, settings, log)
        if has_ended or time.time() - saved_s > _ABANDONED_S:
            book.sql("DELETE FROM live_samples WHERE stream = ?", stream)
    book.commit()
