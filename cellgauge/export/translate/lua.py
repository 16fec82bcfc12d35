"""Prints a program as Lua 5.3 for an autopilot, which has little heap and few instructions a call.

The fixed record is folded into the code, and what it makes unreachable is left out. It calls on runtime.lua.
"""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from cellgauge.export.translate import tree
from cellgauge.export.translate.lua_layout import PIECE, cost_of, function_lines
from cellgauge.export.translate.lua_lowering import Callee, Lowering, variable_name
from cellgauge.export.translate.lua_tables import Fixed, Tables
from cellgauge.export.translate.lua_values import Value, number
from cellgauge.export.translate.source import TranslationError
from cellgauge.export.translate.tree import INT, Function, Program, Struct

FUEL = 6500  # instructions for one call of a function that may pause
_MOST_VARIABLES = 110  # Lua allows 255 registers, and pausing needs each variable twice
_TINY_COST = 9  # no more than its call


class LuaProgram(NamedTuple):
    """Each is a statement that sets one global, in any order."""

    functions: list[str]
    tables: list[str]


class _Printer:
    def __init__(self, fixed: Any, entries: Sequence[Function], named: Collection[str], inlined: set[Function]) -> None:
        self._fixed, self._entries, self._named, self._inlined = fixed, entries, named, inlined
        self.tables, self.calls = Tables(), Counter[Function]()
        self.callees: dict[Function, Callee] = {}
        self.texts: list[str] = []
        for entry in entries:
            self._print(entry)

    def constant(self, it: tree.Constant) -> Value | Fixed:
        content = it.value if it.module else self._fixed[it.name]
        if isinstance(it.type, tree.Scalar):
            return number(content, it.type)
        return Fixed(f"{it.module or 'model'}.{it.name}", it.type, np.asarray(content) if it.module else content)

    def key(self, struct: Struct, name: str) -> Value | str:
        return name if struct.name in self._named else number(1 + [it.name for it in struct.members].index(name), INT)

    def callee(self, function: Function) -> Callee | None:
        self.calls[function] += 1
        return None if function in self._inlined else self._print(function)

    def _print(self, function: Function) -> Callee:
        if function not in self.callees:
            lowered = Lowering(function, self)
            name = function.name if function in self._entries else f"F{len(self.callees) + 1}"
            variables = [variable_name(k) for k in range(lowered.variables)]
            lines, longest = function_lines(name, variables, lowered.parameters, lowered.steps)
            if longest >= FUEL - PIECE or len(variables) > _MOST_VARIABLES:
                raise TranslationError(f"{function.name} has too long a statement, or too many variables, for Lua.")
            cost = cost_of(*lowered.steps)
            self.callees[function] = Callee(name, cost + 2 if cost <= PIECE else math.inf)
            self.texts.append("\n".join([f"-- {function.module}.{function.name}", *lines]))
        return self.callees[function]


def lua_program(program: Program, fixed: Any, entries: Collection[str], named: Collection[str] = ()) -> LuaProgram:
    """`entries` keep their names, and so do the fields of the `named` records. `fixed` gives the fixed record's."""
    kept = [it for it in program.functions if it.name in entries]
    plain = _Printer(fixed, kept, named, set())
    # A function costs the heap some hundred bytes beside its instructions.
    inlined = {
        function
        for function, callee in plain.callees.items()
        if callee.cost <= (PIECE if plain.calls[function] == 1 else _TINY_COST) and function not in kept
    }
    printer = _Printer(fixed, kept, named, inlined)
    return LuaProgram(printer.texts, list(printer.tables.definitions.values()))
