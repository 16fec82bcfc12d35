"""Links a program's routines into an image: the bytes that interpreter.lua runs.

The linker drops operations that cannot be reached, gives every frame, constant and label an address, and encodes the
operations.
"""

import struct
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from cellgauge.export.translate import tree
from cellgauge.export.translate.emitter import Location, size_of
from cellgauge.export.translate.lowering import Routines
from cellgauge.export.translate.lua_loops import loop_text
from cellgauge.export.translate.operations import (
    ZEROS,
    Code,
    Frame,
    InTable,
    Known,
    Label,
    LuaLoop,
    Operand,
    Operation,
    Routine,
    Slot,
    Step,
)
from cellgauge.export.translate.source import TranslationError

# An operation is encoded as the 16-bit words a, b and c, with its code in the top five bits of b. The heap is scarce,
# so the most common operations that do not use c leave that word out.
_CODE_SHIFT = 11
_WITHOUT_C = (Code.MOVE, Code.JUMP, Code.CALL, Code.RETURN)
_WORD_BYTES = 2
_NEVER_FALL_THROUGH = (Code.JUMP, Code.RETURN, Code.HALT)


@dataclass(frozen=True)
class Image:
    """A linked program. Addresses in the registers and in the code count from 1, as Lua does."""

    code: bytes  # These are the encoded operations.
    tables: bytes  # These are all the constant tables, end to end, as float32 or int16.
    constants: bytes  # These are the values of the first registers, as float32. The other registers start at zero.
    size: int  # This is the number of registers.
    loops: list[str]  # This is the Lua source of each `LuaLoop`.
    entries: dict[str, int]  # This maps each entry's name to its address in the code.
    records: dict[str, int]  # This maps the name of each of the entries' parameters to the record's first register.


def _word_count(code: Code) -> int:
    return 2 if code in _WITHOUT_C else 3


def _encoded(code: Code, a: int, b: int, c: int) -> bytes:
    """Return the bytes of one operation, whose operands are addresses already."""
    if code in (Code.FETCH, Code.FETCH_SHORT):  # A position in the tables needs a whole word, which b has not.
        b, c = c, b
    if max(a, c) > 0xFFFF or b >> _CODE_SHIFT:
        raise TranslationError("the program is too large for the interpreter.")
    return struct.pack("<HHH", a, code << _CODE_SHIFT | b, c)[: _WORD_BYTES * _word_count(code)]


def _reachable(steps: Sequence[Step], starts: Sequence[Label]) -> list[Step]:
    """Return the steps that can be reached from these labels, in their original order."""
    position_of = {step: position for position, step in enumerate(steps) if isinstance(step, Label)}
    seen: set[int] = set()
    waiting = [position_of[label] for label in starts]
    while waiting:
        position = waiting.pop()
        if position in seen:
            continue
        seen.add(position)
        step = steps[position]
        if isinstance(step, Operation) and isinstance(step.a, Label):
            waiting.append(position_of[step.a])
        if isinstance(step, Label) or step.code not in _NEVER_FALL_THROUGH:
            waiting.append(position + 1)
    return [steps[position] for position in sorted(seen)]


def _without_idle_jumps(steps: Sequence[Step]) -> list[Step]:
    """Return the steps without the jumps that only go to the next operation."""
    backwards: list[Step] = []
    labels_of_next: set[Label] = set()
    for step in reversed(steps):
        if isinstance(step, Label):
            labels_of_next.add(step)
        elif step.code == Code.JUMP and step.a in labels_of_next:
            continue
        else:
            labels_of_next.clear()
        backwards.append(step)
    return backwards[::-1]


def _with_callees(routines: Sequence[Routine]) -> list[Routine]:
    """Return these routines and all that they call. Each appears once, after its callees."""
    found: list[Routine] = []
    for routine in routines:
        found += [*_with_callees(routine.callees), routine]
    return list(dict.fromkeys(found))


def _operands(steps: Sequence[Step]) -> Iterator[Operand]:
    return (operand for step in steps if isinstance(step, Operation) for operand in (step.a, step.b, step.c))


class _Layout:
    """The address of every operand.

    The registers hold the constants, then the zeros, then the records, and then the routines' frames. Each routine's
    frame lies above the frames of those that it calls, so routines that never run at the same time can share registers.
    This needs no stack, because no routine calls itself.
    """

    def __init__(self, steps: Sequence[Step], records: Sequence[Frame], routines: Sequence[Routine]) -> None:
        self.constants = list(
            dict.fromkeys(operand.value for operand in _operands(steps) if isinstance(operand, Known))
        )
        self.tables = bytearray()
        self._table_starts: dict[tuple[float, ...], int] = {}
        self._bases: dict[Frame, int] = {}
        self._labels: dict[Label, int] = {}
        first_free = 1 + len(self.constants)
        for frame in (ZEROS, *records):
            self._bases[frame] = first_free
            first_free += frame.size

        @cache
        def place_frame(routine: Routine) -> int:
            """Give a routine's frame its address, and return the first address after that frame."""
            self._bases[routine.frame] = max(map(place_frame, routine.callees), default=first_free)
            return self._bases[routine.frame] + routine.frame.size

        self.size = max(map(place_frame, routines))
        position = 1
        for step in steps:
            if isinstance(step, Label):
                self._labels[step] = position
            else:
                position += _WORD_BYTES * _word_count(step.code)

    def _first_byte(self, position: InTable) -> int:
        """Return where a number begins in `tables`, counting from 1. Its table is added when it is first used."""
        dtype = np.dtype("<i2" if position.is_short else "<f4")
        if position.values not in self._table_starts:
            self._table_starts[position.values] = 1 + len(self.tables)
            self.tables += np.array(position.values, dtype).tobytes()
        return self._table_starts[position.values] + dtype.itemsize * position.index

    def address_of(self, operand: Operand) -> int:
        """Return the address of an operand."""
        match operand:
            case Slot():
                return self._bases[operand.frame] + operand.index
            case Known():
                return 1 + self.constants.index(operand.value)
            case InTable():
                return self._first_byte(operand)
            case Label():
                return self._labels[operand]
        assert isinstance(operand, int)
        return operand


def _assembled(steps: Sequence[Step], layout: _Layout) -> tuple[bytes, list[str]]:
    """Return the encoded operations, and the source of the Lua loops that they run. Equal loops share one source."""
    code = bytearray()
    loops: list[str] = []
    for step in steps:
        if isinstance(step, Label):
            continue
        operation = step
        if isinstance(step.b, LuaLoop):
            text, cost = loop_text(step.b, layout.address_of)
            if text not in loops:
                loops.append(text)
            operation = replace(step, b=1 + loops.index(text), c=cost)
        code += _encoded(operation.code, *map(layout.address_of, (operation.a, operation.b, operation.c)))
    code += bytes(_WORD_BYTES)  # The interpreter always reads three words, even if the last operation has only two.
    return bytes(code), loops


def link(
    program: tree.Program, fixed: Mapping[str, Any], entries: Sequence[str], seldom: Collection[str] = ()
) -> Image:
    """Return the program as an image for the interpreter. `fixed` has the value of each field of the fixed records.

    The functions named in `entries` may take only records. Parameters of the same name stand for the same record.
    The functions named in `seldom`, and their callees, run too seldom for their loops to be worth Lua's heap.
    """
    functions = {function.name: function for function in program.functions if function.name in entries}
    records = {
        parameter.name: Frame(size_of(parameter.type))
        for function in functions.values()
        for parameter in function.parameters
        if not parameter.type.is_fixed
    }
    routines = Routines(program, fixed, seldom)
    entry_routines = []
    starts = {}
    steps: list[Step] = []
    for name, function in functions.items():
        passed = [parameter for parameter in function.parameters if parameter.name in records]
        references = {parameter: Location(Slot(records[parameter.name], 0)) for parameter in passed}
        routine = routines.routine_for(function, references)
        entry_routines.append(routine)
        starts[name] = Label()
        steps += (starts[name], Operation(Code.CALL, routine.start, Slot(routine.frame, 0)), Operation(Code.HALT))
    for routine in _with_callees(entry_routines):
        steps += routine.steps
    steps = _without_idle_jumps(_reachable(steps, list(starts.values())))

    layout = _Layout(steps, list(records.values()), entry_routines)
    code, loops = _assembled(steps, layout)
    return Image(
        code=code,
        tables=bytes(layout.tables),
        constants=np.array(layout.constants, "<f4").tobytes(),
        size=layout.size,
        loops=loops,
        entries={name: layout.address_of(label) for name, label in starts.items()},
        records={name: layout.address_of(Slot(frame, 0)) for name, frame in records.items()},
    )
