"""Measure how fast autopilot logs are read, against pymavlink and pyulog reading the same messages.

The data are the real DataFlash, telemetry and ULog files in the folder of real files.

    python -m benchmarks.speed.reading
"""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from pymavlink import DFReader, mavutil
from pyulog import ULog

import cellgauge
from benchmarks.output import Verdict
from benchmarks.paths import real_files
from benchmarks.speed.timing import best_time_s

DATAFLASH = ["BAT", "CURR", "BCL", "GPS", "PARM"]
MAVLINK = ["SYS_STATUS", "BATTERY_STATUS", "VFR_HUD", "PARAM_VALUE", "SYSTEM_TIME", "GLOBAL_POSITION_INT", "ATTITUDE"]
ULOG = ["battery_status", "vehicle_local_position", "vehicle_gps_position"]
TURNS = 5
SMALL_FILE_BYTES = 20e6


def _read_to_the_end(reader: Any, messages: list[str]) -> None:
    while reader.recv_match(type=messages):
        pass
    reader.close()


# Each folder of logs has a library's reader, and a target for how many times as fast cellgauge should be.
LIBRARIES = {
    "ardupilot": (lambda path: _read_to_the_end(DFReader.DFReader_binary(path), DATAFLASH), 5),
    "tlog": (lambda path: _read_to_the_end(mavutil.mavlink_connection(path), MAVLINK), 5),
    "px4": (lambda path: ULog(path, ULOG), 0.9),
}


def against_the_libraries(verdict: Verdict) -> None:
    """Show how many times as fast as the format's library each log is read. cellgauge's time includes the cleaning."""
    for folder, (read_with_library, least) in LIBRARIES.items():
        for path in sorted((real_files("logs") / folder).iterdir()):
            ours = partial(cellgauge.read_logs, str(path))
            theirs = partial(read_with_library, str(path))
            turns = [(best_time_s(ours), best_time_s(theirs, 1)) for _ in range(TURNS)]
            ours_s, theirs_s = map(min, zip(*turns, strict=True))
            name = f"{path.name} ({path.stat().st_size / ours_s / 1e6:.0f} MB/s)"
            verdict.show(f"{name}: times as fast", theirs_s / ours_s, least=least)


def ten_times_the_size(verdict: Verdict) -> None:
    """Show how the time grows from 20 to 200 MB. Each file repeats one real log, so it is read as many flights."""
    for name in ("ardupilot/quiver_pt1_00000090.BIN", "tlog/dronekit_flight.tlog"):
        content = (real_files("logs") / name).read_bytes()
        copies = round(SMALL_FILE_BYTES / len(content))
        times_s = []
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "log")
            for count in (copies, 10 * copies):
                path.write_bytes(content * count)
                times_s.append(best_time_s(partial(cellgauge.read_logs, path)))
        small_s, large_s = times_s
        verdict.show(f"{Path(name).suffix}, about 200 MB: s", large_s)
        verdict.show(f"{Path(name).suffix}: time for ten times the size", large_s / small_s, most=12)


def main() -> None:
    """Run both measurements."""
    verdict = Verdict()
    against_the_libraries(verdict)
    ten_times_the_size(verdict)
    verdict.exit()


if __name__ == "__main__":
    main()
