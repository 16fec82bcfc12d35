"""Replays a stored flight for the report, which then charts it without its log."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from cellgauge.analysis.assess import ScoreOptions
from cellgauge.data.source import stem_of
from cellgauge.fleet.logbook.flights import Flight
from cellgauge.fleet.logbook.history import Step
from cellgauge.fleet.logbook.replay import Replay, memory_from_json
from cellgauge.fleet.logbook.store import Logbook
from cellgauge.serving.batches.jobs import CallJob
from cellgauge.serving.batches.results import FileResult, Results, ScoredLog, failed_file
from cellgauge.serving.batches.rows import LogRow
from cellgauge.serving.batches.scheduling import Failure
from cellgauge.serving.batches.scoring import drawn_log


class Drawing(NamedTuple):
    """A flight that is to be charted."""

    pack: str
    family: str  # the pack's name without a size
    rank: int  # the flight's position among its pack's flights
    step: Step

    @property
    def key(self) -> str:
        """The name under which the charts wait in a `Results`."""
        return self.step.flight.parts[0].id


def can_be_drawn(book: Logbook, flight: Flight) -> bool:
    """Return whether the logbook holds the samples of all of a flight's parts."""
    return not any(map(book.is_stand_in, flight.parts))


def _drawn_logs(replay: Replay) -> list[ScoredLog]:
    return list(map(drawn_log, replay.assessments()))


def draw(book: Logbook, drawing: Drawing, mission: ScoreOptions, drawn: Results) -> Generator[CallJob, Any, None]:
    """Score a flight from the memory before it, and add it to `drawn`. All but the pack is taken from `mission`."""
    flight = drawing.step.flight
    first = flight.parts[0]
    name = stem_of(Path(first.file))
    source, stored = book.settings(first.settings)
    options = replace(mission, pack=stored.pack, fixed_pack=stored.fixed_pack)
    samples = [book.samples(part.id) for part in flight.parts]
    replay = Replay(source, options, samples, flight.pauses_s, memory_from_json(drawing.step.before))
    logs: list[ScoredLog] | Failure = yield CallJob(partial(_drawn_logs, replay))
    if isinstance(logs, Failure):
        drawn.add(drawing.key, failed_file(name, logs.reason))
        return
    # The samples are stored without these facts about their file.
    facts: dict[str, Any] = {"format": first.format, "serial": first.serial, "recorded_s": flight.date_s}
    if pack := drawing.step.verdict:  # The gauge's memory has figures of its own, which the verdict's must replace.
        facts |= {"usable_ah": pack["usable_ah"], "usable_std_ah": pack["usable_std_ah"]}
    named = (replace(log, name=name, figures=log.figures._replace(**facts)) for log in logs)
    drawn.add(drawing.key, FileResult(tuple(named)))


def rows_of(drawing: Drawing, drawn: Results) -> list[LogRow]:
    """Return the report's rows for a flight that was drawn. There are several if it proved to be several discharges."""
    first = drawing.step.flight.parts[0]
    file = str(Path(first.folder, first.file))
    result = drawn[drawing.key]
    is_whole = len(result.scored) == 1
    return [LogRow(log, file, "", drawing.family, drawing.pack, drawing.rank, is_whole) for log in result.logs]
