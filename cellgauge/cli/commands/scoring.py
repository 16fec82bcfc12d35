"""Declares the commands that score or describe logs, follow a stream, and keep and draw the logbook."""

from pathlib import Path

from cellgauge.cli import flags, values
from cellgauge.cli.declarations import Argument, Section, switch
from cellgauge.cli.flags import working_command

_SCORE = working_command(
    "score",
    "scoring.score",
    "estimate SoC, usable charge and the safe time for each log, with a fleet report",
    flags.MODEL,
    flags.LOGS,
    *flags.output("DIR", default="cellgauge-report"),
    Argument("--format", choices=("csv", "parquet"), default="csv", help="of the scores"),
    Argument("--health", type=Path, metavar="FILE.csv", help="from `cellgauge health`: each pack's present capacity"),
    switch("--no-report", "write no report.html"),
    Argument("--jobs", type=values.count, metavar="N", help="processes (default: all cores)"),
    Argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler"),
    flags.REMEMBER,
    flags.FIXED_PACK,
    flags.LANDING_TIME,
    flags.LANDING_CURRENT,
    flags.RESERVE,
    flags.CUTOFF,
    flags.SPEED,
    flags.PACK_PATTERN,
    flags.PACK_TABLE,
    flags.PACK,
    flags.READING_LOGS,
)

_HEALTH = working_command(
    "health",
    "scoring.health",
    "estimate each log's capacity and health",
    flags.MODEL,
    flags.LOGS,
    *flags.output("FILE.csv"),
    Argument(
        "--resistance-weight",
        type=values.fraction,
        default=0.0,
        metavar="K",
        help="of resistance in soh; Jung takes 0.5 (default 0)",
    ),
    flags.FIXED_PACK,
    flags.PACK_PATTERN,
    flags.PACK_TABLE,
    flags.PACK,
    flags.READING_LOGS,
)

_LIVE = working_command(
    "live",
    "following.live",
    "follow a MAVLink stream; show its estimates, and with --advise send them back",
    flags.MODEL,
    Argument("connection", metavar="CONNECTION", help="udpin:HOST:PORT, tcp:HOST:PORT or serial:DEVICE:BAUD"),
    Argument("--duration-s", type=values.positive, metavar="S", help="stop after this long"),
    Argument("--memory", type=Path, metavar="FILE.json", help="the pack's memory: started from, and kept up"),
    switch("--json", "print JSON lines on a terminal too, as for a pipe"),
    switch("--advise", "send named values and status texts, for the pilot to see"),
    Argument("--component", type=values.component, metavar="ID", help="to send them as (default 25)"),
    Argument("--signing-key", type=Path, metavar="FILE", help="sign what --advise sends, for a signed link"),
    Argument("--monitors", choices=("add", "apart"), help="of monitors that share a voltage, as for `score`"),
    flags.FIXED_PACK,
    flags.LANDING_TIME,
    flags.LANDING_CURRENT,
    flags.SCALE,
    flags.RESERVE,
    flags.CUTOFF,
    flags.SPEED,
    flags.PACK,
)

_INSPECT = working_command(
    "inspect",
    "scoring.inspect",
    "show what a log holds, and what was repaired",
    flags.LOG,
    flags.JSON,
    Argument("--chemistry", type=str.lower, choices=flags.CHEMISTRIES, help="helps to count the cells"),
    flags.CELLS,
    flags.READING_LOGS,
)

_FEATURES = working_command(
    "features",
    "features.features",
    "write a table of the model's inputs, its learned SoC and the true SoC, with a row for each tick",
    flags.MODEL,
    flags.LOGS,
    *flags.output("FILE.parquet"),
    flags.LABELS,
    flags.PACK,
    flags.READING_LOGS,
)

_LOGBOOK = working_command(
    "logbook",
    "logbook.logbook",
    "list the packs of `score --remember` or one's flights, or mark or correct them",
    Argument("folder", type=Path, metavar="DIR", help="the --out of `score --remember`"),
    Argument("pack", nargs="?", metavar="PACK", help="list its flights, charges and marks"),
    flags.JSON,
    Section(
        "marks",
        Argument("--mark", choices=("retired", "inspected", "active"), help="of PACK; active takes a retirement back"),
        Argument("--note", metavar="TEXT", help="to keep with the mark"),
        Argument("--date", type=values.day, metavar="YYYY-MM-DD", help="of the mark (default: today)"),
    ),
    Section(
        "corrections (a FLIGHT is a listed id, or a log's name)",
        Argument("--move", nargs="+", metavar="FLIGHT", help="to the pack of --to; also brings back a forgotten one"),
        Argument("--to", metavar="PACK"),
        Argument("--forget", nargs="+", metavar="FLIGHT", help="it no longer counts, even if it is scored again"),
        Argument("--add-memory", type=Path, metavar="FILE", help="enter PACK's flights from a device's memory"),
    ),
)

_REPORT = working_command(
    "report",
    "logbook.report",
    "draw the whole logbook of `score --remember`: every pack's history, and every flight's charts",
    Argument("folder", type=Path, metavar="DIR", help="the --out of `score --remember`"),
    Argument("--out", type=Path, metavar="FILE.html", help="where to write (default: DIR/logbook.html)"),
    switch("--overwrite", "replace a file that this command did not write"),
    Argument("--jobs", type=values.count, metavar="N", help="processes (default: all cores)"),
    flags.LANDING_TIME,
    flags.LANDING_CURRENT,
    flags.RESERVE,
)

COMMANDS = (_SCORE, _HEALTH, _LIVE, _INSPECT, _LOGBOOK, _REPORT, _FEATURES)
