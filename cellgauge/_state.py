"""Typed records for the state of compiled code.

A record is declared once, as a class with annotated fields. Everything else follows from that class: the NumPy dtype
that Numba compiles against, the C struct of the exported header, and mypy's checks of each field's name and type.
"""

from collections.abc import Iterator
from operator import itemgetter
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Generic,
    Self,
    TypeAlias,
    TypeVar,
    cast,
    dataclass_transform,
    get_args,
    get_origin,
    get_type_hints,
    overload,
)

import numpy as np
from numpy.typing import NDArray

from cellgauge._arrays import Floats, Integers, Mask

# At run time a record is a structured NumPy scalar. mypy is not told so, because it would then accept `record["typo"]`.
if TYPE_CHECKING:
    _StructuredScalar = object
else:
    _StructuredScalar = np.void

# A field of this type has a device's precision in Python too. To mypy it is an ordinary float.
if TYPE_CHECKING:
    Float32: TypeAlias = float
else:
    Float32 = np.float32

# An array of this type is only room to work in. A device's struct leaves it out; see `_portable.work_array`.
WorkFloats: TypeAlias = NDArray[np.float64]
# A symmetric matrix, of which the C header stores only one triangle. `_portable.py` has the rules for its use.
SymmetricFloats: TypeAlias = np.ndarray[tuple[int, int], np.dtype[np.float64]]

_ELEMENT_TYPES: dict[Any, Any] = {Floats: np.float64, Integers: np.int64, Mask: np.bool_}
_ELEMENT_TYPES |= {NDArray[np.int32]: np.int32, WorkFloats: np.float64, SymmetricFloats: np.float64}


@dataclass_transform(kw_only_default=True, eq_default=False)
class State(_StructuredScalar):
    """The base class of a record whose fields are read and written in place, by Python and by compiled code alike.

    A field is a `float`, `Float32`, `int` or `bool`, another `State`, or an array of fixed shape. An array is written
    as `Annotated[Floats, rows, columns]`, and an array of records as `Annotated[StateArray[Other], length]`. Reading a
    field that is an array or a record gives a view, so a change to it is a change to the whole.

    Examples
    --------
    >>> class Filter(State):
    ...     age_s: float
    ...     x: Annotated[Floats, 3]
    >>> state = Filter.zeros()
    >>> state.x[1] = 0.5
    >>> state.x.tolist(), Filter.dtype.itemsize
    ([0.0, 0.5, 0.0], 32)
    """

    dtype: ClassVar[np.dtype[Any]]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        fields = [(name, _field_dtype(hint)) for name, hint in hints.items() if get_origin(hint) is not ClassVar]
        cls.dtype = np.dtype((cls, _aligned_dtype(fields)))
        for name, _ in fields:
            setattr(cls, name, property(itemgetter(name)))

    if not TYPE_CHECKING:

        def __new__(cls, **values: Any) -> Self:
            record = cls.zeros()
            for name, value in values.items():
                record[name] = value
            return record

        def __setattr__(self, name: str, value: Any) -> None:
            if name not in self.dtype.names:
                raise AttributeError(f"{type(self).__name__} has no field {name!r}.")
            self[name] = value

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __copy__(self) -> Self:
        return self.from_bytes(self.to_bytes())

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.from_bytes(self.to_bytes())

    @classmethod
    def zeros(cls) -> Self:
        """Return a new record in which every field is zero."""
        return cls.array(1)[0]

    @classmethod
    def array(cls, length: int) -> "StateArray[Self]":
        """Return an array of `length` records in which every field is zero."""
        return cast("StateArray[Self]", np.zeros(length, cls.dtype))

    @classmethod
    def view_rows(cls, rows: Floats) -> "StateArray[Self]":
        """Return each row of a table of floats as one record of floats, in the same memory if that is contiguous."""
        return cast("StateArray[Self]", np.ndarray(len(rows), cls.dtype, np.ascontiguousarray(rows)))

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        """Return a new record with the bytes that `to_bytes` gave."""
        return cast(Self, np.frombuffer(bytearray(content), cls.dtype)[0])

    def values(self) -> tuple[Any, ...]:
        """Return the values of all fields, in their order, as Python's own numbers."""
        return cast(tuple[Any, ...], cast(np.void, self).item())

    def to_bytes(self) -> bytes:
        """Return the record as it lies in memory."""
        return cast(np.void, self).tobytes()


AnyState = TypeVar("AnyState", bound=State)


class StateArray(Generic[AnyState]):
    """The annotation for a NumPy array of records. An index gives one record, and a field's name gives a column."""

    if TYPE_CHECKING:

        @overload
        def __getitem__(self, key: int | np.integer[Any]) -> AnyState: ...
        @overload
        def __getitem__(self, key: str) -> NDArray[Any]: ...
        @overload
        def __getitem__(self, key: slice | Mask | Integers | list[str]) -> Self: ...
        def __getitem__(self, key: Any) -> Any: ...
        def __setitem__(self, key: Any, value: Any) -> None: ...
        def __len__(self) -> int: ...
        def __iter__(self) -> Iterator[AnyState]: ...
        def __array__(self) -> np.ndarray[Any, np.dtype[Any]]: ...
        def copy(self) -> Self: ...
        def take(self, indices: Integers) -> Self: ...
        def view(self, dtype: Any) -> NDArray[Any]: ...


def is_state_class(annotation: Any) -> bool:
    """Return whether an annotation names a record."""
    return isinstance(annotation, type) and issubclass(annotation, State)


def _field_dtype(annotation: Any) -> np.dtype[Any]:
    if get_origin(annotation) is Annotated:
        array, *shape = get_args(annotation)
        element = get_args(array)[0].dtype if get_origin(array) is StateArray else _ELEMENT_TYPES[array]
        return cast(np.dtype[Any], np.dtype((element, tuple(shape))))
    if is_state_class(annotation):
        return cast(np.dtype[Any], annotation.dtype)
    if annotation not in (float, Float32, int, bool):
        raise TypeError(f"A field of a State must be a number, a State or an array of fixed shape, not {annotation}.")
    return cast(np.dtype[Any], np.dtype(annotation))


def _plain_dtype(kind: np.dtype[Any]) -> np.dtype[Any]:
    """Return the same layout without the records' classes."""
    if not kind.base.names:
        return kind
    record = np.dtype([(name, _plain_dtype(kind.base[name])) for name in kind.base.names], align=True)
    return np.dtype((record, kind.shape))


def _aligned_dtype(fields: list[tuple[str, np.dtype[Any]]]) -> np.dtype[Any]:
    """Lay the fields out as C would. NumPy forgets the alignment of a dtype that has a class, so it is not asked."""
    layout = np.dtype([(name, _plain_dtype(kind)) for name, kind in fields], align=True)
    names = [name for name, _ in fields]
    offsets = [cast(Any, layout.fields)[name][1] for name in names]
    formats = [kind for _, kind in fields]
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": layout.itemsize}, align=True)
