"""Battery samples from MAVLink messages, for recorded and live streams alike."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

_UNKNOWN_MV = 65535
_UNKNOWN_TEMPERATURE = 32767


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


class BatteryDecoder:
    """Follows each vehicle's batteries.

    SYS_STATUS is the first battery's voltage and current while it can hold them. BATTERY_STATUS
    adds that battery's details, and is the whole of any other battery.
    """

    def __init__(self) -> None:
        self.parameters: dict[int, dict[str, float]] = defaultdict(dict)
        self._speed_mps: dict[int, float] = {}
        self._throttle: dict[int, float] = {}
        self._details: dict[int, BatterySample] = {}
        self._uses_sys_status: dict[int, bool] = {}

    def decode(self, message: Any) -> BatterySample | None:
        kind, system = message.get_type(), message.get_srcSystem()
        if kind == "VFR_HUD":
            self._speed_mps[system], self._throttle[system] = message.groundspeed, message.throttle / 100
        elif kind == "PARAM_VALUE":
            self.parameters[system][message.param_id] = message.param_value
        elif kind == "SYS_STATUS" and message.get_srcComponent() <= 1:
            return self._from_sys_status(system, message)
        elif kind == "BATTERY_STATUS":
            return self._from_battery_status(system, message)
        return None

    def _from_sys_status(self, system: int, message: Any) -> BatterySample | None:
        self._uses_sys_status[system] = message.voltage_battery != _UNKNOWN_MV
        if not self._uses_sys_status[system]:
            return None
        nan = math.nan
        details = self._details.get(system) or BatterySample(system, 0, nan, nan, nan, nan, nan, nan, nan, ())
        return details._replace(
            voltage_v=message.voltage_battery / 1000,
            current_a=_known(message.current_battery, 0.01),
            speed_mps=self._speed_mps.get(system, nan),
            autopilot_soc=_known(message.battery_remaining, 0.01),
            throttle=self._throttle.get(system, nan),
        )

    def _from_battery_status(self, system: int, message: Any) -> BatterySample | None:
        cells_v = tuple(mv / 1000 for mv in (*message.voltages, *message.voltages_ext) if 0 < mv < _UNKNOWN_MV)
        sample = BatterySample(
            system=system,
            battery=message.id,
            voltage_v=sum(cells_v),
            current_a=_known(message.current_battery, 0.01),
            temperature_c=math.nan if message.temperature == _UNKNOWN_TEMPERATURE else message.temperature / 100,
            speed_mps=self._speed_mps.get(system, math.nan),
            discharged_ah=_known(message.current_consumed, 0.001),
            autopilot_soc=_known(message.battery_remaining, 0.01),
            throttle=self._throttle.get(system, math.nan),
            cell_voltages_v=cells_v,
        )
        if message.id != 0:
            return sample
        self._details[system] = sample
        return None if self._uses_sys_status.get(system) else sample
