"""The `datasets` command, which lists the public data sets or fetches one."""

import sys
from argparse import Namespace

import pandas as pd

from cellgauge import datasets
from cellgauge.cli.terminal import Terminal
from cellgauge.datasets.catalogue import licence_sentence
from cellgauge.datasets.plain_files import first_commands, write_dataset
from cellgauge.errors import CellgaugeError, counted


def _tell_list(terminal: Terminal) -> None:
    for name, row in datasets.available().iterrows():
        licence = "no licence was found" if pd.isna(row["licence"]) else row["licence"]
        pack = f"{row['cells']}S {row['chemistry']}, {row['capacity_ah']:g} Ah"
        terminal.tell(f"{name:12} {row['logs']:3} logs  {row['size_mb']:5.1f} MB  {pack:17} {licence}")
        terminal.tell(f"{'':12} {row['description']}.")
    terminal.tell("\n`cellgauge datasets NAME --out DIR` downloads a set, and writes it as plain logs.")


def _tell_dataset(data: datasets.Dataset, terminal: Terminal) -> None:
    counts = data.table["split"].value_counts(sort=False)
    splits = [f"{name} ({counted(count, 'log')})" for name, count in counts.items()]
    terminal.tell(f"{data.name}: {data.description}.")
    terminal.tell(f"Credit: {data.credit}. {licence_sentence(data.licence)}")
    terminal.tell(f"Splits: {', '.join(splits)}.")


def run(options: Namespace) -> int:
    """Run `cellgauge datasets`."""
    terminal = Terminal(options)
    if options.name is None:
        if options.out or options.files:
            raise CellgaugeError("--out and --files need the name of a data set. `cellgauge datasets` lists them.")
        _tell_list(terminal)
    elif options.files:
        if options.out:
            raise CellgaugeError("--files only prints a list. Leave out --out.")
        datasets.files(options.name).to_csv(sys.stdout, index=False, lineterminator="\n")
    else:
        data = datasets.load(options.name, mirror=options.mirror, progress=not options.quiet)
        if options.out:
            write_dataset(data, options.out, options.overwrite)
        _tell_dataset(data, terminal)
        if options.out:
            terminal.tell(f"Wrote {counted(len(data), 'log')} to {options.out}. You can go on with:")
            terminal.tell("\n".join(f"  {command}" for command in first_commands(data, options.out)))
        else:
            terminal.tell("The set is in the cache. Give --out DIR to write it as plain logs.")
    return 0
