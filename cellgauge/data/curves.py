"""A user's own chemistry, from a small table of its curve or from a slow discharge."""

import os
import re
from pathlib import Path

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.data.chemistry import CURVE_SOC, Chemistry, own_chemistry
from cellgauge.data.options import ReadOptions
from cellgauge.data.read import autopilot_of, read_logs
from cellgauge.data.source import named_errors, stem_of, unpacked
from cellgauge.data.tables.headers import UNITS, readings, recognise
from cellgauge.data.tables.numbers import decimal_mark, to_numbers
from cellgauge.data.tables.opening import open_table
from cellgauge.errors import MODEL_FIRST, CellgaugeError

_NAMES = {
    "soc": re.compile(r"soc%?|stateofcharge|percent|%"),
    "voltage": re.compile(r"ocv|(?:cell|rested|opencircuit)?(?:voltage|volts?|v)"),
}
_LEAST_POINTS, _ENDS = 4, 0.05  # the points must come this near to full and to empty
_CELL_V = (1.2, 4.6)
_WOBBLE_V = 0.01  # a measured curve may fall back by this much
_SLOWEST_S = 4 * 3600  # a quicker discharge sags too far below the rested curve
_LEAST_SPAN = 0.1  # of the top voltage: every known cell falls further than this


def _column(names: list[str], quantity: str) -> tuple[int, str | None] | None:
    ways = ((k, stem, unit) for k, name in enumerate(names) for stem, unit in readings(name))
    return next(((k, unit) for k, stem, unit in ways if _NAMES[quantity].fullmatch(stem)), None)


def _header_score(names: list[str]) -> int:
    return sum(_column(names, quantity) is not None for quantity in _NAMES)


def _table_points(path: Path, options: ReadOptions) -> tuple[Floats, Floats] | None:
    """None for a log, which has a time."""
    with named_errors(path), unpacked(path) as (plain, head, _):
        if autopilot_of(head):
            return None
        table = open_table(plain, head, lambda names: 2 * _header_score(list(names)), options)
        soc, voltage = (_column(table.names, quantity) for quantity in _NAMES)
        if any(column and column.quantity == "time" for column in map(recognise, table.names)):
            return None
        if not (soc and voltage):
            raise CellgaugeError("a curve is a table with the columns soc and voltage_v, or a slow discharge.")
        values = table.load(sorted({soc[0], voltage[0]}), [])
        mark = decimal_mark(values.values(), options.decimal)
        socs, volts = (to_numbers(values[k], mark) for k in (soc[0], voltage[0]))
    known = np.isfinite(socs + volts)
    socs, volts = socs[known], volts[known] * UNITS["voltage"].get(voltage[1] or "v", 1.0)
    return socs / (100 if socs.max(initial=0) > 1 + _ENDS else 1), volts


def _discharge_points(path: Path, options: ReadOptions) -> tuple[Floats, Floats]:
    log = max(read_logs(path, options), key=len)
    drawn_ah = log.counted_ah()
    end = int(np.argmax(drawn_ah))
    start = int(np.argmin(drawn_ah[: end + 1]))
    loaded = start + np.flatnonzero(log.current_a[start : end + 1] > 0)
    if len(loaded) < _LEAST_POINTS or np.ptp(log.time_s[loaded]) < _SLOWEST_S:
        raise CellgaugeError(
            f"{path}: as a curve, a log must be one discharge from full to empty over at least {_SLOWEST_S // 3600} h, "
            f"with its current. {MODEL_FIRST}."
        )
    socs = 1 - (drawn_ah[loaded] - drawn_ah[loaded[0]]) / np.ptp(drawn_ah[loaded])
    return np.array(CURVE_SOC), np.interp(CURVE_SOC, socs[::-1], log.voltage_v[loaded][::-1])


def _curve_v(socs: Floats, volts: Floats, cells: int | None) -> Floats:
    if len(socs) < _LEAST_POINTS or not (-_ENDS <= socs.min() <= _ENDS and abs(socs.max() - 1) <= _ENDS):
        raise CellgaugeError(f"a curve needs at least {_LEAST_POINTS} points, from empty to full.")
    order = np.argsort(socs, kind="stable")
    cell_v = volts[order] / (cells if cells and volts.max() > _CELL_V[1] else 1)
    if not _CELL_V[0] <= cell_v.min() <= cell_v.max() <= _CELL_V[1]:
        raise CellgaugeError(
            f"a cell's curve lies within {_CELL_V[0]} to {_CELL_V[1]} V, and this one runs from {cell_v.min():.3g} to "
            f"{cell_v.max():.3g} V. For a whole pack's, give --cells."
        )
    if (np.maximum.accumulate(cell_v) - cell_v).max() > _WOBBLE_V or np.ptp(cell_v) < _LEAST_SPAN * cell_v.max():
        raise CellgaugeError("the voltage must rise with the state of charge, all the way from empty to full.")
    return np.asarray(np.interp(CURVE_SOC, socs[order], cell_v))


def read_curve(
    path: str | os.PathLike[str], *, cells: int | None = None, options: ReadOptions | None = None
) -> Chemistry:
    """A chemistry from a table of `soc` and `voltage_v`, or a slow discharge. `cells` divides a pack's voltages."""
    path, options = Path(path), options or ReadOptions()
    points = _table_points(path, options) or _discharge_points(path, options)
    with named_errors(path):
        return own_chemistry(stem_of(path), _curve_v(*points, cells))
