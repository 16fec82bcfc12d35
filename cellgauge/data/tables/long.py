"""A long table, with a row for each reading, as a wide one with a column for each sensor."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cellgauge.data.tables.changes import entity_header, with_silences
from cellgauge.data.tables.headers import recognise, squeezed
from cellgauge.data.tables.numbers import is_text
from cellgauge.data.tables.table import Columns, Table

_NAMES = (
    *("field", "signal", "signalname", "name", "metric", "variable", "parameter", "quantity", "key", "entityid"),
    *("sensor", "channel", "topic", "measurement", "tag", "type"),
)
_VALUES, _UNITS = ("value", "val", "reading", "state", "wert"), ("unit", "units", "einheit")
_OF_EVERY_SENSOR = ("time", "date", "instance", "serial")
_MOST_SENSORS = 2000


def _find(plain: list[str], wanted: Sequence[str]) -> list[int]:
    return [plain.index(name) for name in wanted if name in plain]


def _codes(keys: Any) -> tuple[list[Any], Any]:
    seen: dict[Any, int] = {}
    codes = np.array([seen.setdefault(key, len(seen)) for key in keys], np.int64)
    return list(seen), codes


def widened(table: Table) -> Table:
    """Its rows stay as they are, each with one sensor's cell filled. Any other table is returned unchanged."""
    plain, known = [squeezed(name) for name in table.names], [recognise(name) for name in table.names]
    names, values, units = _find(plain, _NAMES), _find(plain, _VALUES)[:1], _find(plain, _UNITS)[:1]
    if not (names and values) or any(column and column.quantity == "voltage" for column in known):
        return table
    shared = {k: it.quantity for k, it in enumerate(known) if it and it.quantity in _OF_EVERY_SENSOR}
    others, texts = list(shared), [k for k, quantity in shared.items() if quantity in ("date", "serial")]
    logs_changes = "entityid" in plain and "state" in plain
    loaded = table.load(sorted({*names, *values, *units, *others}), [*names, *units, *texts, *values * logs_changes])
    # Several columns may name a sensor together, such as its device and its quantity.
    naming = [k for k in reversed(names) if len(set(loaded[k])) > 1] or names[:1]
    sensors, codes = _codes(zip(*(loaded[k] for k in (*naming, *units)), strict=True))
    headers = [" ".join(it[: len(naming)]) + (f" [{it[-1]}]" if units and it[-1] else "") for it in sensors]
    readings = loaded[values[0]]
    if logs_changes:
        headers = [entity_header(it) for it in headers]
        readings = with_silences(readings)

    def column(index: int) -> Any:
        if index < len(others):
            return loaded[others[index]]
        return np.where(codes == index - len(others), readings, "" if is_text(readings) else np.nan)

    def load(wanted: Sequence[int], text: Sequence[int]) -> Columns:
        return {index: column(index) for index in wanted}

    wide = [table.names[k] for k in others] + headers[:_MOST_SENSORS]
    return Table(table.kind, wide, load, table.preamble, table.warnings, table.following, logs_changes=logs_changes)
