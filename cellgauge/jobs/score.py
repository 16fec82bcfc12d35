"""A folder of logs to scores, a summary and a report."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from cellgauge import outputs
from cellgauge._cores import core_count
from cellgauge.errors import CellgaugeError
from cellgauge.files import sole_writer, write_records
from cellgauge.gauge.identify import name_of
from cellgauge.gauge.running import check_reserve
from cellgauge.jobs.console import Console
from cellgauge.jobs.digest import REPLACED, Digest
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.memory_store import is_memory
from cellgauge.serving import cluster, workers
from cellgauge.serving.batch import SUMMARY, Batch, Row, Task, failed_row, is_scores, read_record
from cellgauge.serving.fleet import PACK_COLUMNS, Fleet
from cellgauge.serving.history import PACKS_FOLDER, memory_path
from cellgauge.serving.report import is_report, write_report

REPORT = "report.html"
SUMMARY_COLUMNS = (
    *("log", "status", "file", "pack", "format", "cells", "capacity_ah", "duration_s", "start_soc", "end_soc"),
    *("end_soc_std", "autopilot_end_soc", "lowest_cell_v", "soh", "soh_std", "resistance_factor", "risk", "risks"),
    *("warnings", "message", "end_usable_soc", "ran_out", "alarm_s", "delivered_ah", "usable_ah", "usable_std_ah"),
    *("resistance_ohm", "fault", "chemistry"),
)
_MOST_TOLD = 20


def _rows(batch: Batch, tasks: Sequence[Task]) -> Iterator[Row]:
    for task in tasks:
        record = read_record(batch, task)
        for row in record["rows"] or [failed_row(task.name, "its result was lost")]:
            if row["status"] == "failed" and f"{row['log']}{batch.suffix}" in record["outputs"]:
                row["message"] = f"{row['message'].rstrip('.')}. {row['log']}{batch.suffix} is of an earlier run."
            elif row["status"] == "ok" and record["replaced"]:
                row["warnings"].append(f"{REPLACED} those of {record['replaced']}")
            part = row["log"].removeprefix(task.name).strip("_")
            yield row | {"file": str(task.path), "pack": task.pack, "part": part}


def _unscored(row: Row) -> str:
    """A file's further batteries and recordings are named."""
    part = f" ({row['part']})" * bool(row["part"])
    return f"{row['file']}{part}: {row['status']}: {row['message']}"


def score_outputs(batch: Batch, tasks: Sequence[Task]) -> dict[Path, outputs.IsOwn]:
    """All that can be named before the logs are read. A file's further recordings are checked as they are written."""
    claimed = {batch.out / f"{task.name}{batch.suffix}": is_scores for task in tasks}
    claimed[batch.out / f"{SUMMARY}.csv"] = outputs.table(SUMMARY_COLUMNS)
    if batch.report:
        claimed[batch.out / REPORT] = is_report
    if batch.remember:
        claimed[batch.out / PACKS_FOLDER / f"{SUMMARY}.csv"] = outputs.table(PACK_COLUMNS)
        claimed |= {memory_path(batch.out, task.pack): is_memory for task in tasks if task.pack}
    return claimed


def _drop_foreign_memories(batch: Batch, tasks: Sequence[Task]) -> None:
    """A memory is read before it is written."""
    for path in {memory_path(batch.out, task.pack) for task in tasks if batch.remember and task.pack}:
        if path.is_file() and not is_memory(path):
            path.unlink()


def _keeps_earlier_results(batch: Batch, tasks: Sequence[Task], had_scores: int) -> bool:
    """A run that scores nothing and outdates nothing has a mistyped flag or path, and must not cost the last one."""
    if any(row["status"] == "ok" for row in _rows(batch, tasks)):
        return False
    return (batch.out / f"{SUMMARY}.csv").exists() and 0 < had_scores == _count_scores(batch)


def _count_scores(batch: Batch) -> int:
    return sum(name.endswith((".csv", ".parquet")) and name != f"{SUMMARY}.csv" for name in os.listdir(batch.out))


def _tell_of_packs(packs: Sequence[Row], tasks: Sequence[Task], console: Console) -> None:
    if nameless := [task.path for task in tasks if not task.pack]:
        console.warn(f"--pack-pattern finds no pack in {len(nameless)} logs, such as {nameless[0]}; none is remembered")
    for pack in [pack for pack in packs if pack["verdict"] == "retire"][:_MOST_TOLD]:
        console.warn(f"retire pack {pack['pack']}: {pack['reasons']}")


def score_batch(
    batch: Batch, tasks: Sequence[Task], console: Console, jobs: int | None = None, scheduler: str | None = None
) -> Counter[str]:
    """Counts the logs by status, and under "reused" the files whose results were already there."""
    check_reserve(batch.score.reserve)
    outputs.claim(score_outputs(batch, tasks), batch.overwrite, (task.path for task in tasks))
    with sole_writer(batch.out, lambda: console.warn(f"waiting for another run, which is writing to {batch.out}")):
        if batch.overwrite:
            _drop_foreign_memories(batch, tasks)
        batch, had_scores, counts = batch.stamped(), _count_scores(batch), Counter[str]()
        running = (
            cluster.run_on_dask(batch, tasks, scheduler)
            if scheduler
            else workers.run_locally(batch, tasks, jobs or core_count())
        )
        for done, reused in enumerate(running, 1):
            counts["reused"] += reused
            console.progress("scoring", done, len(tasks))
        if not _keeps_earlier_results(batch, tasks, had_scores):
            return counts + _summarise(batch, tasks, console)
        for row in _rows(batch, tasks):
            console.warn(_unscored(row))
        raise CellgaugeError(f"no log could be scored. The earlier results in {batch.out} were kept.")


def _summarise(batch: Batch, tasks: Sequence[Task], console: Console) -> Counter[str]:
    counts, fleet, digest = Counter[str](), Fleet(), Digest()

    def summary_rows() -> Iterator[Row]:
        for row in _rows(batch, tasks):
            counts[row["status"]] += 1
            fleet.add(row)
            if row["status"] == "failed":
                console.warn(_unscored(row))
            elif row["status"] == "skipped":
                digest.add(row["log"], [f"skipped: {row['message']}"])
            else:
                digest.add(row["log"], row["warnings"])
                digest.add_risk(row["log"], row["risk"], row["risks"])
            yield row | {"warnings": "; ".join(row.get("warnings", ()))}

    write_records(batch.out / f"{SUMMARY}.csv", SUMMARY_COLUMNS, summary_rows())
    for line in digest.lines(f"{batch.out / SUMMARY}.csv"):
        console.warn(line)
    packs = fleet.packs()
    if batch.remember:
        write_records(batch.out / PACKS_FOLDER / f"{SUMMARY}.csv", PACK_COLUMNS, packs)
        _tell_of_packs(packs, tasks, console)
    if batch.report:
        model = name_of(batch.source) + ("" if isinstance(batch.source, GaugeModel) else ", untrained")
        about = {"model": model, "reserve": batch.score.reserve, "landing_s": batch.score.landing_s}
        write_report(batch.out / REPORT, about | {"remember": batch.remember}, packs, _rows(batch, tasks))
    return counts
