"""The serial numbers by which a log names its packs."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cellgauge._arrays import Mask
from cellgauge.data.log import Log

_PLACEHOLDER = re.compile(r"[0\W]*|f{4,}|65535|-1|n/?a|nan|none|null|unknown|no ?data|invalid|default", re.IGNORECASE)
_LONGEST = 64
_MOST_PACKS, _LEAST_ROWS = 200, 5  # beyond either, the column numbers its rows


def serial_of(value: Any) -> str | None:
    """None for what a logger writes where the pack has told it none."""
    text = value.partition(b"\0")[0].decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = re.sub(r"^(\d+)\.0+$", r"\1", text.strip(" \t\0'\"")[:_LONGEST])
    return None if _PLACEHOLDER.fullmatch(text) else text


def rows_by_serial(values: Any) -> list[tuple[str | None, slice | Mask]]:
    """Each pack's serial number and rows. A row without one belongs to the pack before it."""
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))[: len(values)]
    if len(distinct := set(values[starts])) > _MOST_PACKS:
        return [(None, slice(None))]
    known = {value: serial_of(value) for value in distinct}
    stated = [(start, known[value]) for start, value in zip(starts, values[starts], strict=True) if known[value]]
    serials = {serial: number for number, serial in enumerate(dict.fromkeys(serial for _, serial in stated))}
    if len(serials) < 2 or len(serials) * _LEAST_ROWS > len(values):
        return [(next(iter(serials)) if len(serials) == 1 else None, slice(None))]
    lengths = np.diff([0, *(start for start, _ in stated[1:]), len(values)])
    numbers = np.repeat([serials[serial] for _, serial in stated], lengths)
    return [(serial, numbers == number) for serial, number in serials.items()]


def split_by_serial(log: Log, stated: Sequence[tuple[float, str]]) -> list[Log]:
    """A log for each pack. `stated` holds the time and the serial number of each message that told one."""
    if len({serial for _, serial in stated}) < 2:
        return [replace(log, serial=stated[0][1] if stated else None)]
    times_s, serials = zip(*stated, strict=True)
    # A pack tells its number some time after it is plugged in, which is where the voltage changes most.
    changes = [k for k in range(1, len(serials)) if serials[k] != serials[k - 1]]
    values, steps_v = np.full(len(log), serials[0], object), np.abs(np.diff(log.voltage_v, prepend=log.voltage_v[0]))
    for k in changes:
        between = np.flatnonzero((log.time_s > times_s[k - 1]) & (log.time_s <= times_s[k]))
        start = between[np.argmax(steps_v[between])] if len(between) else np.searchsorted(log.time_s, times_s[k])
        values[start:] = serials[k]
    return [replace(log.part(rows), serial=serial) for serial, rows in rows_by_serial(values)]
