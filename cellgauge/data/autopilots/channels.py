"""What the autopilot readers share."""

import contextlib
import io
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from cellgauge._arrays import Floats

_ARDUPILOT_DEFAULT_MAH = 3300


def held_at(time_s: Floats, other_time_s: ArrayLike, values: ArrayLike) -> Floats | None:
    """Another stream's newest value at each time: NaN before its first, None if it is empty."""
    other, known = np.asarray(other_time_s, float), np.asarray(values, float)
    if not len(other):
        return None
    newest = np.searchsorted(np.maximum.accumulate(other), time_s, side="right")
    return np.asarray(np.concatenate([np.full((1, *known.shape[1:]), np.nan), known])[newest])


def is_blank(current_a: ArrayLike) -> bool:
    """Whether no sensor gave this current. Only then is the throttle worth reading."""
    return not (np.abs(np.asarray(current_a, float)) > 0).any()


def ardupilot_capacity_ah(parameters: dict[str, float], instance: int) -> tuple[float | None, tuple[str, ...]]:
    """The capacity parameter unless it looks unset, and a warning if it does."""
    capacity_mah = parameters.get(f"BATT{instance + 1 if instance else ''}_CAPACITY", 0)
    if capacity_mah == _ARDUPILOT_DEFAULT_MAH:
        return None, ("the capacity parameter is ArduPilot's default of 3300 mAh and looks unset; ignored",)
    return (capacity_mah / 1000 if capacity_mah > 0 else None), ()


def ardupilot_cells(parameters: dict[str, float]) -> int | None:
    """The cell count that the motors' voltage range states: 4.2 V a cell at its top, 3.3 V at its bottom."""
    top_v = parameters.get("MOT_BAT_VOLT_MAX") or parameters.get("Q_M_BAT_VOLT_MAX") or 0
    cells = round(top_v / 4.2)
    return cells if cells and abs(top_v / cells - 4.2) < 0.06 else None


@contextlib.contextmanager
def silenced() -> Iterator[io.StringIO]:
    """Collect what a format library prints about damaged input."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        yield printed
