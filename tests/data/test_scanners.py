"""Compares the compiled scanners with each format's own library, on real logs that are whole, cut off or damaged."""

import struct
from pathlib import Path

import numpy as np
import pytest
from pymavlink import DFReader
from pymavlink.dialects.v20 import common
from pyulog import ULog

from cellgauge.data.autopilots import mavlink_frames as wire
from cellgauge.data.autopilots.dataflash_messages import binary_messages
from cellgauge.data.autopilots.ulog_messages import only_topics
from tests.support import REAL_FILES, needs_real_files

pytestmark = [needs_real_files, pytest.mark.parametrize("state", ["whole", "cut", "damaged"])]


def real(folder):
    return pytest.mark.parametrize("path", sorted((REAL_FILES / "logs" / folder).glob("*")), ids=lambda path: path.name)


def spoiled(path, state):
    content = bytearray(path.read_bytes())
    for at in np.random.default_rng(0).integers(len(content) // 2, len(content), 5 * (state == "damaged")):
        content[at : at + 300] = b"\x55" * 300
    Path("log").write_bytes(content[: 2 * len(content) // 3 if state == "cut" else None])
    return Path("log")


def assert_alike(ours, theirs, state, undamaged):
    """Compare two lists of messages. Either reader may lose or garble those that the five damaged places touch.

    pymavlink sometimes gives up at such a place, so what only we find must be in the undamaged file.
    """
    assert len(theirs) > 20
    if state == "damaged":
        assert len(set(theirs) - set(ours)) + len(set(ours) - set(theirs) - set(undamaged())) <= 5 * 3
    else:
        assert ours == theirs


FIELDS = {
    "BAT": ("TimeUS", "Volt", "Curr"),
    "CURR": ("TimeMS", "Volt", "Curr"),
    "GPS": ("Spd",),
    "PARM": ("Name", "Value"),
}


def comparable(kind, values):
    return (kind, *(value if isinstance(value, str) else repr(float(value)) for value in values))  # NaN equals NaN


def by_pymavlink(path):
    reader, messages = DFReader.DFReader_binary(str(path)), []
    while message := reader.recv_match(type=list(FIELDS)):
        messages.append(comparable(kind := message.get_type(), [getattr(message, name) for name in FIELDS[kind]]))
    reader.close()
    return sorted(messages)


@real("ardupilot")
def test_dataflash(path, state, monkeypatch):
    monkeypatch.setenv("PYMAVLINK_FAST_INDEX", "0")  # its compiled indexer can end the process on a damaged file
    log, warnings = spoiled(path, state), []
    ours = [
        comparable(kind, row)
        for kind, it in binary_messages(log, FIELDS, warnings).items()
        for row in zip(*map(it.fields.get, FIELDS[kind]), strict=True)
    ]
    assert_alike(sorted(ours), by_pymavlink(log), state, lambda: by_pymavlink(path))
    assert warnings or state != "damaged"


def decoded(content):
    """Yield each plausible time stamp, with the message that pymavlink decodes after it."""
    link, at = common.MAVLink(None), 0
    while at + 16 <= len(content):
        end = at + 8 + content[at + 9] + (12 if content[at + 8] == 0xFD else 8)
        if content[at] or content[at + 8] not in (0xFD, 0xFE):
            at += 1
            continue
        if end <= len(content) and content[at + (15 if content[at + 8] == 0xFD else 13)] in (1, 22, 30, 74, 147):
            try:
                yield struct.unpack_from(">Q", content, at)[0], link.decode(bytearray(content[at + 8 : end]))
            except common.MAVError:
                end = at + 1
        at = end


@real("tlog")
def test_tlog(path, state):
    content = spoiled(path, state).read_bytes()
    readings = {
        1: lambda it: (it.voltage_battery, it.current_battery, it.battery_remaining),
        30: lambda it: (it.time_boot_ms / 1000,),
        74: lambda it: (it.groundspeed, it.throttle),
        147: lambda it: (
            *(it.current_consumed, it.temperature, *it.voltages, it.current_battery, it.id),
            *(it.battery_remaining, *it.voltages_ext),
        ),
    }
    theirs = [
        (stamp, kind, it.get_srcSystem(), it.get_srcComponent(), readings[kind](it))
        for stamp, it in decoded(content)
        if (kind := it.get_msgId()) in readings
    ]
    frames = wire.frames_in(content, wire.STAMP_BYTES)[0]
    found = zip(frames[:, wire.STAMP_US].tolist(), wire.messages_in(content, frames), strict=True)
    assert_alike([(stamp, *it) for stamp, it in found if it.kind in readings], theirs, state, list)


@real("px4")
def test_ulog(path, state):
    topics = ["battery_status", "vehicle_local_position"]
    content, is_whole = only_topics(spoiled(path, state), topics)
    Path("thin").write_bytes(content)
    ours, theirs = (ULog(name, topics) for name in ("thin", "log"))
    assert ours.initial_parameters == theirs.initial_parameters and len(ours.data_list) == len(theirs.data_list) > 1
    for mine, other in zip(ours.data_list, theirs.data_list, strict=True):
        np.testing.assert_equal(mine.data, other.data)
    assert is_whole == (state == "whole") and len(content) < Path("log").stat().st_size
