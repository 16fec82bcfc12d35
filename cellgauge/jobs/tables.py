"""The jobs that turn each input into one row of a table: the health in logs, and the estimates from sweeps."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from cellgauge import outputs
from cellgauge.analysis.assess import ScoreOptions, assess_health
from cellgauge.analysis.health import Health
from cellgauge.analysis.identify import Source
from cellgauge.data.chemistry import AUTO
from cellgauge.data.options import ReadOptions
from cellgauge.data.sweeps import read_sweeps
from cellgauge.drafts import draft_beside
from cellgauge.errors import CellgaugeError
from cellgauge.files import write_records
from cellgauge.findings.base import as_finding
from cellgauge.findings.batches import FoundInLog, InputFailed, SweepsOutOfRange
from cellgauge.gauge.sweeps import CONDITION_COLUMNS, SweepEstimate, score_sweep
from cellgauge.jobs.console import Console
from cellgauge.jobs.digest import Digest
from cellgauge.model.sweep import SweepModel
from cellgauge.serving.batches.batch import Batch, Task, Unreadable
from cellgauge.serving.batches.parsed import discard_parsed, parsed_logs
from cellgauge.serving.batches.surveys import survey_tasks
from cellgauge.serving.batches.workers import Inline

_HEALTH_COLUMNS = ("log", *(field.name for field in fields(Health)), "pack", "chemistry", "warnings")
_SWEEP_COLUMNS = ("sweep", *SweepEstimate._fields, "file")
_NO_USABLE_INPUT = "no input could be used."


@contextmanager
def _surveyed(batch: Batch, tasks: Sequence[Task]) -> Iterator[tuple[Batch, Sequence[Task]]]:
    """With `auto`, let the logs of each folder inform each other. Meanwhile they wait beside the output."""
    if batch.source != AUTO:
        yield batch, tasks
        return
    with draft_beside(batch.out, is_folder=True) as folder:
        batch = replace(batch, spill_folder=folder)
        yield batch, survey_tasks(batch, tasks, Inline(batch), progress=lambda done, total: None, cache={})


def _add_health_rows(
    batch: Batch, task: Task, weight: float, rows: list[dict[str, Any]], digest: Digest, console: Console
) -> bool:
    """Add a row for each log of a file. Stop at the first failure, which gets a row too, and then return False."""
    logs = parsed_logs(batch, task)
    discard_parsed(batch, task)
    if isinstance(logs, Unreadable):
        rows.append({"log": task.name, "pack": task.pack, "note": f"failed: {task.path}: {logs.reason}"})
        console.warn(InputFailed(str(task.path), logs.reason))
        return False
    for number in range(len(logs)):
        parsed = logs.pop(0)  # This frees each log's features before the next log's are computed.
        row = {"log": parsed.log.name, "pack": task.pack}
        try:
            model, health, findings = assess_health(
                batch.source, parsed.features, batch.score, weight, task.candidates_for(number)
            )
        except CellgaugeError as error:
            rows.append(row | {"note": f"failed: {error}"})
            console.warn(InputFailed(str(task.path), str(error)))
            return False
        rows.append(row | asdict(health) | {"chemistry": model.chemistry, "warnings": "; ".join(map(str, findings))})
        digest.add(parsed.log.name, findings)
        if health.note and math.isnan(health.capacity_ah):
            digest.add(parsed.log.name, [health.note])
    return True


def health_table(
    source: Source,
    tasks: Sequence[Task],
    out: Path,
    read: ReadOptions,
    options: ScoreOptions,
    weight: float,
    console: Console,
    overwrite: bool,
) -> tuple[list[dict[str, Any]], int]:
    """Write the health that each log shows to `out`. Return the rows, and how many of them are failures.

    `weight` is the share that the resistance has in the state of health.
    """
    outputs.claim({out: outputs.table(_HEALTH_COLUMNS)}, overwrite, (task.path for task in tasks))
    rows: list[dict[str, Any]] = []
    failed = 0
    digest = Digest()
    with _surveyed(Batch(source=source, out=out, read=read, score=options), tasks) as (batch, tasks):
        for done, task in enumerate(tasks, 1):
            if not _add_health_rows(batch, task, weight, rows, digest, console):
                failed += 1
            console.progress("health", done, len(tasks))
    if len(rows) == failed:
        raise CellgaugeError(_NO_USABLE_INPUT)
    write_records(out, _HEALTH_COLUMNS, rows)
    for line in digest.lines(str(out)):
        console.warn(line)
    return rows, failed


def _is_sweep_table(path: Path) -> bool:
    return outputs.table(_SWEEP_COLUMNS)(path) or outputs.table((*_SWEEP_COLUMNS, *CONDITION_COLUMNS))(path)


def sweep_table(
    model: SweepModel, paths: Sequence[Path], out: Path, read: ReadOptions, console: Console, overwrite: bool
) -> tuple[int, int]:
    """Write the estimate for each sweep to `out`. Return how many were scored, and how many files or sweeps failed."""
    outputs.claim({out: _is_sweep_table}, overwrite, paths)
    rows: list[dict[str, Any]] = []
    failed = 0
    for path in paths:
        try:
            sweeps = read_sweeps(path, read)
        except CellgaugeError as error:
            if len(paths) == 1:
                raise
            failed += 1
            console.warn(InputFailed("", str(error)))
            continue
        for warning in sweeps[0].warnings if sweeps else ():  # All sweeps of a file have the same warnings.
            console.warn(FoundInLog(str(path), as_finding(warning)))
        for sweep in sweeps:
            try:
                estimate = score_sweep(model, sweep)
            except CellgaugeError as error:
                failed += 1
                console.warn(InputFailed(str(path), str(error)))
                continue
            row = {"sweep": sweep.name, **estimate.as_dict(), "file": str(path)}
            rows.append(row | {"out_of_range": int(estimate.out_of_range)})
    if outside := sum(row["out_of_range"] for row in rows):
        console.warn(SweepsOutOfRange(outside, len(rows)))
    if not rows:
        raise CellgaugeError(_NO_USABLE_INPUT)
    write_records(out, (*_SWEEP_COLUMNS, *CONDITION_COLUMNS) if model.tones else _SWEEP_COLUMNS, rows)
    return len(rows), failed
