"""Opens a logbook with everything that happened since its last use, and brings the packs' files up to date.

Every command that writes to a logbook starts with `current_logbook`, and ends with `update_packs`.
"""

import json
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from cellgauge import outputs
from cellgauge.drafts import remove_abandoned_drafts
from cellgauge.errors import CellgaugeError
from cellgauge.files import set_aside, write_records
from cellgauge.findings.base import Finding, WarningText
from cellgauge.findings.logbook import LogbookSetAside, PackNotUpdated
from cellgauge.fleet.logbook.flight_lists import reconcile_flight_lists
from cellgauge.fleet.logbook.history import ID_LENGTH, Shortcut, Step, UnscoredFlight, history_of
from cellgauge.fleet.logbook.integrity import check_logbook, save_checksum
from cellgauge.fleet.logbook.legacy_wording import with_coded_reasons
from cellgauge.fleet.logbook.live_flights import import_live_flights
from cellgauge.fleet.logbook.memory_files import import_memory_files, write_pack_files
from cellgauge.fleet.logbook.migration import migrate_folder
from cellgauge.fleet.logbook.pack_record import LOGBOOK_COLUMNS, RECORD_KEY, LoggedPack, is_of_this_release, logged_pack
from cellgauge.fleet.logbook.placement import size_of
from cellgauge.fleet.logbook.replay import memory_from_json
from cellgauge.fleet.logbook.store import LOGBOOK, DamagedLogbookError, Logbook, open_logbook
from cellgauge.fleet.verdicts import PackRow, judge_fleet, remembered_health
from cellgauge.serving.batches.batch import SUMMARY
from cellgauge.serving.batches.scheduling import Workers, run_chains
from cellgauge.serving.batches.workers import Inline

Warn: TypeAlias = Callable[[Finding], None]


def _outdate_other_releases(book: Logbook) -> None:
    """Make each pack stale that another release has judged, so that no verdict stands by rules that have changed."""
    for pack in book.packs("NOT is_stale"):
        if pack.summary and not is_of_this_release(json.loads(pack.summary)):
            book.sql("UPDATE packs SET is_stale = 1 WHERE name = ?", pack.name)


@contextmanager
def current_logbook(folder: Path, warn: Warn) -> Iterator[Logbook]:
    """Open a folder's logbook, and rebuild it if need be.

    The flights of `live`, of changed memory files and of earlier releases are imported first. The caller must hold the
    folder's lock.
    """
    remove_abandoned_drafts(folder)
    remove_abandoned_drafts(folder / outputs.RECORDS)
    has_had_lists = (folder / outputs.RECORDS).exists()
    try:
        check_logbook(folder)
    except DamagedLogbookError as error:
        warn(LogbookSetAside(str(error), set_aside(folder / LOGBOOK).name))
    try:
        with open_logbook(folder) as book:
            book.upgrade()
            reconcile_flight_lists(book, warn, has_had_lists)
            _outdate_other_releases(book)
            migrate_folder(book, warn)
            import_memory_files(book, warn)
            import_live_flights(book)
            yield book
    except DamagedLogbookError as error:
        raise CellgaugeError(f"{error} Run the command again, and it will be rebuilt.") from error
    save_checksum(folder)


def update_packs(
    book: Logbook,
    workers: Workers,
    also: Iterable[str] = (),
    shortcut: Shortcut | None = None,
    on_history: Callable[[str, list[Step]], None] | None = None,
) -> list[PackNotUpdated]:
    """Update each stale pack's files, and the summary. Return a finding for each pack where that failed.

    The packs named in `also` are updated too, and start first. `shortcut` may spare a flight its replay. `on_history`
    is called with each pack's name and history, once that history is complete.
    """
    histories: dict[str, list[Step]] = {}
    failures = []

    def chain(pack: str) -> Generator[Any, Any, None]:
        steps = yield from history_of(book, pack, shortcut)
        if isinstance(steps, UnscoredFlight):
            failures.append(PackNotUpdated(pack, steps.entry.id[:ID_LENGTH], steps.entry.file, steps.error))
            return
        histories[pack] = steps
        if on_history:
            on_history(pack, steps)

    names = list(dict.fromkeys([*also, *(pack.name for pack in book.packs("is_stale"))]))
    try:
        for _ in run_chains(workers, map(chain, names), len(names)):
            pass
    finally:
        book.commit()
    write_pack_files(book, histories)
    write_records(book.folder / f"{SUMMARY}.csv", LOGBOOK_COLUMNS, summaries(book))
    return failures


def _with_health(book: Logbook, pack: str, verdict: PackRow) -> PackRow:
    """Return a pack's verdict, with the health that its memory holds after its last flight."""
    last = book.value("SELECT memory FROM flights WHERE pack = ? ORDER BY number DESC LIMIT 1", pack)
    memory = memory_from_json(last)
    if memory and verdict.get("rated_ah", 0) > 0:  # If the last log had no rating, the memory holds a guess at it.
        memory = replace(memory, capacity_ah=verdict["rated_ah"])
    _, rated_ah = size_of(book, pack) or (None, None)
    is_rated = bool(rated_ah) and verdict["verdict"] != "unknown"
    return {**verdict, **remembered_health(memory, is_rated)}


def summaries(book: Logbook) -> list[LoggedPack]:
    """Return the verdict, the health and the record of each pack that has a flight, with the worst first."""
    stored = {pack.name: json.loads(pack.summary) for pack in book.packs() if pack.summary}
    records = {name: summary.pop(RECORD_KEY, None) for name, summary in stored.items()}
    verdicts = {name: with_coded_reasons(summary) for name, summary in stored.items()}
    judged = judge_fleet(_with_health(book, name, verdict) for name, verdict in verdicts.items())
    return [logged_pack(book, pack, records[pack["pack"]]) for pack in judged]


def refresh(folder: Path, warn: Callable[[str], None]) -> None:
    """Bring a folder's logbook up to date in this process. `warn` is given each finding as a `WarningText`."""
    with current_logbook(folder, lambda finding: warn(WarningText(finding))) as book:
        for failure in update_packs(book, Inline()):
            warn(WarningText(failure))
