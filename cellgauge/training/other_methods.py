"""Runs the user's own ways to estimate the SoC, so that an evaluation can measure them beside the gauge."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeAlias

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError

# Each method has a name. It takes a log, and returns the SoC at each of its samples.
OtherMethods: TypeAlias = Mapping[str, Callable[[Log], Any]]

_PER_CENT_ABOVE = 2.0  # A poor method may stray past full, but one that is mostly above this answers in per cent.


def check_methods(methods: OtherMethods, taken_names: Collection[str]) -> None:
    """Raise `CellgaugeError` unless these are functions, under names that the evaluation does not use itself."""
    if not isinstance(methods, Mapping) or not all(
        isinstance(name, str) and callable(methods[name]) for name in methods
    ):
        raise CellgaugeError('methods maps each name to a function of a log, as in {"my filter": estimate_soc}.')
    for name in methods:
        if name in taken_names:
            raise CellgaugeError(f"the evaluation uses the name {name!r} itself. Give your method another one.")


def _as_switched_on(log: Log) -> Log:
    """Return a copy of what a device would measure. A log's own clock or counter would give a late start's SoC away."""
    temperature_c = None if log.temperature_c is None else log.temperature_c.copy()
    return Log(log.time_s - log.time_s[0], log.voltage_v.copy(), log.current_a.copy(), temperature_c)


def estimate_by(name: str, method: Callable[[Log], Any], log: Log) -> Floats:
    """Return one method's SoC at each sample. Raise `CellgaugeError` if it does not give one."""
    soc = np.asarray(method(_as_switched_on(log)), float)
    if soc.shape != (len(log),):
        raise CellgaugeError(
            f"the method {name!r} must return one SoC for each of the {len(log)} samples that it was given from "
            f"{log.name}. It returned the shape {soc.shape}."
        )
    if not np.isfinite(soc).all():
        raise CellgaugeError(f"the method {name!r} returned a SoC that is not a finite number for {log.name}.")
    if np.median(soc) > _PER_CENT_ABOVE:
        raise CellgaugeError(
            f"the method {name!r} returned a SoC of about {np.median(soc):.0f}. It must be from 0 to 1."
        )
    return soc
