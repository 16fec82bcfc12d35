"""The commands that use a model or look at a log: `score`, `health`, `inspect` and `eis score`.

They must start quickly, so none of them imports scikit-learn, and only a model's URI makes them import MLflow.
"""

import json
from argparse import Namespace
from dataclasses import replace
from typing import Any

from cellgauge.analysis.assess import ScoreOptions
from cellgauge.analysis.sizing import count_cells
from cellgauge.cli.shared import pack_options, read_options, score_options
from cellgauge.cli.terminal import Terminal
from cellgauge.data.chemistry import AUTO
from cellgauge.data.log import Log
from cellgauge.data.read import read_logs
from cellgauge.data.search import find_files
from cellgauge.errors import CellgaugeError, counted
from cellgauge.findings.jobs import CellsNotCounted
from cellgauge.jobs.health_file import present_health
from cellgauge.jobs.models import gauge_or_chemistry, sweep_model
from cellgauge.jobs.pack_table import listed_packs
from cellgauge.jobs.score import REPORT, score_batch
from cellgauge.jobs.tables import health_table, sweep_table
from cellgauge.serving.batches.batch import Batch, Task, plan

_MAX_ROWS_SHOWN = 20  # `health` prints this many rows, and its table holds them all.


def _tasks(options: Namespace, terminal: Terminal) -> list[Task]:
    """Find the files to work on, and the pack that each belongs to."""
    paths = find_files(options.logs)
    listed = None
    if options.packs:
        # The table of packs may lie among the logs, and must not be read as one.
        table = options.packs.resolve()
        paths = [path for path in paths if path.name != table.name or path.resolve() != table]
        listed = listed_packs(options.packs, paths, terminal, options.encoding)
    if not paths:
        raise CellgaugeError(f"{options.packs} is the table of packs, and no other file was named.")
    return plan(paths, options.pack_pattern, listed)


def _up_to_date_text(files: int) -> str:
    """Say how many files did not need to be scored again, if there were any."""
    if not files:
        return ""
    return " (1 file was up to date)" if files == 1 else f" ({files} files were up to date)"


def score(options: Namespace) -> int:
    """Run `cellgauge score`."""
    terminal = Terminal(options)
    source = gauge_or_chemistry(options.source, pack_options(options))
    tasks = _tasks(options, terminal)
    packs = {task.pack for task in tasks}
    batch = Batch(
        source=source,
        out=options.out,
        read=read_options(options, source),
        score=score_options(options),
        soh_by_pack=present_health(options.health, packs, terminal, options.encoding) if options.health else {},
        suffix=f".{options.format}",
        report=not options.no_report,
        remember=options.remember,
        pack_pattern=options.pack_pattern,
        overwrite=options.overwrite,
    )
    terminal.compile_ahead()
    counts = score_batch(batch, tasks, terminal, options.jobs, options.scheduler)
    if not counts["ok"]:
        raise CellgaugeError("no log could be scored.")
    others = "".join(f", {counts[status]} {status}" for status in ("failed", "skipped") if counts[status])
    overview = options.out / (REPORT if batch.report else "summary.csv")
    terminal.tell(f"{counts['ok']} scored{others}{_up_to_date_text(counts['reused'])}. See {overview}")
    return int(counts["failed"] + counts["stale"] > 0)


def health(options: Namespace) -> int:
    """Run `cellgauge health`."""
    terminal = Terminal(options)
    tasks = _tasks(options, terminal)
    pack = pack_options(options)
    source = gauge_or_chemistry(options.source, pack)
    read = read_options(options, source)
    stated = ScoreOptions(pack=pack, fixed_pack=options.fixed_pack)
    terminal.compile_ahead()
    rows, failed = health_table(
        source, tasks, options.out, read, stated, options.resistance_weight, terminal, options.overwrite
    )
    judged = [row for row in rows if not row["note"]]
    for row in judged[:_MAX_ROWS_SHOWN]:
        terminal.tell(
            f"{row['log']}: {row['capacity_ah']:.3g} ± {row['capacity_std_ah']:.2g} Ah, health {row['soh']:.0%}"
        )
    text = f"Wrote {counted(len(rows), 'row')} to {options.out}"
    if len(judged) < len(rows):
        text += f"; {len(rows) - len(judged)} have no health, and their note says why"
    terminal.tell(text)
    return int(failed > 0)


def _description(log: Log, options: Namespace) -> dict[str, Any]:
    """Return what `inspect` shows of one log. The keys are those of its JSON output."""
    try:
        cells = count_cells(replace(log, cells=options.cells or log.cells), options.chemistry or AUTO)
    except CellgaugeError as error:
        cells = None
        log = log.warned(CellsNotCounted(str(error)))
    return {
        "name": log.name,
        "format": log.format,
        "cells": cells,
        "capacity_ah": log.capacity_ah and round(log.capacity_ah, 6),
        "samples": len(log),
        "rate_hz": float(f"{log.rate_hz:.4g}"),
        "duration_s": round(log.duration_s, 4),
        "voltage_min_v": round(float(log.voltage_v.min()), 5),
        "voltage_max_v": round(float(log.voltage_v.max()), 5),
        "discharged_ah": round(float(log.counted_ah()[-1]), 6) if log.has_current else None,
        "channels": [name for name in log.channels() if log.has_current or not name.startswith("current")],
        "warnings": list(log.warnings),
    }


def _value_text(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(value)
    return "unknown" if value is None else str(value)


def inspect(options: Namespace) -> int:
    """Run `cellgauge inspect`. In JSON, the file's first log is at the top, and several are listed as `recordings`."""
    terminal = Terminal(options)
    descriptions = [_description(log, options) for log in read_logs(options.log, read_options(options))]
    if options.json:
        print(json.dumps(descriptions[0] | ({"recordings": descriptions} if len(descriptions) > 1 else {})))
        return 0
    for description in descriptions:
        warnings = description.pop("warnings")
        for name, value in description.items():
            terminal.tell(f"{name:14} {_value_text(value)}")
        for warning in warnings:
            terminal.warn(warning)
    return 0


def score_sweeps(options: Namespace) -> int:
    """Run `cellgauge eis score`."""
    terminal = Terminal(options)
    model = sweep_model(options.source)
    scored, failed = sweep_table(
        model, find_files(options.logs), options.out, read_options(options), terminal, options.overwrite
    )
    terminal.tell(f"Wrote {scored} sweeps to {options.out}")
    return int(failed > 0)
