"""Recognises the findings that earlier releases stored as English alone, without their codes.

This is the only module that decides anything by the wording of a finding.
"""

import re

from cellgauge.findings.analysis import CapacityGuessed
from cellgauge.findings.base import Finding, Note
from cellgauge.findings.batches import StoredFinding, stored_form
from cellgauge.findings.verdicts import CapacityFaded, FlightsMixed, NoFlightToJudge, RanOutEarly, ResistanceRisen
from cellgauge.fleet.verdicts import PackRow

# Each reason for a verdict began with these words in the releases that stored no codes.
_REASON_OPENINGS: dict[str, type[Finding]] = {
    "ran out after": RanOutEarly,
    "holds": CapacityFaded,
    "its resistance": ResistanceRisen,
    "no flight has": NoFlightToJudge,
    "its flights look": FlightsMixed,
}


def with_coded_reasons(pack: PackRow) -> PackRow:
    """Return a pack's stored verdict with its "findings", which an earlier release's verdict lacks."""
    if "findings" in pack:
        return pack
    findings = []
    for text in filter(None, re.split(f"; (?={'|'.join(_REASON_OPENINGS)})", pack["reasons"])):
        kind = next((kind for opening, kind in _REASON_OPENINGS.items() if text.startswith(opening)), Note)
        action = kind.action if isinstance(kind.action, str) else None
        findings.append(stored_form(StoredFinding(kind.code, text, action)))
    return pack | {"findings": findings}


def was_capacity_guessed(row: dict[str, str]) -> bool:
    """Return whether a row of `summary.csv`, of this release or an earlier one, says that the capacity was a guess."""
    if "codes" in row:
        return CapacityGuessed.code in (row["codes"] or "").split()
    return "no capacity is known" in row["warnings"]
