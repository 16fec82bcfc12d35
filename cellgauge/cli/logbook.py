"""The `logbook` command, which makes any correction that is asked for, and then lists the packs or a pack's flights."""

import json
import math
from argparse import Namespace
from collections.abc import Sequence

from cellgauge.cli.terminal import Terminal
from cellgauge.errors import CellgaugeError
from cellgauge.fleet.logbook.history import FlightRow
from cellgauge.fleet.logbook.updating import summaries
from cellgauge.fleet.verdicts import PackRow
from cellgauge.jobs import logbook as job

_PACK_TITLES = ("pack", "verdict", "flights", "ran out", "usable Ah", "health", "why")
_FLIGHT_TITLES = ("flight", "date", "minutes", "gave Ah", "usable Ah", "health", "ran out", "logs")
_DATE_LENGTH = len("2000-01-01 00:00")  # The seconds are not shown.


def _is_nan(value: object) -> bool:
    return isinstance(value, float) and math.isnan(value)


def _number(value: float | None, scale: float = 1.0) -> str:
    """Format a number with three significant digits, and an unknown one as an empty cell."""
    return "" if value is None or math.isnan(value) else f"{scale * value:.3g}"


def _health_text(soh: float | None, soh_std: float | None) -> str:
    """Format a health with its standard deviation, as `health` prints a capacity. An unknown one is an empty cell."""
    return "" if soh is None or soh_std is None or math.isnan(soh) else f"{100 * soh:.0f} ± {100 * soh_std:.0f} %"


def _show_table(terminal: Terminal, titles: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    lines = [titles, *([str(cell).replace("\n", " ") for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        terminal.tell("  ".join(map(str.ljust, line, widths)).rstrip())


def _flight_row(flight: FlightRow) -> list[object]:
    """Return the cells under `_FLIGHT_TITLES`. One entry may stand for several flights, as a device's memory does."""
    date = (flight["date"] or "")[:_DATE_LENGTH]
    if flight["is_misdated"]:
        date += "?"
    logs = ", ".join(flight["logs"])
    if flight["flights"] > 1:
        logs += f" ({flight['flights']} flights)"
    ran_out = {0: "", 1: "yes"}.get(flight["cutoffs"], flight["cutoffs"])
    minutes = _number(flight["duration_s"], 1 / 60)
    charges = _number(flight["delivered_ah"]), _number(flight["usable_ah"])
    return [flight["id"], date, minutes, *charges, _health_text(flight["soh"], flight["soh_std"]), ran_out, logs]


def _pack_row(pack: PackRow) -> list[object]:
    """Return the cells under `_PACK_TITLES`."""
    usable_ah = _number(pack["usable_ah"])
    health = _health_text(pack["soh"], pack["soh_std"])
    return [pack["pack"], pack["verdict"], pack["flights"], pack["cutoffs"], usable_ah, health, pack["reasons"]]


def logbook(options: Namespace) -> int:
    """Run `cellgauge logbook`. The exit status is 1 if a pack could not be brought up to date."""
    terminal = Terminal(options)
    pack = options.pack
    if bool(options.move) != bool(options.to):
        raise CellgaugeError("--move and --to go together, as in --move FLIGHT --to PACK.")
    if options.add_memory and not pack:
        raise CellgaugeError("--add-memory needs the PACK that the memory is of.")
    will_change = bool(options.add_memory or options.forget or options.move)
    with job.opened(options.folder, terminal, will_change) as book:
        if options.add_memory:
            job.take_memory(book, options.add_memory, pack, terminal)
        if pack:
            pack = job.known_pack(book, pack)
        if options.forget:
            job.forget(book, options.forget, pack)
        if options.move:
            job.move(book, options.move, pack, options.to)
        flights, is_up_to_date = job.update(book, pack, terminal)
        packs = [summary for summary in summaries(book) if pack is None or summary["pack"] in (pack, options.to)]

    if options.json:
        # JSON has no NaN.
        plain = [{name: None if _is_nan(value) else value for name, value in summary.items()} for summary in packs]
        print(json.dumps({"packs": plain, "flights": flights} if pack else {"packs": plain}))
    else:
        _show_table(terminal, _PACK_TITLES, [_pack_row(summary) for summary in packs])
        if pack:
            terminal.tell("")
            _show_table(terminal, _FLIGHT_TITLES, [_flight_row(flight) for flight in flights])
    return 0 if is_up_to_date else 1
