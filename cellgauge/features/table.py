"""Makes the features of a log that is too long for all of them to be held.

A month has 2.6 million ticks, whose rows would take more than a gigabyte. Such a log is cut into *pieces*. Only a few
columns are kept, with the stream's state at the start of each piece. From that state, any row can be computed again.
"""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from itertools import pairwise
from typing import Any, NamedTuple, Self, cast

import numpy as np

from cellgauge._arrays import Floats, Integers
from cellgauge.data.log import Log
from cellgauge.features.row import COLUMNS, CURRENT, GAP_STD, HELD, STEP, UNLOADED, USED, VOLTAGE
from cellgauge.features.settings import FeatureSettings
from cellgauge.features.stream import FeatureStream, Ticks

MOST_WHOLE_TICKS = 1 << 17  # A log with more ticks than this, which are 36 hours at one a second, is cut into pieces.
PIECE_TICKS = 1 << 14  # The rows of a piece take 7 MB, and starting one takes no time to speak of.
# The analysis reads these columns throughout a log. Any other one costs a further pass over the samples.
_KEPT_COLUMNS = (STEP, USED, GAP_STD, HELD, VOLTAGE, CURRENT, UNLOADED)


def is_long(count: float) -> bool:
    """Return whether this many ticks, or rows of scores, are too many to work on at once."""
    return count > MOST_WHOLE_TICKS


def sample_pieces(time_s: Floats, settings: FeatureSettings) -> list[slice]:
    """Return the samples of each piece of a log, given times that never fall. An ordinary log is a single piece."""
    whole = [slice(0, len(time_s))]
    if len(time_s) < 2 or (math.isfinite(span_s := time_s[-1] - time_s[0]) and not is_long(span_s / settings.tick_s)):
        return whole
    # A gap is not filled in, and a sample without a time is skipped.
    filled_s = np.fmin(np.diff(np.fmax.accumulate(time_s)), settings.max_gap_s)
    np.cumsum(filled_s, out=filled_s)
    if not is_long(filled_s[-1] / settings.tick_s):
        return whole
    starts = np.searchsorted(filled_s, np.arange(0, filled_s[-1], PIECE_TICKS * settings.tick_s))
    return [slice(start, stop) for start, stop in pairwise([*np.unique(starts).tolist(), len(time_s)])]


def row_pieces(count: int) -> list[slice]:
    """Return the pieces in which to go through this many ticks or samples. An ordinary log is a single piece."""
    if not is_long(count):
        return [slice(0, count)]
    return [slice(start, min(start + PIECE_TICKS, count)) for start in range(0, count, PIECE_TICKS)]


class PiecedLog(NamedTuple):
    """A log with all that is needed to make its features, one piece after another."""

    log: Log
    pieces: Sequence[slice]
    settings: FeatureSettings
    cells: int
    capacity_ah: float
    thermal: bool  # Unless this is set, the log's temperature is ignored.

    def new_stream(self) -> FeatureStream:
        """Return a stream that has seen no sample."""
        return FeatureStream(self.settings, self.cells, self.capacity_ah)

    def push(self, stream: FeatureStream, samples: slice) -> Ticks:
        """Give a stream these samples. Return their ticks, whose samples are counted from the start of the log."""
        log = self.log
        current_a = log.current_a[samples]
        if log.current_missing is not None:
            current_a = np.where(log.current_missing[samples], np.nan, current_a)
        temperature_c = log.temperature_c[samples] if self.thermal and log.temperature_c is not None else None
        rows, closers = stream.push(log.time_s[samples], log.voltage_v[samples], current_a, temperature_c)
        return Ticks(rows, closers + samples.start)

    def ticks(self) -> Iterator[Ticks]:
        """Yield the ticks of each piece that has any, and keep none of them."""
        stream = self.new_stream()
        for samples in self.pieces:
            ticks = self.push(stream, samples)
            if len(ticks.rows):
                yield ticks


class _Piece(NamedTuple):
    """One piece of a log that has ticks."""

    samples: slice
    ticks: slice
    saved_stream: dict[str, Any]  # the stream's state before the first of the samples


class FeatureTable:
    """Stands in for a long log's array of rows, and gives exactly the same values.

    `table[ticks, column]` reads or writes one column, as with an array. `table[ticks]` computes the rows of a slice, a
    mask or some indices, as an array of their own. `numpy.asarray` computes all rows.
    """

    def __init__(self, source: PiecedLog, pieces: Sequence[_Piece], kept: Floats) -> None:
        self._source = source
        self._pieces = pieces
        self._kept = kept  # The shape is (ticks, len(_KEPT_COLUMNS)).
        self._others: dict[int, Floats] = {}  # any further columns that have been asked for

    def __len__(self) -> int:
        return len(self._kept)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            ticks, column = key
            if isinstance(column, int | np.integer):
                return self._column(int(column))[ticks]
            return self[ticks][..., column]
        ticks = np.arange(*key.indices(len(self))) if isinstance(key, slice) else np.arange(len(self))[key]
        return self._rows_at(np.ravel(ticks)).reshape(*np.shape(ticks), len(COLUMNS))

    def __setitem__(self, key: tuple[Any, int], values: Any) -> None:
        ticks, column = key
        self._column(column)[ticks] = values

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self[:], dtype)

    def copy(self) -> Self:
        """Return a table whose columns can be changed without changing this one's."""
        table = copy(self)
        table._kept = self._kept.copy()
        table._others = {column: values.copy() for column, values in self._others.items()}
        return table

    def pieces(self) -> Iterator[tuple[slice, Floats]]:
        """Yield the ticks and the rows of each piece in turn."""
        for piece in self._pieces:
            yield piece.ticks, self._rows_of(piece)

    def _rows_of(self, piece: _Piece) -> Floats:
        stream = self._source.new_stream()
        stream.load(piece.saved_stream)
        rows = self._source.push(stream, piece.samples).rows
        for column in (*_KEPT_COLUMNS, *self._others):  # They may have been changed.
            rows[:, column] = self._column(column)[piece.ticks]
        return rows

    def _rows_at(self, ticks: Integers) -> Floats:
        rows = np.empty((len(ticks), len(COLUMNS)))
        numbers = np.searchsorted([piece.ticks.stop for piece in self._pieces], ticks, "right")
        for number in np.unique(numbers):
            piece = self._pieces[number]
            is_within = numbers == number
            rows[is_within] = self._rows_of(piece)[ticks[is_within] - piece.ticks.start]
        return rows

    def _column(self, column: int) -> Floats:
        column %= len(COLUMNS)
        if column in _KEPT_COLUMNS:
            return self._kept[:, _KEPT_COLUMNS.index(column)]
        if column not in self._others:
            values = np.empty(len(self))
            for ticks, rows in self.pieces():
                values[ticks] = rows[:, column]
            self._others[column] = values
        return self._others[column]


def tabled_ticks(source: PiecedLog) -> Ticks:
    """Return the ticks of a whole log, with a `FeatureTable` in place of the array of their rows."""
    stream = source.new_stream()
    pieces = []
    closers: list[Integers] = [np.empty(0, np.int64)]
    kept = bytearray()  # It grows in place, whereas joining the pieces would take twice the room.
    count = 0
    for samples in source.pieces:
        saved_stream = stream.save()
        ticks = source.push(stream, samples)
        if not len(ticks.rows):
            continue
        pieces.append(_Piece(samples, slice(count, count + len(ticks.rows)), saved_stream))
        count += len(ticks.rows)
        closers.append(ticks.sample)
        kept += ticks.rows[:, _KEPT_COLUMNS].tobytes()
    table = FeatureTable(source, pieces, np.frombuffer(kept).reshape(count, len(_KEPT_COLUMNS)))
    return Ticks(cast(Floats, table), np.concatenate(closers))


def pieces_of(ticks: Ticks) -> Iterator[Ticks]:
    """Yield a log's ticks in pieces whose rows are true arrays. The ticks of an ordinary log are a single piece."""
    rows: Floats | FeatureTable = ticks.rows
    if isinstance(rows, FeatureTable):
        for span, piece_rows in rows.pieces():
            yield Ticks(piece_rows, ticks.sample[span])
    else:
        yield ticks
