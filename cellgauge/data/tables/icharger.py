"""Read the log that a Junsi iCharger writes to its memory card.

The log has no header. Each line is a record of whole numbers, with these fields:

    $channel; state; ms; battery type; cycle; cA; input mV; pack mV; mAh; the charger's temperature and the probe's,
    both in 0.1 degrees Celsius; the mV of each balance input; checksum

The current and the charge are positive going into the pack.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from cellgauge.data.tables.lines import lines_in
from cellgauge.data.tables.records import Record, table_of_records
from cellgauge.data.tables.table import Table

_BANNER = "@Model:"
_RECORD = re.compile(r"\$\d;\d{1,3}(?:;-?\d{1,12}){10,40}")
_RESISTANCE_STATE = 128  # From this state on, a record holds other things than readings, such as the cells' resistance.
_STATE, _PACK_MV, _PROBE, _FIRST_CELL = 1, 7, 10, 11  # These are positions in a record.
_NAMES = {
    0: "instance",
    _STATE: "charger state",
    2: "time (ms)",
    4: "charger cycle",
    5: "current (cA)",
    _PACK_MV: "voltage (mV)",
    8: "capacity (mAh)",
}
_SAMPLE_LINES = 50
_CELL_SUM_TOLERANCE = 0.05


def read_card_log(path: Path, lines: list[str], encoding: str) -> Table | None:
    """Return the table in an iCharger's log, or None if the file's first `lines` show another kind of text."""
    samples = [fields for fields in map(_fields_of, lines[:_SAMPLE_LINES]) if _is_reading(fields)]
    if not samples:
        return None
    # Other devices write such records too, with other fields. Without the banner, the cells must confirm the layout.
    if not (any(_BANNER in line for line in lines[:_SAMPLE_LINES]) or any(map(_cells_add_up, samples))):
        return None
    [(width, _)] = Counter(map(len, samples)).most_common(1)
    return table_of_records("text", _records(lines, width), lambda: _records(lines_in(path, encoding), width))


def _fields_of(line: str) -> list[int]:
    """Return the numbers in a record, or an empty list if the line is no record."""
    line = line.strip()
    return [int(field) for field in line[1:].split(";")] if _RECORD.fullmatch(line) else []


def _is_reading(fields: list[int]) -> bool:
    return bool(fields) and fields[_STATE] < _RESISTANCE_STATE


def _cells_add_up(fields: list[int]) -> bool:
    return abs(sum(fields[_FIRST_CELL:-1]) - fields[_PACK_MV]) < _CELL_SUM_TOLERANCE * fields[_PACK_MV]


def _records(lines: Iterable[str], width: int) -> Iterator[Record]:
    """Yield a record for each reading, and an empty one for each line that is damaged or cut off."""
    for line in lines:
        fields = _fields_of(line)
        if _is_reading(fields) and len(fields) == width:
            record: Record = {name: fields[position] for position, name in _NAMES.items()}
            record["temperature (C)"] = fields[_PROBE] / 10
            yield record | {f"cell{number} (mV)": mv for number, mv in enumerate(fields[_FIRST_CELL:-1], 1)}
        elif _is_reading(fields) or (not fields and line.strip() and _BANNER not in line):
            yield {}
