"""The fleet report: one HTML file that needs no network."""

import json
import math
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.features.row import COLUMNS, RESISTANCE, RESISTANCE_AGE
from cellgauge.files import new_file
from cellgauge.serving.assess import Assessment

_POINTS = 150
_COHERENCE = COLUMNS.index("coherence_1")


def _rounded(values: Floats, decimals: int) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in np.round(values, decimals).tolist()]


def flight_charts(assessment: Assessment) -> dict[str, Any]:
    """A flight's series, thinned. Voltage and current keep each stretch's extremes, so no sag is lost."""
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
        "remaining_min": _rounded(answers["remaining_s"] / 60, 2),
        "voltage": [_rounded(extreme.reduceat(log.voltage_v, starts), 3) for extreme in (np.minimum, np.maximum)],
        "current": [_rounded(extreme.reduceat(log.current_a, starts), 2) for extreme in (np.minimum, np.maximum)],
        "milliohm": _rounded(np.where(rows[:, RESISTANCE_AGE] < 1, milliohm, np.nan), 2),
        "coherence": _rounded(rows[:, _COHERENCE], 3),
        "outside": np.flatnonzero(answers["out_of_range"]).tolist(),
        "bin_hz": round(model.features.bins_hz[1], 3),
    }


def _data_block(kind: str, content: Any) -> str:
    # With every "<" escaped, no text from a log can close the element.
    text = json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return f'<script type="application/json" class="{kind}">{text}</script>\n'


def write_report(path: Path, about: Mapping[str, Any], rows: Iterable[dict[str, Any]]) -> None:
    """Streams the rows. Each flight's series is a block of its own, parsed only when it is shown."""
    page, style, script = (
        files(__package__).joinpath("page", f"report.{kind}").read_text("utf-8") for kind in ("html", "css", "js")
    )
    opening, closing = page.replace("/*STYLE*/", style).split("<!--DATA-->")
    with new_file(path) as draft, draft.open("w", encoding="utf-8") as file:
        file.write(opening + _data_block("about", about))
        for row in rows:
            file.write(_data_block("charts", row.pop("charts", None)))
            file.write(_data_block("row", {key: None if value != value else value for key, value in row.items()}))
        file.write(closing.replace("/*SCRIPT*/", script))
