"""Follows a MAVLink stream. It only listens, and waits out a lost link."""

import math
import re
import socket
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cellgauge.data.autopilots import mavlink_frames as wire
from cellgauge.data.autopilots.mavlink import BatterySample, Vehicle
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.features.stream import HIGHEST_CELL_V, SETTLE_S
from cellgauge.gauge.answers import Estimate, estimate_of
from cellgauge.gauge.candidates import blend, gauges_for, weights_of
from cellgauge.gauge.fault import Fault
from cellgauge.gauge.identify import Source, identify
from cellgauge.gauge.running import answer_of
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.memory import PackMemory
from cellgauge.model.memory_store import load_memory, save_memory
from cellgauge.serving.assess import ScoreOptions

SILENCE_S = 3.0
_POLL_S = 0.2
_SAVE_EVERY_S = 10.0
_BOOT_CLOCK_STALE_S = 2.0
_REBOOT_S = 60.0  # counted as a gap, so that the gauge looks for another pack
_OTHER_COUNT_SHARE, _LIKE_A = 0.05, 0.5  # a voltage that moves this much with no more load was not settled


class Link:
    """`udpin:HOST:PORT` listens; `tcp:HOST:PORT` and `serial:DEVICE:BAUD` connect, again and again."""

    def __init__(self, connection: str) -> None:
        found = re.fullmatch(r"(udpin|udp|tcp|serial):(.+):([0-9]{1,7})", connection)
        if not found or (found[1] != "serial" and int(found[3]) > 65535):
            raise CellgaugeError(f"{connection!r} is not udpin:HOST:PORT, tcp:HOST:PORT or serial:DEVICE:BAUD.")
        self._kind, self._place, self._number = found[1], found[2], int(found[3])
        self._port: Any = None
        if self._kind.startswith("udp"):
            try:
                self._port = self._open()
            except OSError as error:
                raise CellgaugeError(f"{connection}: cannot listen there ({error.strerror or error}).") from None

    def _open(self) -> Any:
        if self._kind == "serial":
            try:
                import serial
            except ImportError:
                raise CellgaugeError(
                    "a serial link needs pyserial. Install cellgauge with its `serial` extra."
                ) from None
            return serial.Serial(self._place, self._number, timeout=_POLL_S)
        if self._kind == "tcp":
            port = socket.create_connection((self._place, self._number), timeout=1)
        else:
            port = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
            try:
                port.bind((self._place, self._number))
            except OSError:
                port.close()
                raise
        port.settimeout(_POLL_S)
        return port

    def receive(self, quiet_s: float) -> bytes:
        """What has arrived, or nothing after a short wait."""
        try:
            self._port = self._port or self._open()
            if self._kind == "serial":
                return bytes(self._port.read(self._port.in_waiting or 1))
            if (content := self._port.recv(65536)) or self._kind != "tcp":
                return bytes(content)
        except TimeoutError:
            if self._kind != "tcp" or quiet_s % (3 * SILENCE_S) < 3 * SILENCE_S - 2 * _POLL_S:
                return b""  # a TCP peer that stays silent for long may have vanished without a word
        except OSError:
            pass
        self.close()
        time.sleep(_POLL_S)
        return b""

    def close(self) -> None:
        if self._port:
            self._port.close()
        self._port = None


class _Clock:
    """The autopilot's time while it tells it, since radio delays vary; else this computer's."""

    def __init__(self) -> None:
        self._time_s, self._boot_s, self._heard_s = 0.0, math.nan, math.nan

    def hear(self, boot_s: float, wall_s: float) -> None:
        step_s = boot_s - self._boot_s
        if step_s < -SILENCE_S:
            self._time_s += max(wall_s - self._heard_s, _REBOOT_S)
        elif step_s < 0:
            return
        elif step_s >= 0:
            self._time_s += step_s
        elif not math.isnan(self._heard_s):
            self._time_s += wall_s - self._heard_s
        self._boot_s, self._heard_s = boot_s, wall_s

    def now_s(self, wall_s: float) -> float:
        if math.isnan(self._heard_s):
            self._heard_s = wall_s
        since_s = wall_s - self._heard_s
        return self._time_s + (since_s if since_s > _BOOT_CLOCK_STALE_S or math.isnan(self._boot_s) else 0.0)


class _Gauges:
    """One for each candidate, where no chemistry was named. `model` and `gauge` are the likeliest so far."""

    def __init__(self, models: list[GaugeModel], options: ScoreOptions, memory: PackMemory | None) -> None:
        self._models, self._gauges = models, gauges_for(models, options.reserve, options.speed_mps, memory)
        self.model, self.gauge = models[0], self._gauges[0]

    def step(self, *sample: Any) -> Estimate:
        estimates = [gauge.step(*sample) for gauge in self._gauges]
        heard = [k for k, estimate in enumerate(estimates) if estimate.fault != Fault.NO_READING]
        if len(estimates) == 1 or not heard:
            return estimates[0]
        models, answers = [self._models[k] for k in heard], np.stack([answer_of(self._gauges[k]) for k in heard])
        best = heard[int(weights_of(models, answers["surprise"]).argmax())]
        self.model, self.gauge = self._models[best], self._gauges[best]
        return estimate_of(blend(models, answers)[0])


@dataclass
class _Battery:
    gauges: _Gauges
    since_s: float
    first_v: float
    first_a: float
    fault: Fault = Fault.NONE
    is_warned: bool = False  # of having no current


class Follower:
    """Turns bytes into estimates: a gauge for each battery of each vehicle, and a line a second from each."""

    def __init__(self, source: Source, options: ScoreOptions, memory_path: Path | None = None) -> None:
        if not (isinstance(source, GaugeModel) or options.pack.capacity_ah):
            raise CellgaugeError("a live stream cannot tell its capacity in advance. Give --capacity-ah.")
        self._source, self._options = source, options
        self._unused = b""
        self._vehicles: dict[int, Vehicle] = {}
        self._clocks: dict[int, _Clock] = {}
        self._batteries: dict[tuple[int, int], _Battery] = {}
        self._said: dict[tuple[int, int], object] = {}
        self._memory_path, self._saved_s = memory_path, -math.inf
        self._memory = load_memory(memory_path) if memory_path and memory_path.exists() else None
        self._remembered: _Gauges | None = None

    def save_memory(self) -> None:
        if self._memory_path and self._remembered and (memory := self._remembered.gauge.memory()).flights:
            save_memory(memory, self._memory_path)

    def keep_memory(self, wall_s: float) -> Iterator[dict[str, Any]]:
        """Every few seconds, since a companion computer ends by losing power. A full disk stops nothing."""
        if wall_s - self._saved_s >= _SAVE_EVERY_S:
            self._saved_s = wall_s
            try:
                self.save_memory()
            except CellgaugeError as error:
                yield {"status": "warning", "message": str(error)}

    def _new_gauges(self, models: list[GaugeModel]) -> _Gauges:
        """The memory is of the first battery heard that has its cell count."""
        is_remembered = not self._remembered and (not self._memory or self._memory.cells == models[0].cells)
        gauges = _Gauges(models, self._options, self._memory if is_remembered else None)
        self._remembered = gauges if is_remembered else self._remembered
        return gauges

    def feed(self, content: bytes, wall_s: float) -> Iterator[dict[str, Any]]:
        frames, used, _ = wire.frames_in(content := self._unused + content)
        self._unused = content[used:]
        for message in wire.messages_in(content, frames):
            clock = self._clocks.setdefault(message.system, _Clock())
            vehicle = self._vehicles.setdefault(message.system, Vehicle(message.system))
            if message.kind in wire.CLOCKS and vehicle.is_autopilot(message.component):
                clock.hear(message.fields[0], wall_s)
            if (sample := vehicle.decode(message, clock.now_s(wall_s))) and sample.voltage_v > 1:
                time_s, key = clock.now_s(wall_s), (sample.system, sample.battery)
                line = self._estimate(key, time_s, sample)
                if self._said.get(key) != (mark := line.get("message", int(time_s))):
                    self._said[key] = mark
                    yield {"system": sample.system, "battery": sample.battery} | line

    def _needs_sizing(self, key: tuple[int, int], time_s: float, sample: BatterySample) -> bool:
        """The first voltage may have been a plug's going in, and a later pack may be of another size."""
        battery = self._batteries.get(key)
        if battery is None or battery.fault in (Fault.CELLS, Fault.NO_READING):
            return True
        has_moved = abs(sample.voltage_v / battery.first_v - 1) > _OTHER_COUNT_SHARE
        is_no_load = (
            sample.voltage_v > battery.first_v
            if math.isnan(sample.current_a)
            else sample.current_a <= battery.first_a + _LIKE_A
        )
        return time_s - battery.since_s <= SETTLE_S and has_moved and is_no_load

    def _size(self, key: tuple[int, int], time_s: float, first: Log) -> tuple[str, ...]:
        """Starts a gauge, unless the one in use has these cells. Returns warnings."""
        sizing, before = identify(self._source, first, self._options.pack), self._batteries.get(key)
        if before and before.gauges.model.cells == sizing.model.cells:
            return ()
        if before and before.gauges is self._remembered and not before.gauges.gauge.memory().flights:
            self._remembered = None
        gauges = self._new_gauges([sizing.model, *sizing.rivals])
        self._batteries[key] = _Battery(gauges, time_s, first.voltage_v[0], first.current_a[0])
        if self._memory and not self._remembered:
            return (f"{self._memory_path} is not of {sizing.model.cells} cells; not used.",)
        return (f"the voltage is that of {sizing.model.cells} cells; started again.",) if before else ()

    def _estimate(self, key: tuple[int, int], time_s: float, sample: BatterySample) -> dict[str, Any]:
        cells_v = sample.cell_voltages_v
        cells = len(cells_v) if len(cells_v) > 1 and max(cells_v) < HIGHEST_CELL_V else None
        refusal = "the readings are impossible for this pack."
        if self._needs_sizing(key, time_s, sample):
            first = Log(np.zeros(1), np.array([sample.voltage_v]), np.array([sample.current_a]), cells=cells)
            first = first.without_current() if math.isnan(sample.current_a) else first
            try:
                for message in self._size(key, time_s, first):
                    return {"status": "warning", "message": message}
            except CellgaugeError as error:
                refusal = str(error)
        if not (battery := self._batteries.get(key)):
            return {"status": "error", "message": refusal}
        estimate = battery.gauges.step(
            time_s,
            sample.voltage_v,
            sample.current_a,
            sample.temperature_c,
            sample.speed_mps,
            cells_v if cells else None,
            sample.throttle,
        )
        battery.fault = estimate.fault
        if estimate.fault == Fault.NO_READING:
            return {"status": "error", "message": refusal, "fault": int(estimate.fault)}
        if estimate.fault == Fault.NO_CURRENT and not battery.is_warned and time_s - battery.since_s > SETTLE_S:
            battery.is_warned = True
            return {"status": "warning", "message": "the autopilot reports no current, so all rests on the voltage."}
        readings = {name: getattr(sample, name) for name in ("voltage_v", "current_a", "autopilot_soc")}
        values = {"time_s": time_s, **estimate._asdict(), **readings} | estimate.by_name()
        return (
            {"status": "ok"}
            | {
                name: value if isinstance(value, int) else round(value, 5) if math.isfinite(value) else None
                for name, value in values.items()
            }
            | {"chemistry": battery.gauges.model.chemistry}
        )


def follow(link: Link, follower: Follower, duration_s: float | None = None) -> Iterator[dict[str, Any]]:
    """Estimates as they come, and a line whenever the link is lost or found."""
    started_s = heard_s = time.monotonic()
    is_lost = False
    while duration_s is None or time.monotonic() - started_s < duration_s:
        content = link.receive(time.monotonic() - heard_s)
        if content:
            heard_s = time.monotonic()
        if is_lost != (time.monotonic() - heard_s > SILENCE_S):
            is_lost = not is_lost
            yield {"status": "link lost" if is_lost else "link found"}
        yield from follower.feed(content, heard_s)
        yield from follower.keep_memory(time.monotonic())
