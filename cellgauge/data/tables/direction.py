"""Give a current its sign from another column of the table: a state, a flag, or the charge that the pack holds.

Many loggers write only the current's size. Every current that is returned here is positive on discharge.
"""

import re
from collections.abc import Iterator

import numpy as np

from cellgauge._arrays import Floats, Mask
from cellgauge.data.log import Log
from cellgauge.data.polarity import is_positive_on_charge
from cellgauge.data.streams import held_on
from cellgauge.data.tables.columns import Column, Columns
from cellgauge.data.tables.headers import squeezed
from cellgauge.data.tables.hints import COUNTER_UNITS_AH
from cellgauge.data.tables.numbers import is_text
from cellgauge.findings.tables import DirectionFromColumn

# Cyclers name their steps like "C", "D", "CC_Chg" or "CC_DChg". The patterns match squeezed names.
_CHARGING_STEP = re.compile(r"c|(?:c[cv]|cccv|cp)?(?:chg|charge|charging)")
_DISCHARGING_STEP = re.compile(r"d|(?:c[cvrp]|cccv)?(?:dchg|dsg|discharge|discharging)")
_LEAST_DIRECTED_SHARE = 0.8  # A column gives the direction only if it does so for this share of the rows with current.
_TRUE_WORDS = ("1", "10", "true", "yes", "on", "charging")  # "10" is "1.0", squeezed.
_COUNTER_TOLERANCE = 0.25  # A column counts this current's charge if their totals agree to this fraction.
_LEAST_FLOWING_SHARE = 0.02  # A current below this share of the highest may be the sensor's noise.
_LEAST_AGREEMENT = 0.8  # A current with both signs is read by a column that fits it this well, from -1 to 1.


def signed_by_step_names(columns: Columns, current_a: Floats) -> Floats | None:
    """Return the signed current if it has no sign and a column names its direction in words. Otherwise return None."""
    if (current_a < 0).any():
        return None
    for column in columns.of("direction"):
        steps = columns.raw(column)
        step_names = set(steps)
        charging = [name for name in step_names if _CHARGING_STEP.fullmatch(squeezed(name))]
        discharging = [name for name in step_names if _DISCHARGING_STEP.fullmatch(squeezed(name))]
        has_direction = np.isin(steps, charging + discharging)
        is_flowing = current_a > 0
        if has_direction[is_flowing].sum() > _LEAST_DIRECTED_SHARE * is_flowing.sum():
            return np.where(np.isin(steps, charging), -current_a, current_a)
    return None


def signed_by_hints(columns: Columns, time_s: Floats, voltage_v: Floats, current_a: Floats) -> Floats:
    """Return the current with the sign that a flag or the pack's own gauge shows, and warn if that changes it.

    Such a column may mean something else, as a flag for a BMS's charging switch does. So it is passed over if the
    voltage contradicts it.
    """
    for column, is_charging in _charging_rows(columns, time_s, current_a):
        signed_a = _directed(current_a, is_charging)
        if signed_a is None:
            continue
        if np.array_equal(signed_a, current_a, equal_nan=True):
            break
        log = Log(time_s, held_on(voltage_v), signed_a, format="table")
        if not is_positive_on_charge(log.select(np.isfinite(time_s + signed_a) & (log.voltage_v > 0))):
            columns.warnings.append(DirectionFromColumn(column.name))
            return signed_a
    return current_a


def _charging_rows(columns: Columns, time_s: Floats, current_a: Floats) -> Iterator[tuple[Column, Mask]]:
    """Yield each column that shows a charge, with the rows in which it does. The surest kinds come first."""
    for column in columns.of("charging_flag"):
        cells = columns.raw(column)
        if is_text(cells):
            is_set = np.isin(cells, [cell for cell in set(cells) if squeezed(cell) in _TRUE_WORDS])
        else:
            is_set = cells == 1
        if is_set.any():
            yield column, is_set
    for column in columns.of("stored_charge"):
        stored = held_on(columns.hint(column))
        if _is_stored_charge(stored, time_s, current_a):
            yield column, _is_rising(stored)
    # A percentage is coarse, and may follow the voltage. So it can only show that the whole log is a charge.
    for column in columns.of("stored_share"):
        changes = np.diff(held_on(columns.hint(column)))
        rises_under_current = (changes > 0) & (np.abs(current_a[1:]) > _noise_a(current_a))
        if rises_under_current.any() and not (changes < 0).any():
            yield column, np.ones(len(current_a), bool)


def _noise_a(current_a: Floats) -> float:
    return float(_LEAST_FLOWING_SHARE * np.fmax.reduce(np.abs(current_a)))


def _is_stored_charge(stored: Floats, time_s: Floats, current_a: Floats) -> bool:
    """Return whether a column rises at some time, moves as fast as the current says, and does not count from zero."""
    changes = np.diff(stored)
    if not (changes > 0).any():
        return False
    moved = np.nansum(np.abs(changes))
    flowed_ah = np.nansum(np.abs(current_a[1:] * np.diff(time_s))) / 3600
    keeps_pace = any(abs(moved * unit_ah - flowed_ah) < _COUNTER_TOLERANCE * flowed_ah for unit_ah in COUNTER_UNITS_AH)
    return keeps_pace and bool(np.nanmin(stored) > np.nanmax(changes))


def _is_rising(stored: Floats) -> Mask:
    """Mark the rows whose next change is a rise. The rows after the last change go with that change."""
    changes = np.diff(stored, prepend=np.nan)
    directions = np.where(changes == 0, np.nan, np.sign(changes))
    return np.asarray(held_on(held_on(directions[::-1])[::-1]) > 0)


def _directed(current_a: Floats, is_charging: Mask) -> Floats | None:
    """Return the current in the given directions. One with both signs is only turned as a whole, or else None."""
    directed_a = np.where(is_charging, -1, 1) * np.abs(current_a)
    noise_a = _noise_a(current_a)
    if not (np.abs(directed_a - current_a) > 2 * noise_a).any():
        return current_a
    if not ((current_a > noise_a).any() and (current_a < -noise_a).any()):
        return directed_a
    agreement = np.nansum(directed_a * current_a) / np.nansum(current_a**2)
    return np.sign(agreement) * current_a if abs(agreement) > _LEAST_AGREEMENT else None
