"""Scores a batch of logs, and writes their scores, a summary and a report.

A run makes up to three passes over its files. With `auto`, it first surveys them to identify their packs. With
`--remember`, it then enters them in the logbook, which puts each pack's flights in order. At last it scores them.
"""

import itertools
import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from cellgauge import outputs
from cellgauge._cores import core_count
from cellgauge.data.chemistry import AUTO
from cellgauge.data.dates import date_text
from cellgauge.data.name_dates import dates_in_names
from cellgauge.drafts import draft_beside
from cellgauge.errors import CellgaugeError
from cellgauge.files import sole_writer, write_bytes, write_records
from cellgauge.findings.batches import InputFailed, LogSkipped, PatternFindsNoPack, WaitingForOtherRun
from cellgauge.findings.verdicts import DeadCell, RetirePack, WatchPack
from cellgauge.fleet.logbook.flights import is_possible_date
from cellgauge.fleet.logbook.pack_marks import RETIRED
from cellgauge.fleet.logbook.pack_record import LoggedFlight, LoggedPack
from cellgauge.fleet.logbook.remembering import Placed, Remembering
from cellgauge.fleet.logbook.store import LOGBOOK, is_logbook
from cellgauge.fleet.logbook.updating import current_logbook, summaries
from cellgauge.fleet.report.packs import PackPages
from cellgauge.fleet.report.page import is_report, write_report
from cellgauge.fleet.verdicts import reasons_of
from cellgauge.gauge.running import check_reserve
from cellgauge.jobs.console import Console
from cellgauge.jobs.digest import Digest
from cellgauge.jobs.logbook import logbook_outputs
from cellgauge.jobs.logbook_report import model_text
from cellgauge.model.memory_store import is_damaged_memory, is_memory
from cellgauge.serving.batches.batch import SUMMARY, Batch, Task, is_scores
from cellgauge.serving.batches.cluster import dask_workers
from cellgauge.serving.batches.jobs import score_task
from cellgauge.serving.batches.packs import PACKS_FOLDER, PackNames, battery_suffix, file_name
from cellgauge.serving.batches.results import Results, ScoredLog, UnscoredLog, collected_results
from cellgauge.serving.batches.rows import LogRow
from cellgauge.serving.batches.scheduling import Chain, Workers, run_chains
from cellgauge.serving.batches.surveys import survey_batch
from cellgauge.serving.batches.workers import local_workers

REPORT = "report.html"
SUMMARY_COLUMNS = (
    *("log", "status", "file", "pack", "format", "cells", "capacity_ah", "duration_s", "start_soc", "end_soc"),
    *("end_soc_std", "autopilot_end_soc", "lowest_cell_v", "soh", "soh_std", "resistance_factor", "risk", "risks"),
    *("warnings", "message", "end_usable_soc", "ran_out", "alarm_s", "delivered_ah", "usable_ah", "usable_std_ah"),
    *("resistance_ohm", "fault", "chemistry", "codes", "date", "kind", "flight", "flight_ran_out"),
    *("flight_delivered_ah", "causes"),
)
_MOST_PACKS_NAMED = 20  # The packs' own summary lists the rest.


class _Remembered(NamedTuple):
    """What the logbook says after a run with `--remember`."""

    logs: Remembering
    packs: list[LoggedPack]  # all that the logbook knows, the worst first
    flights: dict[str, list[LoggedFlight]]  # each pack's flights, for the report
    joined: list[LogRow]  # for the report, one for each of the run's flights that lies in several logs
    stale_packs: int  # how many could not be brought up to date


def score_outputs(batch: Batch, tasks: Sequence[Task]) -> dict[Path, outputs.IsOwn]:
    """Return the outputs that can be named before any log is read, each with its test for being cellgauge's own.

    The outputs of a file's further recordings are checked as they are written.
    """
    claimed = {batch.scores_path(task.name): is_scores for task in tasks}
    claimed[batch.out / f"{SUMMARY}.csv"] = outputs.table(SUMMARY_COLUMNS)
    if batch.report:
        claimed[batch.out / REPORT] = is_report
    if batch.remember:
        claimed |= logbook_outputs(batch.out / PACKS_FOLDER)
        claimed |= dict.fromkeys(_memory_paths(batch, tasks), _is_own_memory)
    return claimed


def _memory_paths(batch: Batch, tasks: Sequence[Task]) -> set[Path]:
    return {batch.out / PACKS_FOLDER / f"{file_name(task.pack)}.json" for task in tasks if task.pack}


def _is_own_memory(path: Path) -> bool:
    return is_memory(path) or is_damaged_memory(path)


def _drop_foreign_files(batch: Batch, tasks: Sequence[Task]) -> None:
    """Clear other programs' files from the places of the memories and the logbook, which a run reads before it writes.

    A memory is emptied, not deleted. An empty memory counts as damaged and is rebuilt, but a missing one resets a pack.
    """
    for path in _memory_paths(batch, tasks):
        if path.is_file() and not _is_own_memory(path):
            write_bytes(path, b"")
    logbook = batch.out / PACKS_FOLDER / LOGBOOK
    if logbook.is_file() and not is_logbook(logbook):
        logbook.unlink()


def _count_score_files(batch: Batch) -> int:
    return sum(name.endswith((".csv", ".parquet")) and name != f"{SUMMARY}.csv" for name in os.listdir(batch.out))


def _has_dead_cell(tasks: Sequence[Task], results: Results) -> bool:
    """Return whether any log shows a dead cell. The last run's report may call its pack sound, so it must not stay."""
    logs = (log for task in tasks for log in results[task.name].logs)
    return any(point.code == DeadCell.code for log in logs for point in log.pilot_findings)


def _score(
    batch: Batch, tasks: Iterable[Task], total: int, workers: Workers, results: Results, console: Console
) -> None:
    """Score tasks into `results`, which will then hold `total` of them."""

    def chain(task: Task) -> Chain:
        results.add(task.name, (yield from score_task(batch, task)))

    for _ in run_chains(workers, map(chain, tasks), total - len(results)):
        console.progress("scoring", len(results), total)


def _score_and_remember(
    batch: Batch, tasks: Sequence[Task], workers: Workers, results: Results, console: Console
) -> _Remembered:
    """Enter the logs in the logbook, and score each from the memory of its pack's earlier flights."""
    total = len(tasks)
    with current_logbook(batch.out / PACKS_FOLDER, console.warn) as book:
        logs = Remembering(book, batch, workers, results)
        tasks = logs.enter(tasks, lambda done: console.progress("reading", done, total))
        failures = logs.update(lambda: console.progress("scoring", len(results), total))
        flights = logs.flights_by_pack() if batch.report else {}
        joined = logs.joined_rows() if batch.report else []
        remembered = _Remembered(logs, summaries(book), flights, joined, len(failures))
    # The logbook has scored most files on its way through each pack's flights.
    rest = (logs.with_memories(task) for task in tasks if task.name not in results)
    _score(batch, rest, total, workers, results, console)
    for failure in failures[:_MOST_PACKS_NAMED]:
        console.warn(failure)
    return remembered


def _run_passes(
    batch: Batch, tasks: Sequence[Task], results: Results, console: Console, jobs: int | None, scheduler: str | None
) -> _Remembered | None:
    """Start the workers, and run every pass that the batch needs."""
    with ExitStack() as stack:
        if batch.source == AUTO or batch.remember:
            folder = stack.enter_context(draft_beside(batch.out / outputs.RECORDS / "logs", is_folder=True))
            batch = replace(batch, spill_folder=folder)
        if scheduler:
            workers = stack.enter_context(dask_workers(batch, scheduler))
        else:
            workers = stack.enter_context(local_workers(batch, min(jobs or core_count(), len(tasks))))
        if batch.source == AUTO:
            tasks = survey_batch(batch, tasks, workers, partial(console.progress, "identifying"))
        if batch.remember:
            return _score_and_remember(batch, tasks, workers, results, console)
        _score(batch, tasks, len(tasks), workers, results, console)
        return None


def _dates_by_name(tasks: Sequence[Task]) -> dict[str, float | None]:
    """Return the date in the name of each task's file, by the task's name."""
    by_pack = defaultdict(list)
    for task in tasks:
        by_pack[task.pack].append(task)
    dates_s: dict[str, float | None] = {}
    for group in by_pack.values():
        named_s = dates_in_names([task.path.name for task in group])
        dates_s.update(zip((task.name for task in group), named_s, strict=True))
    return dates_s


def _with_figures(log: ScoredLog, **figures: Any) -> ScoredLog:
    return replace(log, figures=log.figures._replace(**figures))


def _remembered_row(row: LogRow, log: ScoredLog, placed: Placed, logs: Remembering) -> LogRow:
    """Return a log's row with what the logbook says of it. The pack's figures are those after the whole flight."""
    log = replace(log, warnings=(*log.warnings, *placed.notes))
    row = replace(row, log=log, pack=placed.family or row.pack)
    if not placed.pack:
        return row
    if placed.is_charge:
        return replace(row, log=_with_figures(log, is_charge=True))
    flight = logs.flight(placed.pack, placed.number)
    known = {name: flight[name] for name in ("usable_ah", "usable_std_ah", "resistance_ohm")}
    log = _with_figures(
        log, is_charge=False, **{name: math.nan if value is None else value for name, value in known.items()}
    )
    return replace(row, log=log, full_name=placed.pack, rank=placed.number)


def _rows(tasks: Sequence[Task], results: Results, remembered: _Remembered | None) -> Iterator[LogRow]:
    """Yield a row for each log, in the order of the tasks."""
    names = PackNames()
    named_s = _dates_by_name(tasks)
    for task in tasks:
        for log in results[task.name].logs:
            part = log.name.removeprefix(task.name)
            if isinstance(log, UnscoredLog):
                if remembered and remembered.logs.has_judged_dead_cell(task, part):
                    log = replace(log, pilot_findings=())  # The pack's verdict tells whether it is still grounded.
                yield LogRow(log, str(task.path), part.strip("_"), task.pack)
                continue
            if named_s[task.name] and not is_possible_date(log.figures.recorded_s):
                log = _with_figures(log, recorded_s=named_s[task.name])
            serial = None if task.is_listed else log.figures.serial
            row = LogRow(log, str(task.path), part.strip("_"), serial or task.pack)
            if log.is_later_pack:  # It does not count towards a pack's verdict.
                yield row
            elif remembered:
                yield _remembered_row(row, log, remembered.logs.placed(task, log.number), remembered.logs)
            elif row.pack and not log.figures.is_charge:
                family = serial or task.pack + battery_suffix(part)
                size = (log.figures.cells, log.figures.rated_ah)
                yield replace(row, full_name=names.name_for(family, size, bool(serial)))
            else:
                yield row


def _summary_fields(row: LogRow, remembered: _Remembered | None) -> dict[str, Any]:
    """Return a log's cells in `summary.csv`. The logs of one flight share those that are named after it."""
    fields = row.summary_fields()
    if isinstance(row.log, ScoredLog):
        figures = row.log.figures
        fields["date"] = None if figures.recorded_s is None else date_text(figures.recorded_s)
        fields["kind"] = "charge" if figures.is_charge else "flight"
    if remembered and row.full_name:
        flight = remembered.logs.flight(row.full_name, row.rank)
        fields["flight"] = flight["id"]
        fields["flight_ran_out"] = flight["cutoffs"]
        fields["flight_delivered_ah"] = flight["delivered_ah"]
    return fields


def _warn_of_unscored(row: LogRow, console: Console) -> None:
    if isinstance(row.log, UnscoredLog):
        console.warn(InputFailed(row.file, row.log.message, row.part, row.log.status))


def _summarise(
    batch: Batch, tasks: Sequence[Task], results: Results, remembered: _Remembered | None, console: Console
) -> Counter[str]:
    """Write the summary and the report, and tell the user what needs attention. Return the count of each status."""
    counts = Counter[str]()
    digest = Digest()
    pages = PackPages()
    files_without_pack = []
    for number, row in enumerate(_rows(tasks, results, remembered)):
        log = row.log
        counts[log.status] += 1
        if not row.pack:
            files_without_pack.append(row.file)
        if isinstance(log, ScoredLog):
            digest.add(log.name, log.warnings)
            digest.add_risk(log.name, log.figures.risk, log.risks)
            if batch.report and row.full_name:
                pages.add(row.full_name, number, row.rank, row.file, log.figures)
        elif log.status == "skipped":
            digest.add(log.name, [LogSkipped(log.message)])
        else:
            _warn_of_unscored(row, console)
    summary_path = batch.out / f"{SUMMARY}.csv"
    summary = (_summary_fields(row, remembered) for row in _rows(tasks, results, remembered))
    write_records(summary_path, SUMMARY_COLUMNS, summary)
    for line in digest.lines(str(summary_path)):
        console.warn(line)
    if remembered:
        if files_without_pack:
            console.warn(PatternFindsNoPack(len(files_without_pack), files_without_pack[0]))
        in_use = [pack for pack in remembered.packs if pack["mark"] != RETIRED]
        for pack in [pack for pack in in_use if pack["verdict"] in ("retire", "watch")][:_MOST_PACKS_NAMED]:
            console.warn((RetirePack if pack["verdict"] == "retire" else WatchPack)(pack["pack"], reasons_of(pack)))
    if batch.report:
        about = {
            "model": model_text(batch.source),
            "reserve": batch.score.reserve,
            "landing_s": batch.score.landing_s,
            "remember": batch.remember,
        }
        joined = remembered.joined if remembered else []
        for number, row in enumerate(joined, counts.total()):
            if isinstance(row.log, ScoredLog) and row.full_name:
                pages.add(row.full_name, number, row.rank, row.file, row.log.figures)
        rows = itertools.chain(_rows(tasks, results, remembered), joined)
        packs = pages.of_logbook(remembered.packs, remembered.flights) if remembered else pages.of_this_run()
        write_report(batch.out / REPORT, about, packs, map(LogRow.report_fields, rows))
    return counts


def score_batch(
    batch: Batch, tasks: Sequence[Task], console: Console, jobs: int | None = None, scheduler: str | None = None
) -> Counter[str]:
    """Score a batch on `jobs` of this machine's cores, or on the Dask cluster at `scheduler`.

    Return the number of logs with each status. The key "reused" counts the files that an earlier run had scored, and
    "stale" counts the packs that could not be brought up to date.
    """
    check_reserve(batch.score.reserve)
    outputs.claim(score_outputs(batch, tasks), batch.overwrite, (task.path for task in tasks))
    with (
        sole_writer(batch.out, lambda: console.warn(WaitingForOtherRun(batch.out))),
        collected_results(batch.out / outputs.RECORDS) as results,
    ):
        if batch.overwrite and batch.remember:
            _drop_foreign_files(batch, tasks)
        earlier_score_files = _count_score_files(batch)
        remembered = _run_passes(batch.stamped(), tasks, results, console, jobs, scheduler)
        # A run that scores nothing and outdates nothing has a mistyped flag or path. It must not cost the last summary.
        has_earlier_results = earlier_score_files > 0 and (batch.out / f"{SUMMARY}.csv").exists()
        is_idle = not results.scored_logs and _count_score_files(batch) == earlier_score_files
        if has_earlier_results and is_idle and not _has_dead_cell(tasks, results):
            for row in _rows(tasks, results, None):
                _warn_of_unscored(row, console)
            raise CellgaugeError(f"no log could be scored. The earlier results in {batch.out} were kept.")
        counts = _summarise(batch, tasks, results, remembered, console)
    return counts + Counter(reused=results.reused_files, stale=remembered.stale_packs if remembered else 0)
