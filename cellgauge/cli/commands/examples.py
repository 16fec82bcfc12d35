"""Declares the commands that provide data to try cellgauge on, and those that run on simulated data."""

from pathlib import Path

from cellgauge.cli import flags, values
from cellgauge.cli.declarations import Argument, switch
from cellgauge.cli.flags import working_command

_DEMO = working_command("demo", "examples.demo", "run the whole job on simulated flights", *flags.output("DIR"))

_SIMULATE = working_command(
    "simulate",
    "examples.simulate",
    "write simulated flights of a 4-cell, 2.2 Ah pack",
    *flags.output("DIR"),
    Argument("--flights", type=values.count, default=4, metavar="N", help="default 4"),
    Argument("--rate-hz", type=values.positive, default=10.0, metavar="HZ", help="default 10"),
    Argument("--chemistry", type=str.lower, choices=flags.CHEMISTRIES, default="lipo"),
    Argument("--initial-soc", type=values.fraction, default=1.0, metavar="SOC"),
    Argument("--seed", type=values.whole, default=0, metavar="N"),
)

_STUDY = working_command(
    "study",
    "examples.study",
    "repeat a paper's experiment on simulated cells, into studies/NAME and MLflow",
    Argument("name", choices=("piret", "felder", "bota", "jung")),
    *flags.output("DIR", required=False),
    Argument("--sweeps", type=Path, metavar="FILE", help="bota: also test between the SoC levels of these sweeps"),
    flags.TRACKING,
)

_DATASETS = working_command(
    "datasets",
    "datasets.run",
    "list the public data sets of real cells and flights, or download one",
    Argument("name", nargs="?", metavar="NAME", help="the set to download; without it, the sets are listed"),
    *flags.output("DIR", required=False),
    Argument(
        "--mirror",
        metavar="URL|DIR",
        help="a server or a folder to fetch from (default: CELLGAUGE_DATA_MIRROR, or GitHub)",
    ),
    switch("--files", "download nothing, and print each file's address, place in the cache and checksum as CSV"),
)

COMMANDS = (_DEMO, _DATASETS, _SIMULATE, _STUDY)
