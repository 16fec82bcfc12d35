import json
import os
import socket
import subprocess
import sys
import threading
import time
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from pymavlink.dialects.v20 import common

import cellgauge
from cellgauge.analysis.assess import ScoreOptions
from cellgauge.analysis.identify import PackOptions
from cellgauge.fleet.live_memory import LiveMemory
from cellgauge.serving.live.follower import Follower
from cellgauge.serving.live.link import Link
from cellgauge.serving.live.loop import follow
from tests import native_logs
from tests.support import FIXTURES, ROOT, collapse, cutoff_s, delivered_ah, free_port


def test_a_replayed_tlog_is_followed_through_a_lost_link(model, flight):
    log = flight[0].select(slice(0, 3000, 5))
    heard = log.select((log.time_s < 100) | (log.time_s > 150))
    Path("flight.tlog").write_bytes(native_logs.tlog(heard))
    replay, port = [packet for _, sent in native_logs.mavlink_packets(heard) for packet in sent], free_port()
    command = [
        sys.executable,
        "-m",
        "cellgauge",
        "live",
        FIXTURES / "v1/anfis",
        f"udpin:127.0.0.1:{port}",
        "--duration-s",
        "200",
    ]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | {"PYTHONPATH": str(ROOT)})
    lines = []

    def read_until(status):
        while not lines or lines[-1]["status"] != status:
            lines.append(json.loads(process.stdout.readline()))

    try:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as radio:
            read_until("listening")
            for part in (replay[:400], [b"\xfd\x00 noise", *replay[400:]]):
                for start in range(0, len(part), 20):
                    radio.sendto(b"".join(part[start : start + 20]), ("127.0.0.1", port))
                read_until("ok")
                read_until("link lost")
            radio.setblocking(False)
            with pytest.raises(BlockingIOError):  # Without --advise, nothing is sent back.
                radio.recv(1)
    finally:
        process.kill()
        process.communicate()
    estimates = [line for line in lines if line["status"] == "ok"]
    expected = cellgauge.score(model, cellgauge.read_log("flight.tlog"))
    assert "link found" in [line["status"] for line in lines] and len(estimates) == pytest.approx(250, abs=2)
    assert estimates[-1]["soc"] == pytest.approx(expected.soc[-1], abs=0.003)
    assert estimates[-1]["soc"] == pytest.approx(flight[1][2995], abs=0.03)


def test_a_tcp_peer_that_goes_away_is_found_again(model, flight):
    stream = [b"".join(sent) for _, sent in native_logs.mavlink_packets(flight[0].select(slice(0, 400, 10)))]
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            for part in (stream[:20], stream[20:]):
                with server.accept()[0] as peer:
                    peer.sendall(b"".join(part))
                    time.sleep(0.1)

        threading.Thread(target=serve, daemon=True).start()
        link, times_s = Link(f"tcp:127.0.0.1:{server.getsockname()[1]}"), []
        for line in follow(link, Follower(model, ScoreOptions()), duration_s=100):
            times_s += [line["time_s"]] if "time_s" in line else []
            if len(times_s) == 40:
                break
        link.close()
    np.testing.assert_allclose(times_s, np.arange(40))


@pytest.mark.parametrize("connection", ["udpout:127.0.0.1:14550", "flight.tlog", "tcp:127.0.0.1:99999"])
def test_only_listening_connections_are_taken(connection):
    with pytest.raises(cellgauge.CellgaugeError, match="is not udpin"):
        Link(connection)


def test_a_serial_link_and_a_reboot_with_a_fresh_pack(flight):
    pytest.importorskip("serial")
    autopilot, port = os.openpty()
    link = Link(f"serial:{os.ttyname(port)}:57600")
    link.receive()
    for log in (flight[0], cellgauge.simulate_flight().log):
        for _, sent in native_logs.mavlink_packets(log.select(slice(0, 100, 10))):
            os.write(autopilot, b"".join(sent))
    lines = follow(link, Follower("lipo", ScoreOptions(pack=PackOptions(capacity_ah=2.2))), duration_s=100)
    socs = [line["soc"] for line in islice((line for line in lines if "soc" in line), 20)]
    link.close()
    os.close(autopilot)
    os.close(port)
    assert (socs[9], socs[19]) == pytest.approx((0.8, 1.0), abs=0.04)


def test_live_warns_and_keeps_the_packs_memory(model):
    log, memories = collapse(0.65), []
    for _ in range(2):
        follower = Follower(model, ScoreOptions(), LiveMemory(Path("pack.json")))
        lines = [
            line for time_s, sent in native_logs.mavlink_packets(log) for line in follower.feed(b"".join(sent), time_s)
        ]
        assert not list(follower.keep_memory(0))
        memories.append(cellgauge.load_memory("pack.json"))
    assert [it.flights for it in memories] == [1, 2] and memories[1].usable_ah == pytest.approx(
        delivered_ah(log), rel=0.03
    )
    assert lines[100]["empty_s"] == pytest.approx(cutoff_s(log) - 100, rel=0.1) and lines[-45]["safe_s"] < 60
    assert list(lines[0])[-15:-9] == ["usable_soc", "empty_s", "safe_s", "fault", "chemistry", "low_cell"]


def followed(log, **pack):
    follower = Follower("lipo", ScoreOptions(pack=PackOptions(capacity_ah=2.2, **pack)))
    return [line for time_s, sent in native_logs.mavlink_packets(log) for line in follower.feed(b"".join(sent), time_s)]


@pytest.mark.parametrize("first_samples", [1, 10])
@pytest.mark.parametrize("factor", [0.5, 0.72])
def test_a_cell_count_from_a_wrong_first_voltage_is_mended(factor, first_samples):
    log, soc = cellgauge.simulate_flight(rate_hz=2, final_soc=0.7)
    voltage_v = np.where(np.arange(len(log)) < first_samples, factor, 1) * log.voltage_v
    lines = followed(cellgauge.Log(log.time_s, voltage_v, log.current_a))
    assert any("4 cells; started again" in line.get("message", "") for line in lines)
    assert lines[-1]["fault"] == 0 and lines[-1]["soc"] == pytest.approx(soc[-1], abs=0.04)


def test_impossible_voltages_are_an_error_and_not_a_frozen_answer():
    log = cellgauge.simulate_flight(rate_hz=2, final_soc=0.7).log
    lines = followed(
        cellgauge.Log(log.time_s, np.where(log.time_s > 60, 1.5, 1) * log.voltage_v, log.current_a), cells=4
    )
    assert lines[-1]["status"] == "error" and lines[-1]["fault"] == cellgauge.Fault.NO_READING
    assert "--cells" in lines[-1]["message"] and max(line.get("time_s", 0) for line in lines) < 66


class ListedMemory:
    """A memory store that keeps what it is given in lists."""

    def __init__(self, initial=None, error=None):
        self.path = Path("pack.json")
        self.initial = initial
        self.warnings = []
        self.is_recording = True
        self.flights = []
        self.error = error

    def begin_flight(self, source, options, cells):
        self.flights.append([])

    def add_sample(self, time_s, sample):
        self.flights[-1].append(sample.battery)

    def save(self, memory, is_last):
        raise self.error


def two_packs(follower):
    """Feed three samples each of a 3-cell pack on the first monitor and a 4-cell pack on the second."""
    link = common.MAVLink(None, 1, 1)
    frames = [native_logs.battery_status(volts, 1.0, number).pack(link) for number, volts in enumerate((12.5, 16.7))]
    return [line for second in range(3) for line in follower.feed(b"".join(frames), second)]


def test_the_memory_goes_to_the_first_battery_with_its_cell_count():
    log = cellgauge.simulate_flight(rate_hz=2, final_soc=0.7).log
    store = ListedMemory(cellgauge.score(cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2), log).memory)
    lines = two_packs(Follower("lipo", ScoreOptions(pack=PackOptions(capacity_ah=2.2)), store))
    assert lines[0] == {
        "system": 1,
        "battery": 0,
        "status": "warning",
        "message": "pack.json is not of 3 cells; not used.",
    }
    assert store.flights == [[1, 1, 1]]


def test_a_memory_that_cannot_be_saved_is_a_warning_every_ten_seconds():
    store = ListedMemory(error=cellgauge.CellgaugeError("the disk is full."))
    follower = Follower("lipo", ScoreOptions(pack=PackOptions(capacity_ah=2.2)), store)
    two_packs(follower)
    warned = [(second, line["message"]) for second in range(25) for line in follower.keep_memory(second)]
    assert warned == [(0, "the disk is full."), (10, "the disk is full."), (20, "the disk is full.")]
