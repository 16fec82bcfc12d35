"""Writers of small logs in the autopilots' own formats."""

import struct

import numpy as np
from pymavlink.dialects.v20 import common

START_US = 1_700_000_000_000_000


def mavlink_packets(log, second_battery=False):
    """Time and packets of each sample."""
    link = common.MAVLink(None, srcSystem=7, srcComponent=1)
    for time_s, voltage_v, current_a in zip(log.time_s, log.voltage_v, log.current_a, strict=True):
        messages = [
            link.system_time_encode(0, round(1000 * time_s) + 5000),
            link.sys_status_encode(0, 0, 0, 0, round(1000 * voltage_v), round(100 * current_a), 99, 0, 0, 0, 0, 0, 0),
        ]
        if second_battery:
            cells_mv = [round(250 * voltage_v) + n for n in range(3)] + [65535] * 7
            messages.append(link.battery_status_encode(1, 0, 0, 2150, cells_mv, round(50 * current_a), -1, -1, -1))
        yield time_s, [message.pack(link) for message in messages]


def tlog(log, clock_error_s=lambda time_s: 0, **options):
    return b"".join(
        struct.pack(">Q", START_US + round(1e6 * (time_s + clock_error_s(time_s)))) + packet
        for time_s, packets in mavlink_packets(log, **options)
        for packet in packets
    )


def ulog(log, topic="battery_status", text=b"frame"):
    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    key = f"char[{len(text)}] sys_name".encode()
    parts = [
        b"ULog\x01\x12\x35\x01" + bytes(8),
        message("F", f"{topic}:uint64_t timestamp;float voltage_v;float current_a;".encode()),
        message("I", bytes([len(key)]) + key + text),
        message("A", struct.pack("<BH", 0, 0) + topic.encode()),
    ]
    for time_s, voltage_v, current_a in zip(log.time_s, log.voltage_v, log.current_a, strict=True):
        parts.append(message("D", struct.pack("<HQff", 0, round(1e6 * time_s) + 1, voltage_v, current_a)))
    return b"".join(parts)


def dataflash_text(log, batteries=1):
    lines = [
        "FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns",
        "FMT, 129, 31, PARM, QNf, TimeUS,Name,Value",
        "FMT, 130, 20, BAT, QBff, TimeUS,Inst,Volt,Curr",
        "PARM, 1, BATT_CAPACITY, 2200",
    ]
    for time_s, voltage_v, current_a in zip(log.time_s, log.voltage_v, log.current_a, strict=True):
        lines += [
            f"BAT, {round(1e6 * time_s) + 9}, {n}, {voltage_v / (n + 1):.4f}, {current_a:.3f}" for n in range(batteries)
        ]
    return ("\n".join(lines) + "\n").encode()


def dataflash_binary(log):
    def layout(kind, length, name, codes, columns):
        return b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", kind, length, name, codes, columns)

    parts = [
        layout(128, 89, b"FMT", b"BBnNZ", b"Type,Length,Name,Format,Columns"),
        layout(9, 11, b"CURR", b"Ihh", b"TimeMS,Volt,Curr"),
    ]
    for time_s, voltage_v, current_a in zip(log.time_s, log.voltage_v, log.current_a, strict=True):
        parts.append(
            b"\xa3\x95\x09" + struct.pack("<Ihh", round(1e3 * time_s), round(100 * voltage_v), round(100 * current_a))
        )
    return b"".join(parts)


def _varint(value):
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)


def _zigzag(value):
    return _varint(2 * value if value >= 0 else -2 * value - 1)


def blackbox(times_us, centivolts, centiamps, firmware="Betaflight 4.3.1"):
    """Key frames every 8 rows; between them, time from a straight line and tagged differences."""
    header = {
        "Product": "Blackbox flight data recorder by Nicholas Sherlock",
        "Data version": 2,
        "Field I name": "loopIteration,time,vbatLatest,amperageLatest",
        "Field I predictor": "0,0,9,0",
        "Field I encoding": "1,1,3,0",
        "Field P predictor": "6,2,1,1",
        "Field P encoding": "9,0,6,6",
        "Firmware revision": firmware,
        "vbatref": 1700,
    }
    parts = [f"H {key}:{value}\n".encode() for key, value in header.items()]
    rows = np.column_stack([times_us, centivolts, centiamps]).astype(int).tolist()
    for n, (time_us, volts, amps) in enumerate(rows):
        if n % 8 == 0:
            parts.append(b"I" + _varint(n) + _varint(time_us) + _varint((1700 - volts) & 0x3FFF) + _zigzag(amps))
            continue
        last, before = rows[n - 1], rows[n - 1 if n % 8 == 1 else n - 2]
        changes = (volts - last[1], amps - last[2])
        tag = bytes([sum(1 << k for k, change in enumerate(changes) if change)])
        parts.append(
            b"P" + _zigzag(time_us - 2 * last[0] + before[0]) + tag + b"".join(map(_zigzag, filter(None, changes)))
        )
    return b"".join(parts) + b"E\xffEnd of log\0"
