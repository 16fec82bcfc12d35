"""The public functions that list the data sets and load one."""

import math
import os
from dataclasses import replace

import pandas as pd

from cellgauge.data.log import Log
from cellgauge.datasets import cache
from cellgauge.datasets.catalogue import CATALOGUE, entry_of
from cellgauge.datasets.dataset import Dataset
from cellgauge.datasets.download import advice, download, missing_files
from cellgauge.datasets.sources import log_sources, source_files
from cellgauge.errors import CellgaugeError


def load(
    name: str,
    *,
    data_home: str | os.PathLike[str] | None = None,
    mirror: str | os.PathLike[str] | None = None,
    download_if_missing: bool = True,
    progress: bool = True,
) -> Dataset:
    """Return a public data set as logs, and download its files first if the cache lacks them.

    Before a download, its size and the set's licence are written to standard error. Every file is checked against its
    SHA-256 at each call. A download that was interrupted goes on with the files that are still missing.

    Parameters
    ----------
    name : str
        A name from `available`, such as "lg".
    data_home : str or path, optional
        The folder that caches the files. The default is the environment's `CELLGAUGE_DATA_HOME`, or else a folder in
        the user's cache, such as `~/.cache/cellgauge/datasets`.
    mirror : str or path, optional
        The address of a server, or a local folder, to fetch the files from. It is laid out as the cache is. The default
        is the environment's `CELLGAUGE_DATA_MIRROR`, or else the public repositories on GitHub.
    download_if_missing : bool, default True
        Whether missing files are fetched. If not, a missing file is an error.
    progress : bool, default True
        Whether a download draws a progress bar, if standard error is a terminal.

    Returns
    -------
    Dataset
        The logs, with their splits and packs, the rating, the cut-off, the credit and the licence.

    Raises
    ------
    CellgaugeError
        If the name is unknown, or if a file cannot be fetched or has the wrong checksum. The message says which file
        to put where.

    Examples
    --------
    >>> import cellgauge
    >>> data = cellgauge.datasets.load("lg")
    >>> figures = cellgauge.evaluate(data.chemistry, data.test, initial_soc=data.initial_soc)
    >>> bool(figures.loc["gauge", "cold"] < figures.loc["counting from 100 %", "cold"])
    True
    """
    entry = entry_of(name)
    folder = cache.cache_folder(data_home)
    if missing := missing_files(name, folder):
        if not download_if_missing:
            raise CellgaugeError(f"{name}: a file is missing, and downloads are off.\n{advice(name, missing, folder)}")
        download(name, missing, folder, cache.chosen_mirror(mirror), progress)
    return assemble(name, [entry.convert(folder / source.file.place, source.part) for source in log_sources(name)])


def assemble(name: str, converted: list[Log]) -> Dataset:
    """Return a data set, given the converted samples of each log in its registry."""
    entry = entry_of(name)
    logs = []
    rows = []
    for source, log in zip(log_sources(name), converted, strict=True):
        logs.append(
            replace(log, name=source.name, serial=source.pack, cells=entry.cells, capacity_ah=entry.capacity_ah)
        )
        ran_out_s = entry.find_run_out(log, entry.cells * entry.cutoff_v) if entry.find_run_out else math.nan
        rows.append({"log": source.name, "split": source.split, "pack": source.pack, "ran_out_s": ran_out_s})
    return Dataset(
        name=name,
        description=entry.description,
        credit=entry.credit,
        licence=entry.licence,
        chemistry=entry.chemistry,
        cells=entry.cells,
        capacity_ah=entry.capacity_ah,
        cutoff_v=entry.cutoff_v,
        initial_soc=entry.initial_soc,
        measured_capacity_ah=entry.measured_capacity_ah,
        logs=tuple(logs),
        table=pd.DataFrame(rows).set_index("log"),
    )


def available() -> pd.DataFrame:
    """Return a table of the data sets that `load` knows. This downloads nothing.

    Returns
    -------
    DataFrame
        A row for each set, indexed by its name. `logs` is the number of its logs, and `size_mb` is the size of its
        download in millions of bytes. The other columns are attributes of `Dataset`. `licence` is missing where none
        was found.

    Examples
    --------
    >>> import cellgauge
    >>> sets = cellgauge.datasets.available()
    >>> sets.loc["panasonic", ["logs", "chemistry", "capacity_ah"]].to_dict()
    {'logs': 20, 'chemistry': 'nmc', 'capacity_ah': 2.9}
    """
    described = ("chemistry", "cells", "capacity_ah", "cutoff_v", "licence", "credit", "description")
    rows = [
        {"name": name, "logs": len(log_sources(name)), "size_mb": cache.total_megabytes(source_files(name))}
        | {column: getattr(entry, column) for column in described}
        for name, entry in CATALOGUE.items()
    ]
    return pd.DataFrame(rows).set_index("name")


def files(name: str, *, data_home: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Return a table of the files behind a data set, so that you can fetch them by other means. This downloads nothing.

    Parameters
    ----------
    name : str
        A name from `available`.
    data_home : str or path, optional
        The folder that caches the files, as in `load`.

    Returns
    -------
    DataFrame
        A row for each file, with its public `url`, its `path` in the cache, its `size_bytes` and its `sha256`.
        `is_cached` says whether the right file is at that path.

    Raises
    ------
    CellgaugeError
        If the name is unknown.

    Examples
    --------
    >>> import cellgauge
    >>> int(cellgauge.datasets.files("lg_m50")["size_bytes"].sum())
    1919418
    """
    entry_of(name)
    folder = cache.cache_folder(data_home)
    return pd.DataFrame(
        {
            "url": file.url(),
            "path": str(folder / file.place),
            "size_bytes": file.size_bytes,
            "sha256": file.sha256,
            "is_cached": cache.is_cached(file, folder),
        }
        for file in source_files(name)
    )
