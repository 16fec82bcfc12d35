"""Runs the script in a 32-bit Lua on an emulated Cortex-M4F, against stand-ins for the autopilot."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import numpy as np

from cellgauge._arrays import Floats, Integers, Mask
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.export import verify
from cellgauge.export.ardupilot.package import lua_literal

INSTRUCTIONS = 10_000  # the default of SCR_VM_I_COUNT
HEAP_BYTES = 150 << 10  # three quarters of an H7's SCR_HEAP_SIZE
LUA_SOURCE = "CELLGAUGE_LUA_SOURCE"
_FLAGS = ("-DLUA_32BITS", "-w", "-Os", "-flto")  # QEMU runs compact code twice as fast
_UNUSED = {"lua.c", "luac.c", "linit.c", "loslib.c", "loadlib.c", "ldblib.c", "lcorolib.c", "lbitlib.c"}
# The autopilot that the harness plays.
_SETUP = {
    "heap_bytes": HEAP_BYTES,
    "instructions": INSTRUCTIONS,
    "boot_ms": 0,
    "version": (4, 6, 2),
    "vehicle_type": 2,  # Copter
    "flight_mode": 5,  # Loiter
    "height_m": 10,
    "monitors": 2,
    "has_driver": True,  # the spare monitor, which gets one only at boot
    "spare_v": 0,
    "battery_reset_ms": 2**31 - 1,  # when a ground station resets the batteries
}


@dataclass(frozen=True)
class Run:
    """Times are in seconds from the log's start."""

    read_s: Floats  # when the script read the battery
    read_samples: Integers  # and which sample it got
    logged: Floats  # rows of the time and the values of its log message
    texts: list[tuple[float, int, str]]  # with the severity
    monitor: Floats  # its healthy reports: the time, its index, the consumed mAh, the percentage, and 1 if defused
    error: str | None  # that ended the script
    calls: int
    mean_instructions: float
    worst_instructions: int
    held_bytes: int  # after a collection
    writes: list[tuple[float, str]]  # with the file's path


def lua_sources() -> list[Path]:
    folder = Path(os.environ.get(LUA_SOURCE, ""))
    folder = folder / "src" if (folder / "src").is_dir() else folder
    if not (folder / "lua.h").is_file() or 'MINOR\t"3"' not in (folder / "lua.h").read_text("latin-1"):
        raise CellgaugeError(
            f"set {LUA_SOURCE} to a folder with the source of Lua 5.3, from lua.org or `apt-get source lua5.3`. "
            "An installed Lua will not do, since the autopilot's has 32-bit numbers."
        )
    return sorted(path for path in folder.glob("*.[ch]") if path.name not in _UNUSED)


def _flight_rows(log: Log, is_armed: Mask | None, distance_m: Floats | None) -> tuple[Integers, bytes, int]:
    """Each sample's milliseconds, the file, and its count of cells."""
    stamps_ms = np.round(1000 * (log.time_s - log.time_s[0])).astype("<i4")
    channels = log.voltage_v, log.measured_a(), log.temperature_c, log.throttle, is_armed, distance_m
    cells_v = np.empty((len(log), 0)) if log.cell_voltages_v is None else log.cell_voltages_v
    values = np.column_stack([*(np.full(len(log), np.nan) if it is None else it for it in channels), cells_v])
    return stamps_ms, np.column_stack([stamps_ms, values.astype("<f4").view("<i4")]).tobytes(), cells_v.shape[1]


def run_script(
    card: Path,
    log: Log,
    parameters: Mapping[str, float],
    *,
    is_armed: Mask | None = None,
    distance_m: Floats | None = None,
    **setup: int | tuple[int, ...],
) -> Run:
    """`card` holds the script, and takes the harness. `setup` changes any of `_SETUP`, or gives a `taken_key`."""
    stamps_ms, flight, cells = _flight_rows(log, is_armed, distance_m)
    verify.copy_harness(card)
    for source in (*lua_sources(), *files(__package__).joinpath("harness").iterdir()):
        (card / source.name).write_bytes(source.read_bytes())
    (card / "flight.bin").write_bytes(flight)
    settings = _SETUP | {"cells": cells} | setup
    (card / "setup.lua").write_text(f"return {lua_literal(settings | {'parameters': dict(parameters)})}")
    sources = ["host.c", *(it.name for it in lua_sources() if it.suffix == ".c")]
    printed = verify.run_program(sources, "cortex-m4f", card, _FLAGS, is_timed=False)
    lines = [line.split("\t") for line in printed.splitlines()]

    def table(kind: str, width: int) -> Floats:
        rows = np.array([line[1:] for line in lines if line[0] == kind], float).reshape(-1, 1 + width)
        return np.column_stack([rows[:, 0] / 1000, rows[:, 1:]])

    reads, (_, calls, total, worst, held) = table("read", 1), table("cost", 4)[0]
    return Run(
        read_s=reads[:, 0],
        read_samples=np.searchsorted(stamps_ms, reads[:, 1], "right") - 1,
        logged=table("log", 9),
        texts=[(int(line[1]) / 1000, int(line[2]), line[3]) for line in lines if line[0] == "text"],
        monitor=table("monitor", 4),
        error=next((line[2] for line in lines if line[0] == "error"), None),
        calls=int(calls),
        mean_instructions=float(total / max(calls, 1)),
        worst_instructions=int(worst),
        held_bytes=int(held),
        writes=[(int(line[1]) / 1000, line[2]) for line in lines if line[0] == "write"],
    )
