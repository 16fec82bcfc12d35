"""Writes a data set as plain CSV logs, with a table of them and a page of credit."""

import io
from pathlib import Path

from cellgauge.data.log import Log
from cellgauge.datasets.catalogue import licence_sentence
from cellgauge.datasets.dataset import Dataset
from cellgauge.files import table_bytes, write_generated

INDEX = "index.csv"
README = "README.md"


def _log_path(data: Dataset, log: Log) -> str:
    """Return a log's path in the output folder. Several packs get a folder each, by which the commands know them."""
    split, pack = data.table.loc[log.name, ["split", "pack"]]
    return f"{split}/{pack}/{log.name}.csv" if data.table["pack"].nunique() > 1 else f"{split}/{log.name}.csv"


def pack_flags(data: Dataset) -> str:
    """Return the flags that tell `cellgauge train` about the set's pack."""
    flags = f"--capacity-ah {data.capacity_ah:g} --cells {data.cells} --chemistry {data.chemistry}"
    flags += f" --cutoff-v {data.cutoff_v:g}"
    return flags if data.initial_soc is None else f"{flags} --initial-soc {data.initial_soc:g}"


def _readme(data: Dataset) -> str:
    return (
        f"# {data.name}\n\n{data.description}.\n\n"
        f"Credit: {data.credit}. {licence_sentence(data.licence)}\n\n"
        "cellgauge has converted the published files. It has cut out the discharges, changed the units, and made the\n"
        f"current positive on discharge. `{INDEX}` gives each log's split and pack.\n\n"
        f"These flags describe the pack: `{pack_flags(data)}`\n"
    )


def write_dataset(data: Dataset, folder: Path, overwrite: bool) -> None:
    """Write each log as SPLIT/NAME.csv or SPLIT/PACK/NAME.csv. No file is written if one would replace the user's."""
    paths = [_log_path(data, log) for log in data]
    contents = {folder / path: table_bytes(log.channels(), ".csv") for path, log in zip(paths, data, strict=True)}
    rating = {name: getattr(data, name) for name in ("chemistry", "cells", "capacity_ah", "cutoff_v")}
    index = io.BytesIO()
    data.table.assign(file=paths, **rating).to_csv(index, lineterminator="\n")
    write_generated(contents | {folder / INDEX: index.getvalue(), folder / README: _readme(data).encode()}, overwrite)
