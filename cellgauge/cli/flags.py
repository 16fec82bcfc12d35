"""The arguments, and sections of arguments, that several commands share."""

from pathlib import Path

from cellgauge.cli import values
from cellgauge.cli.declarations import Argument, Command, Section, switch

# These repeat the names in `data/chemistry.py`, because importing that module would load NumPy for `--help`.
CHEMISTRIES = ("lipo", "lihv", "nmc", "lfp")
CHEMISTRY_CHOICES = f"auto, {', '.join(CHEMISTRIES)}, or a file with a cell's curve"

CONFIG = Argument("--config", type=Path, metavar="FILE.toml", help="settings, named like the flags; or a run's URI")
QUIET = switch("--quiet", "print only warnings and errors")
JSON = switch("--json", "print one JSON object")

MODEL = Argument("source", metavar="MODEL", help=f"a model folder, a runs:/ or models:/ URI, {CHEMISTRY_CHOICES}")
LOG = Argument("log", type=Path, metavar="LOG")
LOGS = Argument("logs", nargs="+", metavar="LOG", help="files, folders or globs")
SWEEPS = Argument("logs", nargs="+", metavar="SWEEPS", help="files, folders or globs")


def working_command(name: str, handler: str, summary: str, *contents: Argument | Section) -> Command:
    """Declare a command that does some work. Each of them also takes `--config` and `--quiet`."""
    return Command(name, summary, handler, (CONFIG, QUIET, *contents))


def output(metavar: str, required: bool = True, default: str | None = None) -> tuple[Argument, Argument]:
    """Return `--out` and `--overwrite`. With a default, `--out` is not required."""
    description = f"where to write (default: {default})" if default else "where to write"
    out = Argument(
        "--out", type=Path, required=required and not default, default=default, metavar=metavar, help=description
    )
    return out, switch("--overwrite", "replace files that this command did not write")


# The pack and its flight.

CELLS = Argument("--cells", type=values.cells, metavar="N", help="cells in series")
PACK = Section(
    "the pack, where it is not the log's or the model's",
    Argument("--capacity-ah", type=values.capacity_ah, metavar="Q", help="rated capacity"),
    CELLS,
    Argument("--soh", type=values.health, help="present capacity as a share of the rated one, such as 0.85"),
)
FIXED_PACK = switch("--fixed-pack", "the battery is built in, so it is never taken for another one")
CUTOFF = Argument(
    "--cutoff-v",
    type=values.positive,
    metavar="V",
    help="of one cell under load, at which the pack is spent (default: the model's, or the chemistry's)",
)
RESERVE = Argument(
    "--reserve", type=values.fraction, default=0.2, metavar="SOC", help="time left runs to this SoC (default 0.2)"
)
SPEED = Argument("--speed-mps", type=values.positive, metavar="V", help="for the distance, until a speed is logged")
LANDING_TIME = Argument(
    "--landing-s",
    type=values.positive,
    default=60.0,
    metavar="S",
    help="the alarm is a safe time below this (default 60)",
)
LANDING_CURRENT = Argument(
    "--landing-a",
    type=values.positive,
    metavar="A",
    help="what landing draws, if more than the cruise (default: for a VTOL, what its take-off drew)",
)
FAILSAFE = Argument(
    "--failsafe-v", type=values.positive, metavar="V", help="of one cell, to compare with (default: the cut-off + 0.2)"
)

# Which logs belong to which pack.

REMEMBER = switch("--remember", "score each flight from what its pack's earlier ones taught")
PACK_PATTERN = Argument(
    "--pack-pattern", metavar="REGEX", help="picks a pack's name from a log's path (default: its folder)"
)
PACK_TABLE = Argument("--packs", type=Path, metavar="FILE.csv", help="a table with the columns log and pack")

# Training and evaluation.

LABELS = Section(
    "labels (by default each log's count is anchored on its rested voltage)",
    Argument("--initial-soc", type=values.fraction, metavar="SOC", help="every log starts at this SoC"),
    Argument(
        "--final-soc",
        type=values.fraction,
        metavar="SOC",
        help="every log ends at this; with both, each has its own capacity",
    ),
)
TRACKING = Section(
    "MLflow (./mlflow.db, or MLFLOW_TRACKING_URI)",
    Argument("--experiment", metavar="NAME", help="default: cellgauge"),
    switch("--no-tracking", "log no run"),
)
TRACKING_WITH_REGISTRY = Section(
    TRACKING.title,
    *TRACKING.arguments,
    Argument("--register", metavar="NAME", help="add the model to the registry; NAME@ALIAS also takes a free alias"),
)

# Reading files.

SCALE = Argument(
    "--scale", type=values.factor_pair, metavar="QUANTITY=FACTOR", help="corrects voltage or current", action="append"
)
READING_TEXT = Section(
    "reading, where a file does not say it all",
    Argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark"),
    Argument("--encoding", help="such as cp1251"),
)
READING_LOGS = Section(
    READING_TEXT.title,
    Argument(
        "--column",
        type=values.pair,
        metavar="QUANTITY=NAME",
        help="such as current=I_batt; a number if there is no header",
        action="append",
    ),
    Argument(
        "--unit", type=values.pair, metavar="QUANTITY=UNIT", help="such as current=mA or time=ms", action="append"
    ),
    SCALE,
    Argument("--positive", choices=("discharge", "charge"), help="what a table's positive current means"),
    Argument("--monitors", choices=("add", "apart"), help="currents at one voltage: of one pack, or each of its own"),
    Argument("--date-order", choices=("dmy", "mdy")),
    Argument(
        "--log-rate-hz", type=values.positive, metavar="HZ", help="a table's rows are evenly spaced; ignore its time"
    ),
    *READING_TEXT.arguments,
)
