"""PX4 ULog, through pyulog."""

import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pyulog import ULog

from cellgauge._arrays import Floats
from cellgauge._jit import kernel
from cellgauge.data.autopilots.channels import held_at, is_blank, silenced
from cellgauge.data.dates import unix_date_s
from cellgauge.data.log import Log
from cellgauge.data.options import ReadOptions
from cellgauge.errors import CellgaugeError

_HEADER_BYTES = 16
_GPS = "vehicle_gps_position"


def read(path: Path, head: bytes, options: ReadOptions) -> list[Log]:
    with silenced(), path.open("rb") as file:
        try:
            ulog = ULog(file, ["battery_status", "vehicle_local_position", _GPS], disable_str_exceptions=True)
        except (struct.error, TypeError):
            raise CellgaugeError("the ULog header is cut off or damaged, so no message can be read.") from None
    batteries = [topic for topic in ulog.data_list if topic.name == "battery_status"]
    if not batteries:
        raise CellgaugeError("no battery messages (battery_status) in this ULog.")
    warnings = []
    if ulog.file_corruption or not _ends_whole(np.fromfile(path, np.uint8)):
        warnings.append("the file is cut off or damaged; all that is readable was read")
    if _has_invalid_text(head):
        warnings.append("the header holds invalid text, which was skipped")
    motion = next((topic.data for topic in ulog.data_list if topic.name == "vehicle_local_position"), None)
    fixes_us = next((topic.data.get("time_utc_usec", ()) for topic in ulog.data_list if topic.name == _GPS), ())
    recorded_s = next(filter(None, (unix_date_s(stamp / 1e6) for stamp in fixes_us)), None)
    logs = [_battery(topic, ulog.initial_parameters, motion) for topic in batteries]
    if all(is_blank(log.current_a) for log in logs):
        throttle = _throttle(path)
        logs = [replace(log, throttle=held_at(log.time_s, *throttle)) for log in logs]
    return [replace(log.warned(*warnings), recorded_s=recorded_s) for log in logs]


def _throttle(path: Path) -> tuple[Floats, Floats]:
    """Its times and values, from the topic of new firmware or of old."""
    with silenced(), path.open("rb") as file:
        topics = ULog(file, ["vehicle_thrust_setpoint", "actuator_controls_0"], disable_str_exceptions=True).data_list
    for fields in (topic.data for topic in topics):
        if parts := [values for name, values in fields.items() if name.startswith("xyz[") or name == "control[3]"]:
            return fields["timestamp"] / 1e6, np.linalg.norm(parts, axis=0)
    return np.empty(0), np.empty(0)


@kernel
def _ends_whole(content: Any) -> bool:
    at = _HEADER_BYTES
    while at + 3 <= len(content):
        at += 3 + int(content[at]) + 256 * int(content[at + 1])
    return bool(at == len(content))


def _has_invalid_text(head: bytes) -> bool:
    at = _HEADER_BYTES
    while at + 4 <= len(head) and head[at + 2] not in b"AD":
        end = at + 3 + int.from_bytes(head[at : at + 2], "little")
        is_text = head[at + 2 : at + 3] == b"I" and head[at + 4 : at + 8] == b"char"
        if is_text and end <= len(head) and "\ufffd" in head[at + 4 : end].decode(errors="replace"):
            return True
        at = end
    return False


def _battery(topic: Any, parameters: dict[str, Any], motion: dict[str, Floats] | None) -> Log:
    fields, number = topic.data, topic.multi_id + 1
    time_s = fields["timestamp"] / 1e6

    def setting(field: str, parameter: str) -> float:
        named = [parameters.get(f"BAT{number}_{parameter}", 0), parameters.get(f"BAT_{parameter}", 0) * (number == 1)]
        return float(next((value for value in (np.max(fields.get(field, 0)), *named) if value > 0), 0))

    def channel(name: str, scale: float = 1.0) -> Floats | None:
        return np.where(fields[name] == -1, np.nan, fields[name] * scale) if name in fields else None

    current_a = channel("current_a")
    cells_v = [values for name, values in fields.items() if name.startswith("voltage_cell_v")]
    speed = None if motion is None else held_at(time_s, motion["timestamp"] / 1e6, np.hypot(motion["vx"], motion["vy"]))
    return Log(
        time_s=time_s,
        voltage_v=fields["voltage_v"],
        current_a=np.full(len(time_s), np.nan) if current_a is None else current_a,
        temperature_c=fields.get("temperature"),
        speed_mps=speed,
        discharged_ah=channel("discharged_mah", 1e-3),
        autopilot_soc=channel("remaining"),
        cell_voltages_v=np.column_stack(cells_v) if cells_v else None,
        name=f"battery{number}",
        format="px4-ulog",
        cells=int(setting("cell_count", "N_CELLS")) or None,
        capacity_ah=setting("capacity", "CAPACITY") / 1000 or None,
    )
