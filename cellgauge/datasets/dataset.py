"""A public data set in memory: its logs, and what is known about them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import overload

import pandas as pd

from cellgauge._arrays import Floats
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError

_SOC_DECIMALS = 4  # No cycler's count is better than a hundredth of a point.


@dataclass(frozen=True, eq=False, kw_only=True)
class Dataset(Sequence[Log]):
    """The logs of a public data set, with their splits, their pack's rating, and the authors' credit.

    `load` returns this class. It is a sequence of `Log` objects, and also gives a log by its name. Each log carries its
    pack's name as its `serial`, and the set's `cells` and `capacity_ah`. A pack's logs are in time order where the
    source gives dates.

    Attributes
    ----------
    name : str
        The name that `load` takes.
    description : str
        What was measured, and what is assumed.
    credit : str
        The authors and the publication, for you to cite.
    licence : str or None
        The licence of the data, or None if none was found.
    chemistry : str
        "lipo", "lihv", "nmc" or "lfp".
    cells : int
        The number of cells in series.
    capacity_ah : float
        The rated capacity, in ampere-hours.
    cutoff_v : float
        The voltage of one cell at which it counts as empty. For a laboratory, this is the lowest that it allowed.
    initial_soc : float or None
        The state of charge (SoC) at which every log starts, or None if that is unknown.
    measured_capacity_ah : float or None
        The capacity that the set's own slow discharges show, where it is used in place of the rating for `true_soc`.
    logs : tuple of Log
        All the logs, whatever their split.
    table : DataFrame
        A row for each log, indexed by its name, with its `split`, its `pack` and its `ran_out_s`. The last is the time
        at which the log reached the cut-off, or NaN if it did not. It is model-labelled, by a rule on the voltage. Only
        the sets "amovfly" and "dmegc" have it, and it is NaN throughout the others.

    Examples
    --------
    >>> import cellgauge
    >>> data = cellgauge.datasets.load("lg")
    >>> data.table.loc["25C_US06", "split"], data["25C_US06"].capacity_ah
    ('test', 3.0)
    >>> float(data.true_soc(data["25C_US06"])[0])
    1.0
    """

    name: str
    description: str
    credit: str
    licence: str | None
    chemistry: str
    cells: int
    capacity_ah: float
    cutoff_v: float
    initial_soc: float | None
    measured_capacity_ah: float | None
    logs: tuple[Log, ...] = field(repr=False)
    table: pd.DataFrame = field(repr=False)

    def __len__(self) -> int:
        return len(self.logs)

    @overload
    def __getitem__(self, key: int | str) -> Log: ...

    @overload
    def __getitem__(self, key: slice) -> tuple[Log, ...]: ...

    def __getitem__(self, key: int | str | slice) -> Log | tuple[Log, ...]:
        if not isinstance(key, str):
            return self.logs[key]
        if key not in self.table.index:
            raise KeyError(f"the data set {self.name} has no log named {key!r}. Its `table` lists the logs.")
        return self.logs[int(self.table.index.get_loc(key))]

    def __contains__(self, log: object) -> bool:
        return log in self.table.index if isinstance(log, str) else log in self.logs

    @property
    def soh(self) -> float | None:
        """The measured capacity as a share of the rating, or None. With it, `evaluate` counts as `true_soc` does."""
        return self.measured_capacity_ah and self.measured_capacity_ah / self.capacity_ah

    def split(self, name: str) -> list[Log]:
        """Return the logs of one split.

        Parameters
        ----------
        name : str
            "train" or "test"; "fold1" or "fold2" for a set that is made for two-fold cross-validation; or "extra" for
            the logs that no benchmark uses.

        Returns
        -------
        list of Log
            The logs, in the set's order.

        Raises
        ------
        CellgaugeError
            If the set has no such split.
        """
        splits = self.table["split"]
        if name not in set(splits):
            raise CellgaugeError(f"the data set {self.name} has no split {name!r}, only {', '.join(splits.unique())}.")
        return [log for log, split in zip(self.logs, splits, strict=True) if split == name]

    @property
    def train(self) -> list[Log]:
        """The logs of the split "train"."""
        return self.split("train")

    @property
    def test(self) -> list[Log]:
        """The logs of the split "test"."""
        return self.split("test")

    def true_soc(self, log: Log | str) -> Floats:
        """Return the reference SoC of one of the set's logs, from the charge drawn since its start.

        Parameters
        ----------
        log : Log or str
            A whole log of this set, or its name.

        Returns
        -------
        ndarray, shape (samples,)
            The SoC as a share of `measured_capacity_ah`, or else of the rating. The charge is the cycler's own count
            where there is one. The SoC is not clipped, so it ends below 0 if the cell gave more than that capacity.

        Raises
        ------
        CellgaugeError
            If the log is not a whole one of this set, or if the SoC at which the set's logs start is unknown.
        """
        if isinstance(log, str):
            log = self[log]
        if log.name not in self.table.index or len(log) != len(self[log.name]):
            raise CellgaugeError(f"{log.name} is not a whole log of the data set {self.name}.")
        if self.initial_soc is None:
            raise CellgaugeError(
                f"the logs of {self.name} start at an unknown SoC. `cellgauge.label_soc` can estimate it from a rest."
            )
        drawn_ah = log.counted_ah() if log.discharged_ah is None else log.discharged_ah
        return (self.initial_soc - drawn_ah / (self.measured_capacity_ah or self.capacity_ah)).round(_SOC_DECIMALS)
