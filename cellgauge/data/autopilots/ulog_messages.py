"""A ULog without the samples of unwanted topics, on which pyulog would spend most of its time."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from cellgauge._arrays import Mask
from cellgauge._jit import kernel
from cellgauge.data.autopilots.bytewise import byte_at

HEADER_BYTES = 16
_DATA, _KINDS = ord("D"), tuple(b"BFIMPQARDLCSO")
_APPENDED = re.compile(rb"(?s).{18}B.{8}\x01")  # the flag of data that lies at stated offsets


@kernel
def _thin(data: Any, is_dropped: Mask, kept: Any) -> tuple[int, int]:
    """How many bytes it put into `kept`, and where the first message that is cut off or of no known kind starts."""
    at, count = HEADER_BYTES, 0
    while at + 5 <= len(data) and data[at + 2] in _KINDS:
        end = at + 3 + byte_at(data, at) + 256 * byte_at(data, at + 1)
        if not at + 5 <= end <= len(data):
            break
        if data[at + 2] != _DATA or not is_dropped[byte_at(data, at + 3) + 256 * byte_at(data, at + 4)]:
            for k in range(end - at):
                kept[count + k] = data[at + k]
            count += end - at
        at = end
    return count, at


def _subscriptions(messages: bytes) -> dict[int, set[str]]:
    topics: dict[int, set[str]] = {}
    for found in re.finditer(rb"(?s)(?=(.)\0A.(..)(\w+))", messages):
        if len(name := found[3][: found[1][0] - 3]) == found[1][0] - 3:
            topics.setdefault(int.from_bytes(found[2], "little"), set()).add(name.decode())
    return topics


def only_topics(path: Path, topics: Collection[str]) -> tuple[bytes, bool]:
    """Also whether the file ends with a whole message. From any damage on, all is kept, for pyulog to mend."""
    data = np.asarray(np.memmap(path, np.uint8, "r"))
    if len(data) <= HEADER_BYTES:
        return data.tobytes(), False
    kept, is_dropped = np.empty(len(data), np.uint8), np.ones(1 << 16, bool)
    count, end = _thin(data, is_dropped, kept)
    if _APPENDED.match(data[:64].tobytes()):
        return data.tobytes(), end == len(data)
    is_dropped[:] = False
    for number, names in _subscriptions(kept[:count].tobytes()).items():
        is_dropped[number] = names.isdisjoint(topics)
    count, end = _thin(data, is_dropped, kept)
    return b"".join(part.tobytes() for part in (data[:HEADER_BYTES], kept[:count], data[end:])), end == len(data)
