"""ArduPilot DataFlash logs, binary and text, through pymavlink."""

import os
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.data.autopilots.channels import ardupilot_capacity_ah, ardupilot_cells, held_at, is_blank, silenced
from cellgauge.data.dates import gps_date_s
from cellgauge.data.log import Log
from cellgauge.data.options import ReadOptions
from cellgauge.errors import CellgaugeError

_BATTERY_INSTANCES = {"BAT": 0, "CURR": 0, "BAT2": 1, "CUR2": 1}
_WANTED = {*_BATTERY_INSTANCES, "BCL", "GPS", "PARM"}
_CUT_OFF = "the file is cut off or damaged; all that is readable was read"
_TAIL_BYTES = 4096


def read(path: Path, head: bytes, options: ReadOptions) -> list[Log]:
    batteries: dict[int, list[list[float]]] = defaultdict(list)
    cells: dict[int, list[list[float]]] = defaultdict(list)
    speeds, parameters, recorded_s = [], {}, None
    warnings: list[str] = []
    is_binary = b"\xa3\x95" in head[:1024]
    for message in _messages(path, is_binary, _WANTED, warnings):
        kind, fields = message.get_type(), message.to_dict()
        instance = int(fields.get("Inst", fields.get("Instance", _BATTERY_INSTANCES.get(kind, 0))))
        time_s = _time_s(fields)
        if kind == "PARM":
            parameters[fields["Name"]] = fields["Value"]
        elif kind == "GPS":
            if fields.get("I", 0) == 0 and fields.get("Status", 0) >= 3:
                speeds.append([time_s, fields["Spd"]])
                week, week_ms = fields.get("GWk", fields.get("Week", 0)), fields.get("GMS", fields.get("TimeMS", 0))
                recorded_s = recorded_s or gps_date_s(week, week_ms)
        elif kind == "BCL":
            cells[instance].append([time_s, *(fields.get(f"V{n}", 0) / 1000 for n in range(1, 13))])
        else:
            # Old firmware logs centivolts and centiamperes in plain integers.
            scale = 0.01 if message.fmt.format[message.fmt.columns.index("Volt")] in "hH" else 1.0
            extras = (fields.get(name, np.nan) for name in ("Temp", "CurrTot", "RemPct"))
            batteries[instance].append([time_s, fields["Volt"] * scale, fields.get("Curr", np.nan) * scale, *extras])
    if not batteries:
        raise CellgaugeError("no battery messages (BAT or CURR) in this DataFlash log.")
    speed = np.array(speeds).reshape(-1, 2)
    lacks_current = all(is_blank([row[2] for row in rows]) for rows in batteries.values())
    throttle = _throttle(path, is_binary) if lacks_current else np.empty((0, 2))
    logs = []
    for instance, rows in sorted(batteries.items()):
        time_s, voltage_v, current_a, temperature_c, used_mah, percent = np.array(rows, float).T
        capacity_ah, capacity_warnings = ardupilot_capacity_ah(parameters, instance)
        cell_rows = np.array(cells[instance]).reshape(-1, 13)
        log = Log(
            time_s=time_s,
            voltage_v=voltage_v,
            current_a=current_a,
            temperature_c=temperature_c,
            speed_mps=held_at(time_s, speed[:, 0], speed[:, 1]),
            discharged_ah=used_mah / 1000,
            autopilot_soc=percent / 100,
            cell_voltages_v=held_at(time_s, cell_rows[:, 0], cell_rows[:, 1:]),
            name=f"battery{instance + 1}",
            format="ardupilot-dataflash",
            cells=None if instance else ardupilot_cells(parameters),
            capacity_ah=capacity_ah,
            recorded_s=recorded_s,
            throttle=held_at(time_s, throttle[:, 0], throttle[:, 1]),
        )
        logs.append(log.warned(*dict.fromkeys(warnings), *capacity_warnings))
    return logs


def _time_s(fields: dict[str, Any]) -> float:
    """An old GPS message keeps the week's time in TimeMS and the boot time in T."""
    return float(fields["TimeUS"] / 1e6 if "TimeUS" in fields else fields.get("T", fields.get("TimeMS", np.nan)) / 1e3)


def _throttle(path: Path, is_binary: bool) -> Floats:
    """Rows of time and throttle. A copter logs a fraction, a plane per cent, and an old copter per mille."""
    tunings = (message.to_dict() for message in _messages(path, is_binary, {"CTUN"}, []))
    rows = np.array([[_time_s(it), it.get("ThO", it.get("ThrOut", np.nan))] for it in tunings], float).reshape(-1, 2)
    most = np.nanmax(rows[:, 1], initial=0)
    return np.asarray(rows / [1, 1 if most <= 1 else 100 if most <= 100 else 1000])


def _messages(path: Path, binary: bool, kinds: set[str], warnings: list[str]) -> Iterator[Any]:
    # pymavlink's compiled indexer ends the whole process on some damaged files.
    os.environ.setdefault("PYMAVLINK_FAST_INDEX", "0")
    from pymavlink import DFReader

    with tempfile.TemporaryDirectory() as folder, silenced() as printed:
        if binary:
            reader = DFReader.DFReader_binary(str(path))
        else:
            reader = DFReader.DFReader_text(str(_tidy_text(path, Path(folder, "log"), kinds, warnings)))
        try:
            while (message := reader.recv_match(type=kinds)) is not None:
                yield message
            if binary and not _ends_whole(reader):
                warnings.append(_CUT_OFF)
        except (ValueError, IndexError, KeyError):
            warnings.append(_CUT_OFF)
        finally:
            reader.close()
    if "bad header" in printed.getvalue():
        warnings.append(_CUT_OFF)


def _ends_whole(reader: Any) -> bool:
    tail = bytes(reader.data_map[-_TAIL_BYTES:])
    start = tail.rfind(b"\xa3\x95", 0, len(tail) - 2)
    layout = reader.formats.get(tail[start + 2]) if start >= 0 else None
    return layout is None or start + layout.len <= len(tail)


def _tidy_text(path: Path, tidy: Path, kinds: set[str], warnings: list[str]) -> Path:
    """Keep the whole, wanted lines as ASCII: pymavlink stops at the first that is not."""
    wanted = tuple(f"{kind},".encode() for kind in (*kinds, "FMT"))
    with path.open("rb") as source, tidy.open("wb") as target:
        fields_of: dict[bytes, int] = {}
        for raw in source:
            line = raw.removeprefix(b"\xef\xbb\xbf")
            if "\ufffd" in line.decode(errors="replace"):
                warnings.append("the log holds invalid text, which was skipped")
            parts = [part.strip() for part in line.split(b",")] if line.startswith(wanted) and line.isascii() else []
            if parts and parts[0] == b"FMT" and len(parts) > 5:
                fields_of[parts[3]], parts = len(parts[4]), [*parts[:5], b",".join(parts[5:])]
            elif parts and (len(parts) - 1 != fields_of.get(parts[0]) or not parts[-1]):
                warnings.append(_CUT_OFF)
                continue
            target.write(b", ".join(parts) + b"\n" if parts else b"")
    return tidy
