"""Battery samples from MAVLink messages, for recorded and live streams alike."""

import math
from collections import defaultdict, deque
from typing import Any, NamedTuple

from cellgauge.data.autopilots.mavlink_frames import (
    BATTERY_INFO,
    BATTERY_STATUS,
    HEARTBEAT,
    NOT_AN_AUTOPILOT,
    PARAM_VALUE,
    SMART_BATTERY_INFO,
    SYS_STATUS,
    VFR_HUD,
    Message,
)
from cellgauge.data.autopilots.parameters import is_sag_compensated, sag_share
from cellgauge.data.serials import serial_of

_UNKNOWN_MV, _UNKNOWN_TEMPERATURE, _CLAMPED_CA = 65535, 32767, 32767
_VOLTAGE_TURN_V, _CURRENT_TURN_A = 65.536, 655.36  # 16 bits of millivolts, and of centiamperes
_LIKE_VOLTAGE, _SAME_VOLTAGE = 0.2, 0.02
_HEAVY_A = 100.0  # taken for granted unless the counter falls, since no pack charges at over 227 A unannounced
_COUNTER_S = 1.5  # the counter's rate is taken over this long, as a link delays its messages unevenly
_SILENT_S = 10.0
_MOST_AH, _ARMED = 1e4, 128
# Who may speak for a vehicle's battery; the lowest rank that has been heard does.
_AUTOPILOT, _SMART_BATTERY, _OTHER = range(3)
_SMART_BATTERIES = (180, 181)
_PAYLOADS = frozenset((68, *range(100, 106), 154, *range(171, 176), 190))  # a radio, cameras, gimbals, a planner
# Of MAV_TYPE: a ground station, a companion computer, a gimbal, ADS-B, a camera, a charger, FLARM, a servo, Remote ID.
_NO_VEHICLES = frozenset((6, 18, 26, 27, 30, 31, 32, 33, 34))
_PX4 = 12  # of MAV_AUTOPILOT
_UNKNOWN_CA = -1
_PX4_UNKNOWN_CA = -100  # PX4 keeps -1 A for an unknown current, and sends that times 100 like any other


class BatterySample(NamedTuple):
    system: int
    battery: int
    voltage_v: float
    current_a: float
    temperature_c: float
    speed_mps: float
    discharged_ah: float
    autopilot_soc: float
    throttle: float
    cell_voltages_v: tuple[float, ...]


def _known(value: int, scale: float) -> float:
    return math.nan if value == -1 else value * scale


class _Battery:
    """Undoes the 16-bit limits of its readings, by its last ones and its charge counter."""

    def __init__(self) -> None:
        self.voltage_v = self.current_a = self.temperature_c = self.discharged_ah = math.nan
        self.cells_v: tuple[float, ...] = ()
        self.reported_s = -math.inf  # by its own BATTERY_STATUS
        self.reports_current = False  # in that message
        self._counts: deque[tuple[float, float]] = deque()

    def count(self, time_s: float, discharged_ah: float) -> None:
        self.discharged_ah, counts = discharged_ah, self._counts
        counts.append((time_s, discharged_ah))
        while len(counts) > 2 and not 0 <= time_s - counts[1][0] < _COUNTER_S:
            counts.popleft()

    def _counted_a(self) -> float:
        (first_s, first_ah), (last_s, last_ah) = (self._counts[k] if self._counts else (0, 0) for k in (0, -1))
        return 3600 * (last_ah - first_ah) / (last_s - first_s) if last_s > first_s else math.nan

    def whole_voltage_v(self, wrapped_v: float) -> float:
        if not (wrapped_v and self.voltage_v - wrapped_v > _VOLTAGE_TURN_V / 2):
            return wrapped_v
        whole_v = wrapped_v + _VOLTAGE_TURN_V * round((self.voltage_v - wrapped_v) / _VOLTAGE_TURN_V)
        return whole_v if abs(whole_v / self.voltage_v - 1) < _LIKE_VOLTAGE else wrapped_v

    def _whole_current_a(self, voltage_v: float, centiamps: int) -> float:
        current_a = centiamps / 100
        if 0 <= centiamps < _CLAMPED_CA and not self.current_a > _CURRENT_TURN_A / 2:
            return current_a
        if centiamps == _UNKNOWN_CA:
            return math.nan
        counted_a = self._counted_a()
        if centiamps == _CLAMPED_CA:
            return counted_a if counted_a > current_a else current_a
        hints_a = [it for it in (self.current_a, counted_a) if not math.isnan(it)] or [0.0]
        likely_a = min(hints_a) if centiamps >= 0 else counted_a if counted_a < 0 else max(*hints_a, _HEAVY_A)
        whole_a = current_a + _CURRENT_TURN_A * max(round((likely_a - current_a) / _CURRENT_TURN_A), 0)
        # More load would have pulled the voltage down.
        is_relief = whole_a > self.current_a + _HEAVY_A / 2 and voltage_v > 1.005 * self.voltage_v
        return whole_a - _CURRENT_TURN_A if is_relief and whole_a > current_a else whole_a

    def hear(self, voltage_v: float, centiamps: int) -> None:
        self.voltage_v, self.current_a = voltage_v, self._whole_current_a(voltage_v, centiamps)


class Vehicle:
    """Follows one system's batteries.

    BATTERY_STATUS is each battery's own. SYS_STATUS is often sent more often, but does not say of which battery it
    is, and PX4 sends the lowest; so it is used only while the vehicle has one, and not if it lacks a current that
    BATTERY_STATUS has.
    """

    def __init__(self, system: int) -> None:
        self.parameters: dict[str, float] = {}
        self.serials: dict[int, list[tuple[float, str]]] = defaultdict(list)  # by battery, each with its time
        self.capacities_ah: dict[int, float] = {}  # as smart batteries state their own
        self.autopilot = 0  # MAV_AUTOPILOT
        self.is_armed: bool | None = None  # until its first heartbeat
        self._system, self._speed_mps, self._throttle = system, math.nan, math.nan
        self._batteries: dict[int, _Battery] = defaultdict(_Battery)
        self._reported: set[int] = set()
        self._speakers: dict[int | None, tuple[int, int]] = {}  # rank and component, by battery; None for SYS_STATUS
        self._summed_up: int | None = None  # the battery that SYS_STATUS is of
        self._summed_up_s = -math.inf

    def is_autopilot(self, component: int) -> bool:
        return component <= 1 or (_OTHER, component) == self._speakers.get(None)

    def is_own_heartbeat(self, message: Message) -> bool:
        """Return whether a message is the autopilot's heartbeat. A gimbal may send one under the same system id."""
        if message.kind != HEARTBEAT or not self.is_autopilot(message.component):
            return False
        return message.fields[0] not in _NO_VEHICLES and message.fields[1] != NOT_AN_AUTOPILOT

    def _centiamps(self, sent: int) -> int:
        """Return a current as MAVLink defines it. Until its first heartbeat, any vehicle may be a PX4."""
        may_be_px4 = self.autopilot == _PX4 or self.is_armed is None
        return _UNKNOWN_CA if sent == _PX4_UNKNOWN_CA and may_be_px4 else sent

    def _speaks(self, component: int, battery: int | None) -> bool:
        if component in _PAYLOADS:
            return False
        rank = _AUTOPILOT if component <= 1 else _SMART_BATTERY if component in _SMART_BATTERIES else _OTHER
        if rank == _OTHER and self._speakers.get(None, (rank, component)) != (rank, component) and battery == 0:
            return False
        best = self._speakers[battery] = min(self._speakers.get(battery, (rank, component)), (rank, component))
        return best == (rank, component) or rank == best[0] == _AUTOPILOT

    def foresee(self, message: Message) -> None:
        """A file tells in advance who will speak, and how high the voltage is."""
        if message.kind == SYS_STATUS:
            self._speaks(message.component, None)
        elif message.kind == BATTERY_STATUS and (number := self._number_of(message)) is not None:
            battery = self._batteries[number]
            if math.isnan(battery.voltage_v) and (slots_v := _slots_v(message.fields)):
                battery.voltage_v = sum(slots_v)
                self._reported.add(number)

    def _number_of(self, message: Message) -> int | None:
        number = message.fields[13] or int(message.component == _SMART_BATTERIES[1])
        return number if self._speaks(message.component, number) else None

    def decode(self, message: Message, time_s: float) -> BatterySample | None:
        kind, _, component, fields = message
        if kind == SYS_STATUS:
            return self._from_sys_status(time_s, *fields) if self._speaks(component, None) else None
        if kind == BATTERY_STATUS:
            number = self._number_of(message)
            return None if number is None else self._from_battery_status(time_s, number, fields)
        if kind == VFR_HUD and self.is_autopilot(component):
            self._speed_mps, self._throttle = fields[0], fields[1] / 100
        elif self.is_own_heartbeat(message):
            self.parameters["MAV_TYPE"], self.autopilot, self.is_armed = fields[0], fields[1], bool(fields[2] & _ARMED)
        elif kind == PARAM_VALUE and self.is_autopilot(component):
            self.parameters[fields[1].partition(b"\0")[0].decode(errors="replace")] = fields[0]
        elif kind in (SMART_BATTERY_INFO, BATTERY_INFO) and component not in _PAYLOADS:
            full, number, serial = fields
            number = number or int(component == _SMART_BATTERIES[1])
            self._note_serial(number, time_s, serial_of(serial))
            if 0 < (full_ah := full / 1000 if kind == SMART_BATTERY_INFO else full) < _MOST_AH:
                self.capacities_ah[number] = full_ah
        return None

    def _note_serial(self, battery: int, time_s: float, serial: str | None) -> None:
        """Only the first and the last time of each are kept."""
        if serial:
            stated = self.serials[battery]
            if [known for _, known in stated[-2:]] == [serial, serial]:
                stated.pop()
            stated.append((time_s, serial))

    def _sample(self, number: int, percent: int) -> BatterySample:
        it = self._batteries[number]
        voltage_v, cells_v = it.voltage_v, it.cells_v
        if self.parameters and is_sag_compensated(self.parameters, number):
            kept = 1 - sag_share(self.parameters, number, it.current_a)
            voltage_v, cells_v = kept * voltage_v, tuple(kept * cell_v for cell_v in cells_v)
        readings = (voltage_v, it.current_a, it.temperature_c, self._speed_mps, it.discharged_ah)
        return BatterySample(self._system, number, *readings, _known(percent, 0.01), self._throttle, cells_v)

    def _battery_summed_up(self, voltage_v: float) -> int | None:
        """A lone battery under another number is the same one if their voltages agree."""
        if 0 in self._reported or not self._reported:
            return None if len(self._reported) > 1 else 0
        known = {number: self._batteries[number] for number in self._reported}
        same = [
            n
            for n, it in known.items()
            if abs(it.whole_voltage_v(voltage_v) - it.voltage_v) <= _SAME_VOLTAGE * it.voltage_v
        ]
        if self._summed_up in known or (same and self._summed_up is None):
            return next(iter(known)) if len(known) == 1 else None
        return 0 if self._summed_up == 0 or not same else None

    def _from_sys_status(self, time_s: float, millivolts: int, centiamps: int, percent: int) -> BatterySample | None:
        number = None if millivolts == _UNKNOWN_MV else self._battery_summed_up(millivolts / 1000)
        if number is None:
            self._summed_up_s = -math.inf
            return None
        self._summed_up, self._summed_up_s = number, time_s
        battery, centiamps = self._batteries[number], self._centiamps(centiamps)
        if time_s - battery.reported_s > _SILENT_S:
            battery.discharged_ah, battery.cells_v = math.nan, ()
        elif centiamps == _UNKNOWN_CA and battery.reports_current:
            # ArduPilot leaves the current out of this message while any other monitor is unhealthy.
            self._summed_up_s = -math.inf
            return None
        battery.hear(battery.whole_voltage_v(millivolts / 1000), centiamps)
        return self._sample(number, percent)

    def _from_battery_status(self, time_s: float, number: int, fields: tuple[Any, ...]) -> BatterySample | None:
        battery, slots_v = self._batteries[number], _slots_v(fields)
        battery.count(time_s, _known(fields[0], 0.001))
        battery.cells_v, battery.reported_s, centiamps = slots_v, time_s, self._centiamps(fields[12])
        battery.reports_current = centiamps != _UNKNOWN_CA and bool(slots_v)
        if fields[1] not in (0, _UNKNOWN_TEMPERATURE):
            battery.temperature_c = fields[1] / 100
        if sum(slots_v) > 1:
            self._reported.add(number)
        is_summed_up = number == self._summed_up and (len(self._reported) < 2 or number not in self._reported)
        if is_summed_up and time_s - self._summed_up_s < _SILENT_S:
            if abs(sum(slots_v) - battery.voltage_v) > _VOLTAGE_TURN_V / 2 and slots_v:
                battery.voltage_v = sum(slots_v)
            return None
        battery.hear(sum(slots_v), centiamps)
        return self._sample(number, fields[14])


def _slots_v(fields: tuple[Any, ...]) -> tuple[float, ...]:
    return tuple([mv / 1000 for mv in fields[2:12] + fields[15:] if 0 < mv < _UNKNOWN_MV])
