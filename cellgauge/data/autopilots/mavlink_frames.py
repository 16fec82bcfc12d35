"""The few MAVLink messages that tell of a battery, found among the rest and checked, in a file or on a link."""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cellgauge._arrays import Integers
from cellgauge._jit import kernel
from cellgauge.data.autopilots.bytewise import byte_at

HEARTBEAT, SYS_STATUS, PARAM_VALUE, VFR_HUD, BATTERY_STATUS = 0, 1, 22, 74, 147
NOT_AN_AUTOPILOT = 8  # in a heartbeat
SMART_BATTERY_INFO, BATTERY_INFO = 370, 372
STAMP_BYTES = 8
# The checksum's seed, and the fields that are read, in their order on the wire.
LAYOUTS = {
    HEARTBEAT: (50, struct.Struct("<4xBBB")),  # type, autopilot, mode
    SYS_STATUS: (124, struct.Struct("<14xHh12xb")),  # mV, cA, per cent
    PARAM_VALUE: (220, struct.Struct("<f4x16s")),
    VFR_HUD: (20, struct.Struct("<4xf10xH")),  # ground speed, throttle
    BATTERY_STATUS: (154, struct.Struct("<i4xh10HhB2xb5x4H")),  # mAh, cdegC, 10 slots, cA, id, per cent, 4 slots
    SMART_BATTERY_INFO: (75, struct.Struct("<i14xB2x16s")),  # design capacity in mAh, id, serial number
    BATTERY_INFO: (26, struct.Struct("<32xf8xB13x32s")),  # likewise, in Ah
}
# SYSTEM_TIME, ATTITUDE, LOCAL_POSITION_NED and GLOBAL_POSITION_INT: the seed, and where the time since boot lies.
CLOCKS = {2: (137, 8), 30: (39, 0), 32: (185, 0), 33: (104, 0)}
_SEEDS = np.array([(LAYOUTS | CLOCKS).get(number, (-1,))[0] for number in range(512)])
_BOOT_AT = np.array([CLOCKS.get(number, (0, -1))[1] for number in range(512)])
WHOLE, DAMAGED, WRONG_CHECKSUM = 0, 1, 2
START, PAYLOAD, LENGTH, KIND, SYSTEM, COMPONENT, BOOT_MS, STAMP_US, VERSION = range(9)  # the columns of `scan`


class Message(NamedTuple):
    kind: int
    system: int
    component: int
    fields: tuple[Any, ...]


@kernel
def scan(data: Any, stamp_bytes: int, seeds: Integers, boot_at: Integers) -> tuple[Integers, int, int]:
    """A row for each wanted frame, how far the bytes were used, and flags of what was wrong.

    An unwanted frame has no known checksum, so it is stepped over only if another frame or the end follows it.
    """
    rows, count, at, faults = np.empty((len(data) // (12 + stamp_bytes) + 1, 9), np.int64), 0, stamp_bytes, WHOLE
    while at + 8 <= len(data):
        is_new, size = data[at] == 0xFD, byte_at(data, at + 1)
        if not (is_new or data[at] == 0xFE) or (stamp_bytes and data[at - stamp_bytes]):
            at, faults = at + 1, faults | DAMAGED
            continue
        payload = at + (10 if is_new else 6)
        end = payload + size + 2 + (13 if is_new and data[at + 2] & 1 else 0)
        if end > len(data):
            break
        sender = at + (5 if is_new else 3)
        kind = byte_at(data, sender + 2) + (256 * byte_at(data, at + 8) if is_new else 0)
        is_wanted = kind < len(seeds) and seeds[kind] >= 0 and not (is_new and data[at + 9])
        is_followed = end + stamp_bytes >= len(data) or data[end + stamp_bytes] in (0xFD, 0xFE)
        checksum = 0xFFFF
        for k in range(at + 1, payload + size + 1 if is_wanted else 0):
            mixed = (byte_at(data, k) if k < payload + size else seeds[kind]) ^ (checksum & 0xFF)
            mixed = (mixed ^ (mixed << 4)) & 0xFF
            checksum = (checksum >> 8) ^ (mixed << 8) ^ (mixed << 3) ^ (mixed >> 4)
        if is_wanted and checksum == byte_at(data, payload + size) + 256 * byte_at(data, payload + size + 1):
            boot_ms, stamp_us = 0 if boot_at[kind] >= 0 else -1, 0
            for k in range(boot_at[kind], min(boot_at[kind] + 4, size) if boot_at[kind] >= 0 else -1):
                boot_ms |= byte_at(data, payload + k) << (8 * (k - boot_at[kind]))
            for k in range(at - stamp_bytes, at):
                stamp_us = stamp_us << 8 | byte_at(data, k)
            row = rows[min(count, len(rows) - 1)]
            row[START], row[PAYLOAD], row[LENGTH], row[KIND], row[VERSION] = at, payload, size, kind, 1 + is_new
            row[SYSTEM], row[COMPONENT], row[BOOT_MS], row[STAMP_US] = data[sender], data[sender + 1], boot_ms, stamp_us
            count = min(count + 1, len(rows))
        elif not is_followed:
            at, faults = at + 1, faults | DAMAGED
            continue
        elif is_wanted:
            faults |= WRONG_CHECKSUM
        at = end + stamp_bytes
    return rows[:count], at - stamp_bytes, faults


def frames_in(content: Any, stamp_bytes: int = 0) -> tuple[Integers, int, int]:
    return scan(np.frombuffer(content, np.uint8), stamp_bytes, _SEEDS, _BOOT_AT)


def signed_at(content: Any, frame: Integers) -> int:
    """The time stamp in its signature, or 0."""
    start = frame[PAYLOAD] + frame[LENGTH] + 3
    is_signed = frame[VERSION] == 2 and content[frame[START] + 2] & 1
    return int.from_bytes(content[start : start + 6], "little") if is_signed else 0


def messages_in(content: Any, frames: Integers) -> Iterator[Message]:
    """MAVLink 2 drops a payload's trailing zeros. A clock's one field is its time since boot, in seconds."""
    for payload, size, kind, system, component, boot_ms in frames[:, PAYLOAD : BOOT_MS + 1].tolist():
        if kind in CLOCKS:
            fields: tuple[Any, ...] = (boot_ms / 1000,)
        elif size >= (layout := LAYOUTS[kind][1]).size:
            fields = layout.unpack_from(content, payload)
        else:
            fields = layout.unpack(content[payload : payload + size].ljust(layout.size, b"\0"))
        yield Message(kind, system, component, fields)
