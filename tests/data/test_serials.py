import struct
from pathlib import Path

import numpy as np
import pytest
from pymavlink.dialects.v20 import common
from pymavlink.generator.mavcrc import x25crc

from cellgauge import ReadOptions, read_log, read_logs
from tests import native_logs
from tests.support import REAL_FILES, needs_real_files


def table(header, serials, preamble=""):
    rows = "".join(f"{n},{16 - n / 100},5,{serial}\n" for n, serial in enumerate(serials))
    Path("log.csv").write_text(f"{preamble}time_s,voltage_v,current_a,{header}\n{rows}")
    return "log.csv"


@pytest.mark.parametrize(
    "header",
    ["battery_serial", "Battery Serial Number", "RECOVER.batterySN", "BATTERY.serialNo", "serial_number", "pack_id"],
)
def test_a_column(header):
    assert read_log(table(header, ["", *["0042"] * 19])).serial == "0042"


@pytest.mark.parametrize(
    ("header", "serials"),
    [("serial", range(1, 21)), ("serial", ["0"] * 20), ("battery_sn", ["N/A"] * 20), ("aircraft_serial", ["X1"] * 20)],
)
def test_what_names_no_pack(header, serials):
    assert read_log(table(header, serials)).serial is None


def test_a_named_column_and_a_preamble():
    assert read_log(table("akku", ["rot"] * 20), ReadOptions(columns={"serial": "akku"})).serial == "rot"
    assert read_log(table("x", [""] * 20, "Battery Serial Number,0DQAE1\nCamera Serial Number,7\n")).serial == "0DQAE1"


def test_a_log_is_cut_where_the_serial_number_changes():
    logs = read_logs(table("battery_serial", ["A"] * 20 + [""] * 5 + ["B"] * 15))
    assert [(log.serial, len(log)) for log in logs] == [("A", 25), ("B", 15)]


@needs_real_files
def test_a_real_dji_log(tmp_path):
    content = (REAL_FILES / "logs/dji/phantom4_dronedeploy.log").read_bytes()
    Path("own.log").write_bytes(content.replace(b"Battery Serial Number", b"Battery Serial Number\t0DQAE1", 1))
    assert (
        read_log(REAL_FILES / "logs/dji/phantom4_dronedeploy.log").serial is None
        and read_log("own.log").serial == "0DQAE1"
    )


def smart_battery_info(serial):
    link = common.MAVLink(None, 7, 1)
    return link.smart_battery_info_encode(0, 0, 0, 2200, 2200, 5, serial, b"name", 0, 0, 0, 0).pack(link)


def battery_info(serial):
    """Build a BATTERY_INFO (message 372), which this version of pymavlink lacks.

    Its payload holds ten floats, two shorts, five bytes, a date, the serial number and a name.
    """
    payload = struct.pack("<10f2H5B9s32s50s", *[1.0] * 10, 5, 0, 0, 0, 0, 90, 4, b"01012026", serial, b"name")
    frame = bytes([len(payload), 0, 0, 0, 7, 1]) + (372).to_bytes(3, "little") + payload
    return b"\xfd" + frame + struct.pack("<H", x25crc(frame + bytes([26])).crc)


@pytest.mark.parametrize("message", [smart_battery_info, battery_info])
def test_mavlink_with_a_change_of_pack(flight, message):
    log = flight[0].select(slice(0, 2000, 5))
    log.voltage_v[250:] += 1.0
    serials = {20: b"A1", 200: b"A1", 280: b"B2"}
    Path("log.tlog").write_bytes(
        b"".join(
            struct.pack(">Q", native_logs.START_US + round(1e6 * time_s)) + packet
            for n, (time_s, packets) in enumerate(native_logs.mavlink_packets(log))
            for packet in packets + ([message(serials[n])] if n in serials else [])
        )
    )
    first, second = read_logs("log.tlog")
    assert [(it.serial, len(it)) for it in (first, second)] == [("A1", 250), ("B2", 150)]
    assert second.recorded_s - first.recorded_s == pytest.approx(log.time_s[250] - log.time_s[0], abs=0.01)


@pytest.mark.parametrize(("number", "text", "expected"), [(0, None, None), (4711, None, "4711"), (0, b"X9", "X9")])
def test_ulog(number, text, expected):
    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    parts = [
        b"ULog\x01\x12\x35\x01" + bytes(8),
        message(
            "F", b"battery_status:uint64_t timestamp;float voltage_v;float current_a;uint16_t serial_number;uint8_t id;"
        ),
        message("F", b"battery_info:uint64_t timestamp;uint8_t id;char[32] serial_number;"),
        message("A", struct.pack("<BH", 0, 0) + b"battery_status"),
        message("A", struct.pack("<BH", 0, 1) + b"battery_info"),
        *(message("D", struct.pack("<HQffHB", 0, 1 + 10**6 * n, 16 - n / 99, 5, number, 1)) for n in np.arange(20)),
        *(message("D", struct.pack("<HQB32s", 1, 9, id_, it)) for id_, it in ((2, b"other"), (1, text)) if text),
    ]
    Path("log.ulg").write_bytes(b"".join(parts))
    assert read_log("log.ulg").serial == expected
