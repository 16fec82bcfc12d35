"""A folder of logs to scores, a summary and a report."""

import csv
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from cellgauge._cores import core_count
from cellgauge.errors import CellgaugeError
from cellgauge.files import results_folder, write_records
from cellgauge.gauge.identify import name_of
from cellgauge.gauge.running import check_reserve
from cellgauge.jobs.console import Console
from cellgauge.model.gauge import GaugeModel
from cellgauge.serving import workers
from cellgauge.serving.batch import SUMMARY, Batch, Row, Task, failed_row, read_record
from cellgauge.serving.fleet import PACK_COLUMNS, Fleet
from cellgauge.serving.history import PACKS_FOLDER
from cellgauge.serving.report import write_report

REPORT = "report.html"
SUMMARY_COLUMNS = (
    *("log", "status", "file", "pack", "format", "cells", "capacity_ah", "duration_s", "start_soc", "end_soc"),
    *("end_soc_std", "autopilot_end_soc", "lowest_cell_v", "soh", "soh_std", "resistance_factor", "risk", "risks"),
    *("warnings", "message", "end_usable_soc", "ran_out", "alarm_s", "delivered_ah", "usable_ah", "usable_std_ah"),
    *("resistance_ohm", "fault", "chemistry"),
)
_MOST_TOLD = 20
_RECENT_FLIGHTS = 3


def _rows(batch: Batch, tasks: Sequence[Task]) -> Iterator[Row]:
    for task in tasks:
        for row in read_record(batch, task)["rows"] or [failed_row(task.name, "its result was lost")]:
            yield row | {"file": str(task.path), "pack": task.pack}


def _check_outputs(batch: Batch, tasks: Sequence[Task]) -> None:
    out = batch.out.resolve()
    for task in tasks:
        if task.path.suffix.lower() in (batch.suffix, ".csv") and task.path.resolve().parent == out:
            raise CellgaugeError(f"{task.path}: scores in {batch.out} would overwrite this log. Choose another --out.")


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
    _check_outputs(batch, tasks)
    results_folder(batch.out)
    batch, counts, fleet = batch.stamped(), Counter[str](), Fleet()
    running = (
        workers.run_on_dask(batch, tasks, scheduler)
        if scheduler
        else workers.run_locally(batch, tasks, jobs or core_count())
    )
    for done, reused in enumerate(running, 1):
        counts["reused"] += reused
        console.progress("scoring", done, len(tasks))

    def summary_rows() -> Iterator[Row]:
        for row in _rows(batch, tasks):
            counts[row["status"]] += 1
            fleet.add(row)
            for message in [row["message"]] if "message" in row else row["warnings"]:
                counts["told"] += 1
                if counts["told"] <= _MOST_TOLD or row["status"] == "failed":
                    console.warn(
                        f"{row['log']}: {message}"
                        if row["status"] == "ok"
                        else f"{row['file']}: {row['status']}: {message}"
                    )
            yield row | {"warnings": "; ".join(row.get("warnings", ()))}

    write_records(batch.out / f"{SUMMARY}.csv", SUMMARY_COLUMNS, summary_rows())
    if counts["told"] > _MOST_TOLD:
        console.warn(f"{batch.out / SUMMARY}.csv holds all {counts['told']} warnings")
    packs = fleet.packs()
    if batch.remember:
        write_records(batch.out / PACKS_FOLDER / f"{SUMMARY}.csv", PACK_COLUMNS, packs)
        _tell_of_packs(packs, tasks, console)
    if batch.report:
        model = name_of(batch.source) + ("" if isinstance(batch.source, GaugeModel) else ", untrained")
        about = {"model": model, "reserve": batch.score.reserve, "landing_s": batch.score.landing_s}
        write_report(batch.out / REPORT, about | {"remember": batch.remember}, packs, _rows(batch, tasks))
    return counts


def present_health(path: Path) -> dict[str, float]:
    """Each pack's health over its last few flights, from a file of `cellgauge health`."""
    by_pack: dict[str, list[float]] = {}
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header = file.readline()
            file.seek(0)
            for row in csv.DictReader(file, delimiter=max(",;\t", key=header.count)):
                if row["capacity_factor"]:
                    by_pack.setdefault(row["pack"].removeprefix("'"), []).append(
                        float(row["capacity_factor"].replace(",", "."))
                    )
    except (OSError, KeyError, ValueError, AttributeError, csv.Error) as error:
        raise CellgaugeError(f"{path}: not a readable output of `cellgauge health` ({error}).") from None
    return {pack: sum(values[-_RECENT_FLIGHTS:]) / len(values[-_RECENT_FLIGHTS:]) for pack, values in by_pack.items()}
