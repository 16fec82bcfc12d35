"""What an autopilot's parameters say of its batteries, which are counted from 0."""

from collections.abc import Mapping

_ARDUPILOT_DEFAULT_MAH = 3300
_MONITOR_NAMES = ("", *"23456789ABCDEFG")
_FULL_CELL_V = 4.2
_FIRST_VTOL_TYPE, _LAST_VTOL_TYPE = 19, 25  # of MAVLink's MAV_TYPE


def capacity_ah(parameters: Mapping[str, float], battery: int) -> tuple[float | None, tuple[str, ...]]:
    """The capacity unless it looks unset, and a warning if it does."""
    ardupilot_mah = (
        parameters.get(f"BATT{_MONITOR_NAMES[battery]}_CAPACITY", 0) if 0 <= battery < len(_MONITOR_NAMES) else 0
    )
    if ardupilot_mah == _ARDUPILOT_DEFAULT_MAH:
        return None, ("the capacity parameter is ArduPilot's default of 3300 mAh and looks unset; ignored",)
    stated_mah = ardupilot_mah or px4_setting(parameters, battery, "CAPACITY")
    return (stated_mah / 1000 if 0 < stated_mah < 1e8 else None), ()


def px4_setting(parameters: Mapping[str, float], battery: int, name: str) -> float:
    """0 if it is not set. Old firmware has one battery, without a number."""
    values = (parameters.get(f"BAT{battery + 1}_{name}", 0), parameters.get(f"BAT_{name}", 0) * (battery == 0))
    return float(next((value for value in values if 0 < value < 1e9), 0))


def is_vtol(parameters: Mapping[str, float]) -> bool:
    """An ArduPilot QuadPlane, or a vehicle of one of MAVLink's VTOL types."""
    return parameters.get("Q_ENABLE", 0) > 0 or _FIRST_VTOL_TYPE <= parameters.get("MAV_TYPE", 0) <= _LAST_VTOL_TYPE


def ardupilot_cells(parameters: Mapping[str, float], battery: int) -> int | None:
    """From the top of the motors' voltage range, if this is the battery that they run on."""
    for motors in ("MOT", "Q_M"):
        top_v = parameters.get(f"{motors}_BAT_VOLT_MAX", 0)
        if _FULL_CELL_V / 2 < top_v < 2000 and parameters.get(f"{motors}_BAT_IDX", 0) == battery:
            cells = round(top_v / _FULL_CELL_V)
            return cells if abs(top_v / cells - _FULL_CELL_V) < 0.06 else None
    return None
