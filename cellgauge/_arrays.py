"""Array aliases for annotations, records of named fields, and quick summaries of an array."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Record: TypeAlias = Any  # kernels read and write its fields as attributes, in place; Python does so by key
Records: TypeAlias = NDArray[Any]


def record_type(*floats: str, **others: Any) -> np.dtype[Any]:
    """Each keyword is the shape of an array of floats, `bool`, or another type."""
    typed = [(name, float, kind) if isinstance(kind, int | tuple) else (name, kind) for name, kind in others.items()]
    return np.dtype([*((name, float) for name in floats), *typed], align=True)


def new_record(kind: np.dtype[Any], **values: Any) -> Record:
    """Fields that are not given are zero."""
    record = np.zeros(1, kind)[0]
    for name, value in values.items():
        record[name] = value
    return record


def getter(kind: np.dtype[Any], *names: str) -> Callable[[tuple[Any, ...]], Any]:
    """Picks these fields from a record's `item()`, which is quicker than asking the record for each."""
    return itemgetter(*map((kind.names or ()).index, names))


def packed(kind: np.dtype[Any], records: Sequence[Record]) -> Records:
    """One row with these records as its fields. A kernel takes an array at once, and a large record slowly."""
    return np.frombuffer(bytearray(b"".join(record.tobytes() for record in records)), kind)


def viewed_as(kind: np.dtype[Any], rows: Floats) -> Records:
    """Each row of floats as one record, in the same memory if it is contiguous."""
    return np.ndarray(len(rows), kind, np.ascontiguousarray(rows))


def to_plain(records: Record | Records) -> dict[str, Any]:
    """Return the fields of a record, or of an array of records, as nested dictionaries of numbers and lists."""
    plain = {}
    for name in records.dtype.names or ():
        values = np.asarray(records[name])
        if values.dtype.names:
            plain[name] = to_plain(values)
        else:
            plain[name] = (np.stack([values.real, values.imag]) if values.dtype.kind == "c" else values).tolist()
    return plain


def fill_from_plain(records: Record | Records, plain: dict[str, Any]) -> None:
    """Set every field, in place, to what `to_plain` returned. A field that is missing or misshapen raises an error."""
    for name in records.dtype.names or ():
        kind = records.dtype[name].base
        if kind.names:
            fill_from_plain(records[name], plain[name])
            continue
        values = np.array(plain[name], float if kind.kind == "c" else kind)
        values = values[0] + 1j * values[1] if kind.kind == "c" else values
        if values.shape != np.shape(records[name]):
            raise ValueError(f"{name} has the wrong shape")
        records[name] = values


def quantile(values: NDArray[Any], share: float, is_interpolated: bool = True) -> float:
    """As `numpy.quantile` of finite values, whose preparations outlast the sorting of a short log. Else the lower."""
    ordered, position = np.sort(values), share * (len(values) - 1)
    below = float(ordered[index := int(position)])
    return (
        below + (position - index) * (float(ordered[index + 1]) - below)
        if is_interpolated and position > index
        else below
    )


def rough_quantile(values: NDArray[Any], share: float, most: int = 1000) -> float:
    """Of at most about `most` evenly spaced values. Many times quicker than `numpy.quantile`, which a batch feels."""
    sample = np.sort(values[:: 1 + len(values) // most])
    return float(sample[round(share * (len(sample) - 1))])


def runs_of(flags: Mask) -> Integers:
    """Shape (runs, 2): start and stop of each stretch of true flags."""
    padded = np.zeros(len(flags) + 2, bool)
    padded[1:-1] = flags
    edges: Integers = (padded[1:] != padded[:-1]).nonzero()[0]
    return edges.reshape(-1, 2)
