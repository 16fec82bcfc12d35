"""Draws a whole logbook as one report: every pack with its record, and every flight with its charts."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from cellgauge import outputs
from cellgauge._cores import core_count
from cellgauge.analysis.assess import ScoreOptions
from cellgauge.analysis.identify import Source, name_of
from cellgauge.errors import CellgaugeError
from cellgauge.findings.batches import InputFailed
from cellgauge.findings.record import FlightsWithoutCharts
from cellgauge.fleet.logbook.drawing import Drawing, can_be_drawn, draw, rows_of
from cellgauge.fleet.logbook.history import Step, flown
from cellgauge.fleet.logbook.pack_record import logged_flights
from cellgauge.fleet.logbook.store import LOGBOOK, Logbook
from cellgauge.fleet.logbook.updating import summaries, update_packs
from cellgauge.fleet.report.packs import PackPages
from cellgauge.fleet.report.page import is_report, write_report
from cellgauge.gauge.running import check_reserve
from cellgauge.jobs.console import Console
from cellgauge.jobs.logbook import opened, output_folder
from cellgauge.model.gauge import GaugeModel
from cellgauge.serving.batches.batch import Batch
from cellgauge.serving.batches.results import Results, ScoredLog, collected_results
from cellgauge.serving.batches.rows import LogRow
from cellgauge.serving.batches.scheduling import run_chains
from cellgauge.serving.batches.workers import local_workers

LOGBOOK_REPORT = "logbook.html"  # `score` writes another file, so no run replaces this one.


class Drawn(NamedTuple):
    """What the report of a logbook holds."""

    path: Path
    packs: int
    flights: int
    failures: int  # the packs that could not be brought up to date, and the flights that could not be charted


def model_text(source: Source) -> str:
    """Return the name by which a report calls the model that scored its flights."""
    return name_of(source) + ("" if isinstance(source, GaugeModel) else ", untrained")


def _drawings(book: Logbook, histories: dict[str, list[Step]]) -> list[Drawing]:
    """Return every flight that has its samples, pack by pack."""
    return [
        Drawing(pack.name, pack.family, rank, step)
        for pack in book.packs()
        for rank, step in enumerate(flown(histories.get(pack.name, [])))
        if can_be_drawn(book, step.flight)
    ]


def _rows(drawings: Sequence[Drawing], drawn: Results) -> Iterator[LogRow]:
    return (row for drawing in drawings for row in rows_of(drawing, drawn))


def _write(book: Logbook, path: Path, mission: ScoreOptions, jobs: int, drawn: Results, console: Console) -> Drawn:
    """Bring the logbook up to date, chart its flights, and write the report."""
    histories: dict[str, list[Step]] = {}
    # The workers need a batch only to load the gauge, because each job brings its own model.
    with local_workers(Batch(source="lipo", out=path.parent), jobs) as workers:
        not_updated = update_packs(book, workers, [pack.name for pack in book.packs()], None, histories.__setitem__)
        drawings = _drawings(book, histories)
        chains = (draw(book, drawing, mission, drawn) for drawing in drawings)
        for _ in run_chains(workers, chains, len(drawings)):
            console.progress("drawing", len(drawn), len(drawings))
    for finding in not_updated:
        console.warn(finding)
    packs = summaries(book)
    if not packs:
        raise CellgaugeError(f"{book.folder}: this logbook has no flight to draw.")

    pages = PackPages()
    failures = len(not_updated)
    for number, row in enumerate(_rows(drawings, drawn)):
        if isinstance(row.log, ScoredLog):
            pages.add(row.full_name or "", number, row.rank, row.file, row.log.figures)
        else:
            failures += 1
            console.warn(InputFailed(row.file, row.log.message))
    flights = {pack: logged_flights(book, steps) for pack, steps in histories.items()}
    steps = (step for history in histories.values() for step in flown(history))
    undrawn = (result for step in steps if not can_be_drawn(book, step.flight) for result in step.results)
    if without_charts := sum(result.flights for result in undrawn):
        console.warn(FlightsWithoutCharts(without_charts))

    settings = dict.fromkeys(drawing.step.flight.parts[0].settings for drawing in drawings)
    models = {model_text(book.settings(settings_id)[0]) for settings_id in settings}
    about = {
        "model": models.pop() if len(models) == 1 else None,
        "reserve": mission.reserve,
        "landing_s": mission.landing_s,
        "remember": True,
        "whole_logbook": True,
    }
    write_report(path, about, pages.of_logbook(packs, flights), map(LogRow.report_fields, _rows(drawings, drawn)))
    return Drawn(path, len(packs), sum(pack["flights"] for pack in packs), failures)


def draw_logbook(
    folder: Path, path: Path | None, mission: ScoreOptions, console: Console, jobs: int | None, overwrite: bool
) -> Drawn:
    """Write the report of the logbook in `folder`, by default beside its `packs`.

    Each flight is scored again from its stored samples, with the model and the pack that it was entered with. The
    reserve and the landing are those of `mission`. They move the alarms, and no verdict or capacity.
    """
    check_reserve(mission.reserve)
    path = path or output_folder(folder) / LOGBOOK_REPORT
    if (path.parent / LOGBOOK).exists():
        raise CellgaugeError(f"{path}: this is in the logbook's own folder. Choose another --out.")
    outputs.claim({path: is_report}, overwrite)
    with opened(folder, console, will_change=False) as book, collected_results(book.folder) as drawn:
        entries = book.value("SELECT count(*) FROM entries")
        return _write(book, path, mission, max(min(jobs or core_count(), entries), 1), drawn, console)
