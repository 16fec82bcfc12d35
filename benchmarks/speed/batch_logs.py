"""Write the logs that `benchmarks.speed.commands` scores, into the current folder.

This runs as a process of its own. A child inherits its parent's peak memory, so the benchmark's process must stay
small.

    python -m benchmarks.speed.batch_logs {simulated,binary} COUNT
"""

import struct
import sys
from pathlib import Path

import numpy as np

import cellgauge
from benchmarks.paths import real_files
from cellgauge.data.autopilots import mavlink_frames
from cellgauge.files import write_bytes
from cellgauge.jobs.demo import flight_files
from cellgauge.simulation.flight import simulate_fleet

FLIGHTS_PER_PACK = 25


def write_simulated(count: int) -> None:
    """Write `count` simulated flights into `fleet`, and one flight of an hour at 2,500 Hz into `hour`."""
    hour = [cellgauge.simulate_flight(rate_hz=2500, hover_c=0.85)]
    files = flight_files(simulate_fleet(count), Path("fleet")) | flight_files(hour, Path("hour"))
    for path, content in files.items():
        write_bytes(path, content)


def redate_tlog(content: bytes, day: int) -> bytes:
    """Return a telemetry log with every time stamp moved `day` days later."""
    data = np.frombuffer(content, np.uint8).copy()
    frames = mavlink_frames.frames_in(content, mavlink_frames.STAMP_BYTES)[0]
    stamps_us = frames[:, mavlink_frames.STAMP_US] + day * 86400 * 10**6
    # Each stamp is a big-endian integer in the eight bytes before its frame.
    positions = frames[:, mavlink_frames.START, None] + np.arange(-8, 0)
    data[positions] = stamps_us.astype(">u8").view(np.uint8).reshape(-1, 8)
    return data.tobytes()


def redate_dataflash(content: bytes, day: int) -> bytes:
    """Return a DataFlash log whose only GPS message is a position fix `day` days after the start of GPS week 2100."""
    # The log's own GPS messages are renamed. A FMT message then declares type 250 as GPS, and one such message follows.
    declaration = struct.pack("<BB4s16s64s", 250, 22, b"GPS", b"QBHIf", b"TimeUS,Status,GWk,GMS,Spd")
    fix = struct.pack("<QBHIf", 1, 3, 2100 + day // 7, day % 7 * 86400000, 0)
    return content.replace(b"GPS\0", b"GPX\0") + b"\xa3\x95\x80" + declaration + b"\xa3\x95\xfa" + fix


def write_binary(count: int) -> None:
    """Write `count` copies of real autopilot logs into `binary`, with a folder for each pack.

    Each copy gets a date of its own, because the logbook counts identical logs as one flight.
    """
    sources = [
        (real_files("logs/ardupilot/log171.bin"), redate_dataflash),
        (real_files("logs/ardupilot/quiver_pt1_00000090.BIN"), redate_dataflash),
        (real_files("logs/tlog/dronekit_flight.tlog"), redate_tlog),
    ]
    for number in range(count):
        pack = number // FLIGHTS_PER_PACK
        source, redate = sources[pack % len(sources)]
        folder = Path(f"binary/pack{pack:02}")
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"flight{number}{source.suffix}").write_bytes(redate(source.read_bytes(), 2 * number))


if __name__ == "__main__":
    write = {"simulated": write_simulated, "binary": write_binary}[sys.argv[1]]
    write(int(sys.argv[2]))
