"""Declares the command that plans a mission."""

from pathlib import Path

from cellgauge.cli import flags, values
from cellgauge.cli.declarations import Argument, Section, switch
from cellgauge.cli.flags import working_command

_PLAN = working_command(
    "plan",
    "planning.plan",
    "tell which packs of a logbook can fly a mission, and with what margin",
    Argument("folder", type=Path, metavar="DIR", help="the --out of `score --remember`"),
    switch("--json", "print a JSON list, with an object for each pack"),
    Section(
        "the mission (a current and a duration, or an earlier log)",
        Argument("--current-a", type=values.positive, metavar="A", help="its mean current"),
        Argument("--duration-s", type=values.positive, metavar="S", help="with the landing, and any reserve"),
        Argument("--like", type=Path, metavar="LOG", help="an earlier flight of it, on any pack"),
        Argument("--temperature-c", type=values.number, metavar="C", help="of the cells (default: the log's, or 25)"),
        Argument(
            "--cells", type=values.cells, metavar="N", help="that the aircraft needs (default: the log's, or any)"
        ),
    ),
    flags.READING_LOGS,
)

COMMANDS = (_PLAN,)
