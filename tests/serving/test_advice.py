"""What `live` tells a pilot: over MAVLink, and on a terminal."""

import json
import os
import shlex
import socket
import subprocess
import sys
import time
import tomllib
from collections import defaultdict

import pytest
from pymavlink import mavutil
from pymavlink.dialects.v10 import common as first_version
from pymavlink.dialects.v20 import common

import cellgauge
from cellgauge.analysis.assess import ScoreOptions, assess
from cellgauge.analysis.identify import PackOptions
from cellgauge.cli.parser import build_parser
from cellgauge.cli.shared import score_options
from cellgauge.cli.status_line import StatusLine
from cellgauge.serving.live.advice import Adviser
from cellgauge.serving.live.follower import Follower
from tests import native_logs
from tests.support import REAL_FILES, ROOT, free_port, needs_real_files

OPTIONS = ScoreOptions(pack=PackOptions(capacity_ah=2.2))
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}


def frame(message, system=1, component=1):
    return message.pack(common.MAVLink(None, system, component))


BATTERY = frame(native_logs.sys_status(15.6, 5))
VEHICLE_BEAT = frame(common.MAVLink_heartbeat_message(2, 3, 0, 0, 4, 3))
GROUND_BEAT = frame(common.MAVLink_heartbeat_message(6, 8, 0, 0, 4, 3), 255, 190)
CAMERA_BEAT = frame(common.MAVLink_heartbeat_message(30, 8, 0, 0, 4, 3), 1, 100)


def live(*words, **options):
    return subprocess.Popen([sys.executable, "-m", "cellgauge", "live", *map(str, words)], env=ENVIRONMENT, **options)


@needs_real_files
def test_a_real_collapse_brings_a_status_text_to_another_client_before_the_cut_off():
    log = cellgauge.read_log(REAL_FILES / "bench/data/packs/amovfly/pack020_20241129-1645_R.parquet")
    cutoff_s, port = log.time_s[(log.voltage_v < 4 * 3.3).argmax()] - log.time_s[0], free_port()
    process = live("lipo", f"udpin:127.0.0.1:{port}", "--capacity-ah", 3.5, "--advise", stdout=subprocess.PIPE)
    station, heard = mavutil.mavlink_connection(f"udpout:127.0.0.1:{port}", source_system=255), defaultdict(list)
    try:
        assert json.loads(process.stdout.readline())["status"] == "listening"
        station.mav.heartbeat_send(6, 8, 0, 0, 0)
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as vehicle:
            second = -1
            for time_s, sent in native_logs.mavlink_packets(log):
                vehicle.sendto(b"".join(sent), ("127.0.0.1", port))
                if second < (second := int(time_s - log.time_s[0] + 1e-3)) and second % 10 == 2:
                    while json.loads(process.stdout.readline()).get("time_s", 0) < second - 2:
                        pass  # This keeps the replay from running far ahead of the gauge.
                while message := station.recv_match():
                    heard[message.get_type()].append((time_s - log.time_s[0], message))
    finally:
        station.close()
        process.kill()
        process.communicate()
    assert set(heard) == {"NAMED_VALUE_FLOAT", "STATUSTEXT"}
    warned_s, warning = next(it for it in heard["STATUSTEXT"] if "LAND" in it[1].text)
    assert cutoff_s - 200 < warned_s < cutoff_s - 20
    assert (warning.get_srcSystem(), warning.get_srcComponent(), warning.severity) == (7, 25, 2)
    socs = [it.value for _, it in heard["NAMED_VALUE_FLOAT"] if it.name == "CG_SOC"]
    assert len(socs) == pytest.approx(log.duration_s, abs=15) and socs[0] > 80 > socs[-1]


def advised(lines):
    adviser, parser = Adviser(60), common.MAVLink(None)
    frames = [it for time_s, line in lines for it in adviser.frames({"system": 1, "battery": 1} | line, time_s, 2)]
    return parser.parse_buffer(b"".join(frames))


def test_a_warning_repeats_while_it_holds_and_fits_a_status_text():
    messages = advised([(t, {"safe_s": 100 - t, "fault": 0, "soc": 0.5}) for t in range(65)])
    assert [it.text for it in messages if it.get_msgId() == 253] == [
        f"Battery 2: LAND, {left} s safe" for left in (59, 49, 39)
    ]
    assert {it.name: it.value for it in messages if it.get_msgId() == 251} == {
        "CG2_SOC": 50,
        "CG2_SAFE_S": 36,
        "CG2_FAULT": 0,
    }
    assert [it.get_seq() for it in messages[:3]] == [0, 1, 2]
    texts = [it.text for it in advised([(0, {"fault": fault}) for fault in range(8)]) if it.get_msgId() == 253]
    assert len(texts) == 7 and max(map(len, texts)) < 50 and sum("do not trust" in text for text in texts) == 6


def test_it_answers_a_vehicle_in_its_own_version_of_mavlink():
    follower = Follower("lipo", OPTIONS)
    old = first_version.MAVLink_sys_status_message(0, 0, 0, 0, 15600, 500, 50, 0, 0, 0, 0, 0, 0)
    (line,) = follower.feed(old.pack(first_version.MAVLink(None, 1, 1)), 0)
    assert {it[0] for it in follower.advice(Adviser(60), line, 0)} == {0xFE}


def heard_over_time(schedule):
    """Return the second and the status of each line that is not an estimate. `schedule` gives each second's bytes."""
    follower = Follower("lipo", OPTIONS)
    lines = ((t, it) for t in range(30) for it in (*follower.feed(schedule(t), t), *follower.silences(t)))
    return [(t, line["status"]) for t, line in lines if line["status"] != "ok"]


def test_link_lost_follows_the_vehicle_and_not_its_neighbours():
    others = GROUND_BEAT + CAMERA_BEAT + b"noise" * 60
    assert heard_over_time(lambda t: BATTERY * (t < 10 or t >= 20) + others) == [(13, "link lost"), (20, "link found")]


def test_a_battery_that_falls_silent_on_a_live_link_is_an_error():
    assert heard_over_time(lambda t: BATTERY * (t < 10) + VEHICLE_BEAT) == [(16, "error")]


def case_tlogs():
    cases = tomllib.loads((REAL_FILES / "cases/cases.toml").read_text())["cases"] if REAL_FILES.is_dir() else []
    return [pytest.param(case, id=case["file"].split("/")[1]) for case in cases if case["file"].endswith(".tlog")]


@needs_real_files
@pytest.mark.parametrize("case", case_tlogs())
def test_each_tlog_gives_live_what_it_gives_score(case):
    model, *flags = shlex.split(case["score"])
    options = score_options(build_parser().parse_args(["live", model, "udpin:127.0.0.1:0", *flags]))
    follower, content, last, at = Follower(model, options), (REAL_FILES / "cases" / case["file"]).read_bytes(), {}, 0
    while at < len(content):
        end = at + 8 + content[at + 9] + (12 if content[at + 8] == 0xFD else 8)
        last |= {
            it["battery"]: it for it in follower.feed(content[at + 8 : end], int.from_bytes(content[at : at + 8]) / 1e6)
        }
        at = end
    scored = [assess(model, log, options).scores for log in cellgauge.read_logs(REAL_FILES / "cases" / case["file"])]
    assert [(it["soc"], it["fault"]) for _, it in sorted(last.items())] == [
        (pytest.approx(it.soc[-1], abs=0.003), it.fault[-1]) for it in scored
    ]


def test_the_status_line_puts_the_most_urgent_battery_first(capsys):
    line, readings = (
        StatusLine(60),
        {"status": "ok", "system": 1, "soc_std": 0.01, "voltage_v": 15.04, "current_a": 9.61},
    )
    line.show(readings | {"battery": 0, "soc": 0.74, "safe_s": 305.9, "fault": 0})
    assert capsys.readouterr().out == "\r74% (72-76)  safe 5:05  15.0 V  9.6 A"
    line.show(readings | {"battery": 1, "soc": 0.2, "safe_s": 41, "fault": 1})
    assert capsys.readouterr().out.startswith("\r2: LAND  DO NOT TRUST (bad current)  20% (18-22)  safe 0:41")
    for soc, std, shown in ((0.02, 0.1, "2% (0-22)"), (0.98, 0.1, "98% (78-100)"), (0, 0.39, "charge unknown")):
        line.show(readings | {"battery": 1, "soc": soc, "soc_std": std, "safe_s": 41, "fault": 0})
        assert f"LAND  {shown}  safe" in capsys.readouterr().out
    line.show({"status": "link lost", "system": 1})
    assert capsys.readouterr().out.rstrip().endswith("1: LINK LOST | 2: LINK LOST")


def test_a_terminal_gets_one_line_and_no_json():
    (screen, terminal), port, shown = os.openpty(), free_port(), b""
    process = live("lipo", f"udpin:127.0.0.1:{port}", "--capacity-ah", 2.2, "--duration-s", 100, stdout=terminal)
    os.close(terminal)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as vehicle:
        shown += os.read(screen, 1000)
        while shown.count(b"safe") < 2:
            vehicle.sendto(BATTERY, ("127.0.0.1", port))
            shown += os.read(screen, 1000)
            time.sleep(1.05)
    process.kill()
    process.wait()
    os.close(screen)
    assert b"waiting for a vehicle" in shown and b"15.6 V  5.0 A" in shown and not set(b"{\n") & set(shown)


def test_a_low_cell_is_named_on_the_ground():
    follower, link = Follower("lipo", OPTIONS), common.MAVLink(None, 1, 1)
    cells_mv = [4190, 4200, 3860, 4190] + [65535] * 6
    status = link.battery_status_encode(0, 0, 0, 2500, cells_mv, 10, -1, -1, -1)
    lines = [line for second in range(5) for line in follower.feed(status.pack(link), second)]
    assert sum("cell 3 rests at 3.86 V" in line.get("message", "") for line in lines) == 1
    texts = [it.text for it in advised([(0, lines[-1])]) if it.get_msgId() == 253]
    assert lines[-1]["low_cell"] == 3 and len(texts) == 1 and "cell 3 is far below" in texts[0]
