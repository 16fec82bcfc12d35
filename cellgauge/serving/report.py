"""The fleet report: one HTML file that needs no network."""

import json
import math
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from cellgauge import outputs
from cellgauge._arrays import Floats
from cellgauge.analysis.assess import Assessment
from cellgauge.features.row import COLUMNS, RESISTANCE, RESISTANCE_AGE
from cellgauge.files import new_file

_POINTS = 150
_PAGE = ("report.html", "report.css", "charts.js", "tables.js", "report.js")
is_report = outputs.marked(rb"(?s)\A<!doctype html>.*default-src 'none'.*<title>Fleet report</title>")
_COHERENCE = COLUMNS.index("coherence_1")


def _rounded(values: Floats, decimals: int) -> list[float | None]:
    rounded = np.round(values, decimals).tolist()
    return [(value if decimals else int(value)) if math.isfinite(value) else None for value in rounded]


def flight_charts(assessment: Assessment) -> dict[str, Any]:
    """A flight's series, thinned. Voltage, current and the safe time keep each stretch's extremes."""
    log, model, trace = assessment.log, assessment.model, assessment.trace
    ticks = np.unique(np.linspace(0, len(trace.learned) - 1, _POINTS).round().astype(int))
    samples, rows = trace.ticks.sample[ticks], trace.ticks.rows[ticks]
    starts = np.minimum(np.concatenate([[0], samples[:-1] + 1]), len(log) - 1)
    answers = trace.answers[ticks]
    milliohm = 1000 * rows[:, RESISTANCE] * model.cells / model.capacity_ah
    autopilot = np.full(len(ticks), np.nan) if log.autopilot_soc is None else log.autopilot_soc[samples]
    return {
        "time_s": _rounded(log.time_s[samples] - log.time_s[0], 1),
        "soc": _rounded(100 * answers["soc"], 1),
        "band": _rounded(196 * answers["soc_std"], 1),
        "autopilot": _rounded(100 * autopilot, 1),
        "usable": _rounded(100 * answers["usable_soc"], 0),
        "remaining_s": _rounded(answers["remaining_s"], 0),
        "empty_s": _rounded(answers["empty_s"], 0),
        "safe_s": _rounded(np.minimum.reduceat(trace.answers["safe_s"], np.r_[0, ticks[:-1] + 1]), 0),
        "alarms_s": [round(alarm_s - log.time_s[0], 1) for alarm_s in assessment.alarms_s()],
        "cutoffs_s": [round(it.end_s - log.time_s[0], 1) for it in assessment.discharges if it.ran_out],
        "cutoff_v": model.spent_v * model.cells,
        "voltage": [_rounded(extreme.reduceat(log.voltage_v, starts), 3) for extreme in (np.minimum, np.maximum)],
        "current": [_rounded(extreme.reduceat(log.current_a, starts), 2) for extreme in (np.minimum, np.maximum)],
        "milliohm": _rounded(np.where(rows[:, RESISTANCE_AGE] < 1, milliohm, np.nan), 2),
        "coherence": _rounded(rows[:, _COHERENCE], 3),
        "outside": np.flatnonzero(answers["out_of_range"]).tolist(),
        "flagged": np.flatnonzero(answers["fault"]).tolist(),
        "bin_hz": round(model.features.bins_hz[1], 3),
    }


def _data_block(kind: str, content: Any) -> str:
    # With every "<" escaped, no text from a log can close the element.
    text = json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return f'<script type="application/json" class="{kind}">{text}</script>\n'


def _without_nan(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: None if value != value else value for key, value in values.items()}


def write_report(
    path: Path, about: Mapping[str, Any], packs: Iterable[dict[str, Any]], rows: Iterable[dict[str, Any]]
) -> None:
    """Streams the rows. Each flight's series is a block of its own, parsed only when it is shown."""
    page, style, *scripts = (files(__package__).joinpath("page", name).read_text("utf-8") for name in _PAGE)
    opening, closing = page.replace("/*STYLE*/", style).split("<!--DATA-->")
    with new_file(path) as draft, draft.open("w", encoding="utf-8") as file:
        file.write(opening + _data_block("about", about) + _data_block("packs", list(map(_without_nan, packs))))
        for row in rows:
            file.write(_data_block("charts", row.pop("charts", None)))
            file.write(_data_block("row", _without_nan(row)))
        file.write(closing.replace("/*SCRIPT*/", "".join(scripts)))
