"""The commands of the logbook: `logbook`, which marks, corrects and lists it, and `report`, which draws it."""

import json
import math
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from cellgauge.analysis.assess import ScoreOptions
from cellgauge.cli.terminal import Terminal
from cellgauge.errors import CellgaugeError, counted
from cellgauge.fleet.logbook.pack_record import ChargeRow, LoggedFlight, LoggedPack
from cellgauge.fleet.logbook.updating import summaries
from cellgauge.jobs import logbook as job

_PACK_TITLES = (
    *("pack", "verdict", "flights", "ran out", "usable Ah", "rated Ah", "health"),
    *("cycles", "hours", "marked", "why"),
)
_FLIGHT_TITLES = ("flight", "date", "minutes", "gave Ah", "usable Ah", "health", "verdict", "ran out", "logs", "why")
_CHARGE_TITLES = ("charge", "date", "minutes", "took Ah", "logs")
_MARK_TITLES = ("marked", "date", "note")
_BAND_STDS = 1.96  # The 95 % range reaches this many standard deviations to each side.
_DATE_LENGTH = len("2000-01-01 00:00")  # The seconds are not shown.
_MIDNIGHT = " 00:00:00"  # A date that is known only to the day has this time.


def _is_nan(value: object) -> bool:
    return isinstance(value, float) and math.isnan(value)


def _number(value: float | None, scale: float = 1.0) -> str:
    """Format a number with three significant digits, and an unknown one as an empty cell."""
    return "" if value is None or math.isnan(value) else f"{scale * value:.3g}"


def _total(value: float | None, scale: float = 1.0) -> str:
    """Format a total, which may grow into the thousands, with one decimal."""
    return "" if value is None else f"{scale * value:.1f}"


def _health_text(soh: float | None, soh_std: float | None) -> str:
    """Format a health with its 95 % range as the report does, such as "91 % (88-94)". An unknown one is empty."""
    if soh is None or soh_std is None or math.isnan(soh):
        return ""
    low, high = (max(100 * (soh + sign * _BAND_STDS * soh_std), 0) for sign in (-1, 1))
    return f"{100 * soh:.0f} %" + (f" ({low:.0f}-{high:.0f})" if soh_std else "")


def _date_text(date: str | None) -> str:
    return (date or "").removesuffix(_MIDNIGHT)[:_DATE_LENGTH]


def _flight_row(flight: LoggedFlight) -> list[object]:
    """Return the cells under `_FLIGHT_TITLES`. One entry may stand for several flights, as a device's memory does."""
    date = _date_text(flight["date"])
    if flight["is_misdated"]:
        date += "?"
    logs = ", ".join(flight["logs"])
    if flight["flights"] > 1:
        logs += f" ({flight['flights']} flights)"
    ran_out = {0: "", 1: "yes"}.get(flight["cutoffs"], flight["cutoffs"])
    minutes = _number(flight["duration_s"], 1 / 60)
    charges = _number(flight["delivered_ah"]), _number(flight["usable_ah"])
    health = _health_text(flight["soh"], flight["soh_std"])
    why = f"it ended early because of {flight['cause_text']}" if flight["cause_text"] else ""
    return [flight["id"], date, minutes, *charges, health, flight["verdict"], ran_out, logs, why]


def _charge_row(charge: ChargeRow) -> list[object]:
    """Return the cells under `_CHARGE_TITLES`."""
    amounts = _number(charge["duration_s"], 1 / 60), _number(charge["charged_ah"])
    return [charge["id"], _date_text(charge["date"]), *amounts, ", ".join(charge["logs"])]


def _pack_row(pack: LoggedPack) -> list[object]:
    """Return the cells under `_PACK_TITLES`."""
    counts = pack["flights"], pack["cutoffs"]
    state = _number(pack["usable_ah"]), _number(pack["rated_ah"]), _health_text(pack["soh"], pack["soh_std"])
    use = _total(pack["cycles"]), _total(pack["flown_s"], 1 / 3600)
    marked = f"{pack['mark']} {pack['mark_date']}".strip()
    return [pack["pack"], pack["verdict"], *counts, *state, *use, marked, pack["reasons"]]


def _show_listing(terminal: Terminal, listing: job.Listing) -> None:
    """Print one pack's flights, and its charges and its marks if it has any."""
    terminal.tell("")
    terminal.columns(_FLIGHT_TITLES, list(map(_flight_row, listing.flights)))
    if listing.charges:
        terminal.tell("")
        terminal.columns(_CHARGE_TITLES, list(map(_charge_row, listing.charges)))
    if listing.marks:
        terminal.tell("")
        terminal.columns(_MARK_TITLES, [[mark["kind"], mark["date"], mark["note"]] for mark in listing.marks])


def _without_nan(row: Mapping[str, Any]) -> dict[str, Any]:
    """Return a row with None in place of each NaN, which JSON cannot hold."""
    return {name: None if _is_nan(value) else value for name, value in row.items()}


def _check_flags(options: Namespace) -> None:
    if bool(options.move) != bool(options.to):
        raise CellgaugeError("--move and --to go together, as in --move FLIGHT --to PACK.")
    if options.add_memory and not options.pack:
        raise CellgaugeError("--add-memory needs the PACK that the memory is of.")
    if options.mark and not options.pack:
        raise CellgaugeError(f"--mark needs a PACK, as in `cellgauge logbook DIR PACK --mark {options.mark}`.")
    if (options.note is not None or options.date) and not options.mark:
        raise CellgaugeError("--note and --date belong to a mark. Add --mark retired, inspected or active.")


def logbook(options: Namespace) -> int:
    """Run `cellgauge logbook`. The exit status is 1 if a pack could not be brought up to date."""
    terminal = Terminal(options)
    pack = options.pack
    _check_flags(options)
    will_change = bool(options.add_memory or options.forget or options.move or options.mark)
    with job.opened(options.folder, terminal, will_change) as book:
        if options.add_memory:
            job.take_memory(book, options.add_memory, pack, terminal)
        if pack:
            pack = job.known_pack(book, pack)
        if options.forget:
            job.forget(book, options.forget, pack)
        if options.move:
            job.move(book, options.move, pack, options.to)
        if options.mark:
            job.mark(book, pack, options.mark, options.date, options.note or "")
        listing, is_up_to_date = job.update(book, pack, terminal)
        packs = [summary for summary in summaries(book) if pack is None or summary["pack"] in (pack, options.to)]
        charges_alone = job.packs_of_charges_alone(book)

    if options.json:
        print(json.dumps({"packs": list(map(_without_nan, packs)), **(listing._asdict() if pack else {})}))
        return 0 if is_up_to_date else 1
    terminal.columns(_PACK_TITLES, list(map(_pack_row, packs)))
    if pack:
        _show_listing(terminal, listing)
    else:
        for name, count in charges_alone.items():
            terminal.tell(f"{name} has {counted(count, 'charge')} and no flight.")
    return 0 if is_up_to_date else 1


def report(options: Namespace) -> int:
    """Run `cellgauge report`. The exit status is 1 if a pack or a flight could not be scored again."""
    from cellgauge.jobs.logbook_report import draw_logbook  # A listing need not wait for the report's imports.

    terminal = Terminal(options)
    mission = ScoreOptions(reserve=options.reserve, landing_s=options.landing_s, landing_a=options.landing_a)
    terminal.compile_ahead()
    drawn = draw_logbook(options.folder, options.out, mission, terminal, options.jobs, options.overwrite)
    terminal.tell(f"{counted(drawn.flights, 'flight')} of {counted(drawn.packs, 'pack')}. See {drawn.path}")
    return int(drawn.failures > 0)
