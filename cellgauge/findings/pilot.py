"""Findings as the report shows them to a pilot: under a topic, with a title that says what happened or what to do."""

from collections.abc import Sequence
from typing import NamedTuple

from cellgauge.findings.analysis import (
    AutopilotOptimistic,
    BelowReserve,
    CapacityGuessed,
    CellCountInDoubt,
    ChemistryInDoubt,
    DeepSag,
    LowCell,
    RanOut,
)
from cellgauge.findings.autopilots import CapacityParameterUnset, SagCompensatedVoltage
from cellgauge.findings.base import Finding
from cellgauge.findings.cleaning import CurrentOffsetRemoved
from cellgauge.findings.endings import causes_text
from cellgauge.findings.verdicts import DeadCell
from cellgauge.findings.wording import sentence

# The topics. `SETTINGS` is what the gauge was not told, and is no fault of the pack or the aircraft.
PACK = "pack"
FLIGHT = "flight"
AIRCRAFT = "aircraft"
SETTINGS = "settings"

_LEAST_SOC_SHOWN = 0.01


class PilotFinding(NamedTuple):
    """One point of the report. Its script reads the fields in this order."""

    topic: str
    title: str  # The report gathers the logs that share a title.
    detail: str
    code: str  # of the finding that the point stands for


# The topic and the title for each member of `cellgauge.Fault` that a diagnosis can blame.
_BY_FAULT = {
    "CURRENT": (AIRCRAFT, "Check the current sensor"),
    "CAPACITY": (AIRCRAFT, "Check the capacity setting and the current sensor's scale"),
    "CURVE": (SETTINGS, "Check the chemistry"),
    "CELLS": (PACK, "Measure each cell before it flies"),
    "NO_READING": (AIRCRAFT, "Check the battery monitor"),
    "NO_CURRENT": (AIRCRAFT, "Log the current, if it has a sensor"),
    "RESISTANCE": (AIRCRAFT, "Check the connectors and the wiring"),
    "VOLTAGE": (AIRCRAFT, "Calibrate the voltage sensor"),
}
# The topic and the title for each other warning that a pilot can do something about, in the report's order.
_BY_WARNING: dict[type[Finding], tuple[str, str]] = {
    LowCell: (PACK, "Balance it before it flies"),
    CapacityParameterUnset: (AIRCRAFT, "Set BATT_CAPACITY to the pack's rating"),
    CurrentOffsetRemoved: (AIRCRAFT, "Calibrate the current sensor's zero"),
    SagCompensatedVoltage: (AIRCRAFT, "Send the true voltage in the telemetry"),
    CapacityGuessed: (SETTINGS, "Give the pack's rating with --capacity-ah: it was guessed"),
    CellCountInDoubt: (SETTINGS, "Give the cell count with --cells: it was in doubt"),
    ChemistryInDoubt: (SETTINGS, "Name the chemistry in place of auto: it was in doubt"),
}


def _duration_text(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.0f} h"


def flight_point(risk: RanOut | BelowReserve | DeepSag) -> PilotFinding:
    """Return the point that tells how close a flight came to an empty pack."""
    if isinstance(risk, RanOut):
        title = "Ran out"
        warned = "not have warned" if risk.lead_s is None else f"have said to land {_duration_text(risk.lead_s)} before"
        why = f", because of {causes_text(risk.causes)}" if risk.causes else ""
        detail = f"The pack gave out after {_duration_text(risk.loaded_s)} under load{why}. The gauge would {warned}."
    elif isinstance(risk, DeepSag):
        title = "Deep sag"
        detail = f"A cell fell to {risk.cell_v:.2f} V under load."
    elif risk.is_vague:
        title = "May have been nearly empty"
        detail = "The readings cannot tell how much was left."
    else:
        title = "Nearly empty"
        left = f"About {100 * risk.soc:.0f} %" if risk.soc >= _LEAST_SOC_SHOWN else "Next to nothing"
        detail = f"{left} was left at the lowest point; the reserve is {100 * risk.reserve:.0f} %."
    return PilotFinding(FLIGHT, title, detail, risk.code)


def fault_point(fault_name: str, finding: Finding) -> PilotFinding:
    """Return the point for a diagnosis that blames the member of `cellgauge.Fault` with this name."""
    topic, title = _BY_FAULT[fault_name]
    return PilotFinding(topic, title, sentence(finding), finding.code)


def autopilot_point(risk: AutopilotOptimistic) -> PilotFinding:
    """Return the point that warns of the autopilot's own percentage."""
    detail = f"It showed {100 * risk.autopilot_soc:.0f} % at the end, with about {100 * risk.soc:.0f} % left."
    return PilotFinding(AIRCRAFT, "Do not rely on the autopilot's percentage", detail, risk.code)


def warning_points(warnings: Sequence[Finding]) -> list[PilotFinding]:
    """Return a point for the first warning of each kind that a pilot can do something about."""
    points = []
    for kind, (topic, title) in _BY_WARNING.items():
        first = next((warning for warning in warnings if isinstance(warning, kind)), None)
        if first is not None:
            points.append(PilotFinding(topic, title, sentence(first), first.code))
    return points


def dead_cell_point(error: str) -> PilotFinding:
    """Return the point for a log that was refused because one of its cells is dead."""
    return PilotFinding(PACK, "Do not fly", sentence(error), DeadCell.code)
