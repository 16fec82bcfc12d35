"""MAVLink telemetry logs: packets, each after the ground station's time in microseconds."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import common

from cellgauge._arrays import Floats
from cellgauge.data.autopilots.channels import ardupilot_capacity_ah, ardupilot_cells
from cellgauge.data.autopilots.mavlink import BatteryDecoder, BatterySample
from cellgauge.data.dates import unix_date_s
from cellgauge.data.log import Log
from cellgauge.data.options import ReadOptions
from cellgauge.errors import CellgaugeError

_STAMP_BYTES = 8
_NAMES = ("SYS_STATUS", "BATTERY_STATUS", "VFR_HUD", "PARAM_VALUE", "SYSTEM_TIME", "GLOBAL_POSITION_INT", "ATTITUDE")
_WANTED = {getattr(common, f"MAVLINK_MSG_ID_{name}") for name in _NAMES}
_CLOCK_JUMP_S = 10.0
_MOST_CELLS = 14


def packets(content: bytes, warnings: set[str]) -> Iterator[tuple[float, int, bytes]]:
    """Time, message id and bytes of each packet. Framing alone is far quicker than decoding them all."""
    at = _STAMP_BYTES
    while at + 8 <= len(content):
        if content[at] not in (0xFE, 0xFD) or content[at - _STAMP_BYTES] != 0:
            warnings.add("the file has damaged stretches; all that is readable was read")
            at += 1
            continue
        if content[at] == 0xFE:
            end, message_id = at + 8 + content[at + 1], content[at + 5]
        else:
            end = at + 12 + content[at + 1] + 13 * (content[at + 2] & 1)
            message_id = int.from_bytes(content[at + 7 : at + 10], "little")
        if end <= len(content):
            yield int.from_bytes(content[at - _STAMP_BYTES : at]) / 1e6, message_id, content[at:end]
        at = end + _STAMP_BYTES
    if at != len(content) + _STAMP_BYTES:
        warnings.add("the file is cut off; all that is readable was read")


def read(path: Path, head: bytes, options: ReadOptions) -> list[Log]:
    link, decoder = common.MAVLink(None), BatteryDecoder()
    warnings: set[str] = set()
    clocks: dict[int, list[tuple[float, float]]] = defaultdict(list)
    batteries: dict[tuple[int, int], list[tuple[int, BatterySample]]] = defaultdict(list)
    for wall_s, message_id, packet in packets(path.read_bytes(), warnings):
        if message_id not in _WANTED:
            continue
        try:
            message: Any = link.decode(bytearray(packet))
        except common.MAVError:
            warnings.add("packets with a wrong checksum were dropped")
            continue
        clock = clocks[message.get_srcSystem()]
        from_autopilot = message.get_srcComponent() <= 1
        clock.append((wall_s, getattr(message, "time_boot_ms", np.nan) / 1000 if from_autopilot else np.nan))
        if sample := decoder.decode(message):
            batteries[sample.system, sample.battery].append((len(clock) - 1, sample))
    if not batteries:
        raise CellgaugeError("no battery messages (SYS_STATUS or BATTERY_STATUS) in this telemetry log.")
    several_vehicles = len({system for system, _ in batteries}) > 1
    logs = []
    for (system, battery), entries in sorted(batteries.items()):
        time_s, clock_warnings = _steady_clock(*np.array(clocks[system]).T)
        name = f"system{system}_" * several_vehicles + f"battery{battery + 1}"
        log = _battery(time_s[[index for index, _ in entries]], [sample for _, sample in entries], name, decoder)
        # The last stamp, since a ground station may set its clock only after it has started.
        recorded_s = unix_date_s(clocks[system][-1][0] - time_s[-1])
        logs.append(replace(log.warned(*sorted(warnings), *clock_warnings), recorded_s=recorded_s))
    return logs


def _steady_clock(wall_s: Floats, boot_s: Floats) -> tuple[Floats, list[str]]:
    """Undo jumps of the ground station's clock, which the autopilot's own clock reveals."""
    steps_s, stamped = np.diff(wall_s, prepend=wall_s[0]), np.flatnonzero(np.isfinite(boot_s))
    flown_s = np.diff(boot_s[stamped])
    excess_s = np.diff(wall_s[stamped]) - flown_s
    jumps_s = []
    for n in np.flatnonzero((np.abs(excess_s) > _CLOCK_JUMP_S) & (flown_s > -1)):
        between = steps_s[stamped[n] + 1 : stamped[n + 1] + 1]
        if np.abs(between).max() > np.abs(excess_s[n]) / 2:
            between[np.argmax(np.abs(between))] -= excess_s[n]
            jumps_s.append(f"{excess_s[n]:+.0f} s")
    told = [f"the clock jumps by {', '.join(jumps_s[:8])}; repaired from the autopilot's clock"] if jumps_s else []
    return np.cumsum(steps_s), told


def _battery(time_s: Floats, samples: list[BatterySample], name: str, decoder: BatteryDecoder) -> Log:
    channels = dict(zip(BatterySample._fields[2:-1], np.array([sample[2:-1] for sample in samples]).T, strict=True))
    cells_v = np.array([(*sample.cell_voltages_v, *[0.0] * _MOST_CELLS)[:_MOST_CELLS] for sample in samples])
    parameters, battery = decoder.parameters[samples[0].system], samples[0].battery
    capacity_ah, warnings = ardupilot_capacity_ah(parameters, battery)
    return Log(
        time_s=time_s,
        **channels,
        cell_voltages_v=cells_v,
        name=name,
        format="mavlink-tlog",
        cells=None if battery else ardupilot_cells(parameters),
        capacity_ah=capacity_ah,
        warnings=warnings,
    )
