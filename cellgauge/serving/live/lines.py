"""The lines that `live` reports. Each is a dictionary that can be printed as JSON.

A line's "status" is "ok", "listening", "link lost", "link found", "warning" or "error". An "ok" line holds an estimate,
and a warning or an error holds a "message". A line about one vehicle has its "system", and a line about one of its
batteries also has the "battery", counted from 0.
"""

import math
from typing import Any, TypeAlias

from cellgauge.data.autopilots.mavlink import BatterySample
from cellgauge.findings.base import Finding
from cellgauge.gauge.answers import Estimate
from cellgauge.gauge.faults.codes import Fault

Line: TypeAlias = dict[str, Any]

_DECIMALS = 5  # This is a thousandth of a point of SoC.


def _message(finding: Finding) -> str:
    """Put a finding into words. A message stands alone in its line, so it always ends in a full stop."""
    return f"{str(finding).removesuffix('.')}."


def warning_line(finding: Finding) -> Line:
    """Return the line for a finding that does not stop the estimates."""
    return {"status": "warning", "message": _message(finding)}


def error_line(finding: Finding, fault: Fault | None = None) -> Line:
    """Return the line for a finding that explains why there is no estimate."""
    line: Line = {"status": "error", "message": _message(finding)}
    if fault is not None:
        line["fault"] = int(fault)
    return line


def estimate_line(
    time_s: float,
    estimate: Estimate,
    sample: BatterySample,
    *,
    chemistry: str,
    low_cell: int | None,
    is_cold: bool,
    is_armed: bool | None,
    capacity_ah: float | None,
    has_rating: bool,
) -> Line:
    """Return the line for an estimate and the sample that it came from. The order of the keys is part of the output."""
    values: dict[str, Any] = {"time_s": time_s}
    values |= dict(zip(Estimate._fields, estimate, strict=True))
    values |= {"voltage_v": sample.voltage_v, "current_a": sample.current_a, "autopilot_soc": sample.autopilot_soc}
    answers = estimate.as_dict()
    values |= {name: answers[name] for name in ("usable_soc", "empty_s", "safe_s", "fault")}
    values |= {"chemistry": chemistry, "low_cell": low_cell, "cold": is_cold}
    values |= {name: answers[name] for name in ("cell_temperature_c", "cell_temperature_std_k")}
    values |= {"armed": is_armed, "capacity_ah": capacity_ah}
    values |= {name: answers[name] if has_rating else None for name in ("soh", "soh_std")}
    values |= {name: answers[name] for name in ("full_s", "available_w")}
    return {"status": "ok"} | {name: _json_value(value) for name, value in values.items()}


def is_about_battery(line: Line) -> bool:
    """Return whether a line gives a battery's state: its estimate, or the error that takes the estimate's place."""
    return line["status"] in ("ok", "error") and "system" in line


def _json_value(value: Any) -> Any:
    """Round a float, and replace NaN and infinity, which JSON lacks, with None."""
    if value is None or isinstance(value, int | str):
        return value
    return round(value, _DECIMALS) if math.isfinite(value) else None
