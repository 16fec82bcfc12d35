"""Writes the report, with its scripts, its chart library and its data inside."""

import json
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from cellgauge import __version__, outputs
from cellgauge.analysis.risks import UNKNOWN_BAND
from cellgauge.files import new_file

# The scripts are joined in this order, and share one global scope.
_SCRIPTS = (
    *("elements.js", "tables.js", "words.js", "records.js", "charts.js", "panels.js", "log_charts.js", "flight.js"),
    *("pack.js", "overview.js", "main.js"),
)
# The scripts read these fields of each log's row.
_FLIGHT_FIELDS = (
    *("log", "status", "file", "pack", "full_name", "message", "recorded_s", "duration_s", "cells", "chemistry"),
    *("capacity_ah", "rated_ah", "end_soc", "end_soc_std", "autopilot_end_soc", "lowest_cell_v", "soh", "soh_std"),
    *("ran_out", "risk", "findings", "warnings", "warning_codes", "is_whole_flight", "is_charge"),
    *("delivered_ah", "usable_ah", "usable_std_ah", "resistance_ohm"),
)
# This tests whether a file is a report of this release or an earlier one, which a run may replace.
is_report = outputs.marked(rb"(?s)\A<!doctype html>.*default-src 'none'.*<title>Fleet report</title>")


def _asset(name: str) -> str:
    return files(__package__).joinpath("assets", name).read_text("utf-8")


def _without_nan(content: Any) -> Any:
    """Return nested lists and dictionaries with None in place of each NaN, which JSON cannot hold."""
    if isinstance(content, dict):
        return {key: _without_nan(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return list(map(_without_nan, content))
    is_nan = content != content
    return None if is_nan else content


def _data_block(kind: str, content: Any) -> bytes:
    """Return an HTML element that holds `content` as JSON. The scripts find it by its class, `kind`."""
    # With every "<" escaped, no text from a log can close the element.
    text = json.dumps(_without_nan(content), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return f'<script type="application/json" class="{kind}">{text}</script>\n'.encode()


def write_report(
    path: Path, about: Mapping[str, Any], packs: Iterable[Mapping[str, Any]], rows: Iterable[dict[str, Any]]
) -> None:
    """Write the report. `about` holds the run's settings, `packs` a page for each pack, and `rows` a row for each log.

    The rows are written one at a time, so that a large fleet need not fit in memory. The browser treats each flight's
    series and the chart library as plain text until it draws a chart, so the page opens quickly.
    """
    page = _asset("report.html").replace("/*STYLE*/", _asset("report.css"))
    opening, closing = page.replace("/*SCRIPT*/", "".join(map(_asset, _SCRIPTS))).split("<!--DATA-->")
    library = files("plotly").joinpath("package_data", "plotly.min.js").read_bytes()
    with new_file(path) as draft, draft.open("wb") as file:
        file.write(opening.encode())
        file.write(_data_block("about", {**about, "version": __version__, "unknown_band": UNKNOWN_BAND}))
        file.writelines(_data_block("pack", pack) for pack in packs)
        for row in rows:
            file.write(_data_block("flight", {name: row.get(name) for name in _FLIGHT_FIELDS}))
            file.write(_data_block("series", row.get("series")))
        file.writelines((b'<script type="text/plain" id="plotly">', library, b"</script>\n", closing.encode()))
