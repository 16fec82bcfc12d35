"""The frame stream of a blackbox recording.

Frames carry no length or checksum, so every field is walked to find the next frame. A frame counts
only if another follows it directly; after a bad one, decoding resumes at the next key (I) frame.
"""

from typing import Any

import numpy as np

from cellgauge._arrays import Integers
from cellgauge._jit import helper, kernel
from cellgauge.data.autopilots.bytewise import byte_at

FRAME_KINDS = "IPSGH"
MAX_FIELDS = 256
ENCODINGS = _SIGNED, _UNSIGNED, _NEGATIVE_14, _TAGGED_8, _TAGGED_3, _TAGGED_4, _NULL, _TAGGED_3_VARIABLE = (
    *(0, 1, 3),
    *(6, 7, 8, 9, 10),
)
PREDICTORS = _NONE, _PREVIOUS, _LINE, _MEAN, _REFERENCE = 0, 1, 2, 3, 9
PADDING_BYTES = 8 * MAX_FIELDS  # zeros after the stream, so that no read needs a bounds check

_MARKERS = tuple(FRAME_KINDS.encode())
_EVENT, _GPS = ord("E"), FRAME_KINDS.index("G")
_END_OF_LOG, _RESUME = -1, 14
_LONGEST_STEP_US = 10_000_000


@helper
def _signed(value: int, bits: int) -> int:
    value &= (1 << bits) - 1
    return value - ((value >> (bits - 1)) << bits)


@helper
def _varint(data: Any, at: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 35, 7):
        byte = byte_at(data, at)
        value |= (byte & 0x7F) << shift
        at += 1
        if byte < 0x80:
            break
    return value, at


@helper
def _zigzag(value: int) -> int:
    return (value >> 1) ^ -(value & 1)


@kernel
def _three(data: Any, at: int, variable: bool, values: Integers, first: int) -> int:
    lead, second, third = byte_at(data, at), byte_at(data, at + 1), byte_at(data, at + 2)
    layout = lead >> 6
    if layout == 3:
        at += 1
        for k in range(3):
            size, value = 1 + ((lead >> (2 * k)) & 3), 0
            for byte in range(size):
                value |= byte_at(data, at + byte) << (8 * byte)
            values[first + k], at = _signed(value, 8 * size), at + size
        return at
    if layout == 0:
        parts, bits = (lead >> 4, lead >> 2, lead), (2, 2, 2)
    elif layout == 1 and variable:
        parts, bits = (lead >> 1, (lead << 4) | (second >> 4), second), (5, 5, 4)
    elif layout == 1:
        parts, bits = (lead, second >> 4, second), (4, 4, 4)
    elif variable:
        parts, bits = ((lead << 2) | (second >> 6), (second << 1) | (third >> 7), third), (8, 7, 7)
    else:
        parts, bits = (lead, second, third), (6, 6, 6)
    for k in range(3):
        values[first + k] = _signed(parts[k], bits[k])
    return int(at + 1 + layout)


@kernel
def _four(data: Any, at: int, values: Integers, first: int) -> int:
    sizes, nibble = byte_at(data, at), 2 * (at + 1)
    for k in range(4):
        count, value = (0, 1, 2, 4)[(sizes >> (2 * k)) & 3], 0
        for _ in range(count):
            value = (value << 4) | ((byte_at(data, nibble >> 1) >> (4 - 4 * (nibble & 1))) & 15)
            nibble += 1
        values[first + k] = _signed(value, 4 * count) if count else 0
    return (nibble + 1) >> 1


@kernel
def _fields(data: Any, at: int, encodings: Integers, count: int, values: Integers) -> int:
    field = 0
    while field < count:
        encoding, group = encodings[field], 1
        if encoding == _NULL:
            values[field] = 0
        elif encoding in (_TAGGED_3, _TAGGED_3_VARIABLE):
            at, group = _three(data, at, encoding == _TAGGED_3_VARIABLE, values, field), 3
        elif encoding == _TAGGED_4:
            at, group = _four(data, at, values, field), 4
        elif encoding == _TAGGED_8:
            while group < 8 and field + group < count and encodings[field + group] == _TAGGED_8:
                group += 1
            present = 1
            if group > 1:
                present, at = byte_at(data, at), at + 1
            for k in range(group):
                value = 0
                if (present >> k) & 1:
                    value, at = _varint(data, at)
                values[field + k] = _zigzag(value)
        else:
            value, at = _varint(data, at)
            if encoding == _SIGNED:
                value = _zigzag(value)
            values[field] = -_signed(value, 14) if encoding == _NEGATIVE_14 else value
        field += group
    return at


@kernel
def _event(data: Any, at: int) -> int:
    """Where the event ends; `at` itself if it is of no known kind."""
    kind = data[at]
    if kind == 255:
        return _END_OF_LOG if data[at + 1] == ord("E") and data[at + 2] == ord("n") else at
    if kind == 13:  # an adjustment: a function byte, then a float or an integer
        return at + 6 if data[at + 1] > 127 else _varint(data, at + 2)[1]
    if kind in (0, 15, 40, 50, 51, 52):  # beep, disarm, IMU failure; Rotorflight's governor, rescue and airborne states
        return _varint(data, at + 1)[1]
    if kind in (100, 101):  # Rotorflight's data and text, behind their length
        return int(at + 2 + byte_at(data, at + 1))
    if kind in (_RESUME, 30):  # 30: the flight mode
        return _varint(data, _varint(data, at + 1)[1])[1]
    return at


@helper
def _predicted(predictor: int, last: int, before: int, reference: int) -> int:
    if predictor == _PREVIOUS:
        return last
    if predictor == _LINE:
        return 2 * last - before
    if predictor == _MEAN:
        return int((last + before) / 2)
    return reference if predictor == _REFERENCE else 0


@kernel
def decode_frames(
    data: Any, encodings: Integers, counts: Integers, wanted: Integers, predictors: Integers, reference: int, speed: int
) -> tuple[Integers, int, bool]:
    """Rows of (time, voltage, current, GPS speed or -1), the count of damaged places, and whether the log ends whole.

    `encodings` has a row, and `counts` an entry, for each of `FRAME_KINDS`. `wanted` indexes the
    three main fields, and `predictors` has their I and P predictors. `speed` indexes a G field.
    """
    size = len(data) - PADDING_BYTES
    rows, values = np.empty((1024, 4), np.int64), np.zeros(MAX_FIELDS + 8, np.int64)
    last, before, new = np.zeros(3, np.int64), np.zeros(3, np.int64), np.zeros(3, np.int64)
    at, count, damaged, speed_now, synchronised, candidate_us = 0, 0, 0, -1, False, -1
    while at < size:
        kind, end = -1, at + 1
        for k in range(len(_MARKERS)):
            if data[at] == _MARKERS[k] and counts[k]:
                kind, end = k, _fields(data, at + 1, encodings[k], counts[k], values)
        if data[at] == _EVENT:
            end = _event(data, at + 1)
        if end == _END_OF_LOG:
            return rows[:count], damaged, True
        sound = at + 1 < end <= size and (end == size or data[end] == _EVENT or data[end] in _MARKERS)
        if sound and (kind == 0 or (kind == 1 and synchronised)):
            for k in range(3):
                new[k] = values[wanted[k]] + _predicted(predictors[kind, k], last[k], before[k], reference)
            step_us = (new[0] - rows[count - 1, 0]) & 0xFFFFFFFF if count else 0
            # After a pause in logging, a resume event or a second key frame must agree on the new time.
            confirmed = kind == 0 and candidate_us >= 0 and 0 < new[0] - candidate_us < _LONGEST_STEP_US
            sound = step_us < _LONGEST_STEP_US or (confirmed and step_us < 1 << 31)
            candidate_us = new[0] if kind == 0 and not sound else -1
            if sound:
                if count == len(rows):
                    rows = np.concatenate((rows, rows))
                for k in range(3):
                    before[k], last[k], rows[count, k] = new[k] if kind == 0 else last[k], new[k], new[k]
                rows[count, 0], rows[count, 3] = rows[count - 1, 0] + step_us if count else new[0], speed_now
                count, synchronised = count + 1, True
        elif sound and data[at] == _EVENT and data[at + 1] == _RESUME:
            candidate_us = _varint(data, _varint(data, at + 2)[1])[0] - 1
        elif sound and kind == _GPS and speed >= 0 and synchronised:
            speed_now = values[speed]
        if not sound:
            damaged, synchronised = damaged + synchronised, False
        at = end if sound else at + 1
    return rows[:count], damaged, False
