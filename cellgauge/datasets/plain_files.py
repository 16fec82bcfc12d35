"""Writes a data set as plain CSV logs, with a table of them and a page of credit."""

import shlex
from pathlib import Path

import pandas as pd

from cellgauge import outputs
from cellgauge.data.log import Log
from cellgauge.datasets.catalogue import licence_sentence
from cellgauge.datasets.dataset import Dataset
from cellgauge.errors import CellgaugeError
from cellgauge.files import table_bytes, write_generated

INDEX = "index.csv"
README = "README.md"
_PACK_COLUMNS = ("chemistry", "cells", "capacity_ah", "cutoff_v", "initial_soc", "measured_capacity_ah")


def _log_path(data: Dataset, log: Log) -> str:
    """Return a log's path in the output folder. Several packs get a folder each, by which the commands know them."""
    split, pack = data.table.loc[log.name, ["split", "pack"]]
    return f"{split}/{pack}/{log.name}.csv" if data.table["pack"].nunique() > 1 else f"{split}/{log.name}.csv"


def first_commands(data: Dataset, folder: Path) -> list[str]:
    """Return commands that put the written set to use: one that trains if it can, and one that measures or scores."""
    splits = set(data.table["split"])
    pack = f"--capacity-ah {data.capacity_ah:g} --cells {data.cells} --cutoff-v {data.cutoff_v:g}"
    labels = "" if data.initial_soc is None else f" --initial-soc {data.initial_soc:g}"

    def path(split: str) -> str:
        return shlex.quote((folder / split).as_posix())

    for trained, tested in (("train", "test"), ("fold1", "fold2")):
        if trained in splits:
            model = f"{data.name}-model"
            return [
                f"cellgauge train {path(trained)} --chemistry {data.chemistry} {pack}{labels} --out {model}",
                f"cellgauge evaluate {model} {path(tested)}{labels}",
            ]
    if "test" in splits:
        health = f" --soh {data.soh:.3f}" if data.soh else ""
        return [f"cellgauge evaluate {data.chemistry} {path('test')} {pack}{labels}{health}"]
    return [f"cellgauge score {data.chemistry} {path('')} {pack} --out {data.name}-report"]


def _readme(data: Dataset) -> str:
    commands = "\n".join(first_commands(data, Path(data.name)))
    return (
        f"# {data.name}\n\n{data.description}.\n\n"
        f"Credit: {data.credit}. {licence_sentence(data.licence)}\n\n"
        "cellgauge has converted the published files. It has cut out the discharges, changed the units, and made the\n"
        f"current positive on discharge. `{INDEX}` gives each log's split and pack.\n\n"
        f"If this folder is named `{data.name}`, you can start with:\n\n```sh\n{commands}\n```\n"
    )


def _check_holds_no_other_set(name: str, folder: Path) -> None:
    """Raise `CellgaugeError` if the folder holds another set, whose logs would lose their credit and be mixed in."""
    index = folder / INDEX
    if outputs.is_result(index) and (others := set(pd.read_csv(index).get("dataset", ())) - {name}):
        raise CellgaugeError(f"{folder}: this folder holds the data set {others.pop()}. Choose another --out.")


def write_dataset(data: Dataset, folder: Path, overwrite: bool) -> None:
    """Write each log as SPLIT/NAME.csv or SPLIT/PACK/NAME.csv. No file is written if one would replace the user's."""
    _check_holds_no_other_set(data.name, folder)
    paths = [_log_path(data, log) for log in data]
    contents = {folder / path: table_bytes(log.channels(), ".csv") for path, log in zip(paths, data, strict=True)}
    index = data.table.assign(file=paths, dataset=data.name, **{name: getattr(data, name) for name in _PACK_COLUMNS})
    texts = {INDEX: index.to_csv(lineterminator="\n"), README: _readme(data)}
    write_generated(contents | {folder / name: text.encode() for name, text in texts.items()}, overwrite)
