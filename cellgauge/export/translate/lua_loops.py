"""Writes a `LuaLoop` as a Lua function, which runs the same operations several times faster than the interpreter."""

from collections.abc import Callable

from cellgauge.export.c_syntax import literal
from cellgauge.export.translate.operations import Code, Known, Label, LuaLoop, Operand, Operation, Slot

INSTRUCTIONS = 30  # The interpreter takes at most this many of Lua's instructions for one operation.
_START_COST = 2  # This many operations allow for starting the loop, and for rounding its cost down.
_COUNTER = "v0"  # A slot that only the loop uses is named after its distance from the counter's slot.
# Each operation has its Lua, and the number of instructions that it takes apart from those that reach its operands.
# `{a}` stands for an operand, and `{a_at}` for its address.
_TEMPLATES = {
    Code.MOVE: ("{a} = {b}", 1),
    Code.MULTIPLY: ("{a} = {b} * {c}", 1),
    Code.ADD: ("{a} = {b} + {c}", 1),
    Code.SUBTRACT: ("{a} = {b} - {c}", 1),
    Code.DIVIDE: ("{a} = {b} / {c}", 1),
    Code.FLOOR_DIVIDE: ("{a} = {b} // {c}", 1),
    Code.LOAD: ("{a} = R[{b_at} + {c}]", 3),
    Code.STORE: ("R[{a_at} + {c}] = {b}", 3),
    Code.FETCH: ('{a} = unpack("<f", tables, {b_at} + 4 * {c})', 9),
    Code.FETCH_SHORT: ('{a} = unpack("<h", tables, {b_at} + 2 * {c}) + 0.0', 10),
    Code.MIN: ("{a} = min({b}, {c})", 5),
    Code.MAX: ("{a} = max({b}, {c})", 5),
    Code.ARCTAN2: ("{a} = math.atan({b}, {c})", 6),
    Code.APPLY: ("{a} = FUNCTIONS[{c}]({b})", 16),
    Code.JUMP: ("goto {a}", 1),
    Code.IF_LESS: ("if ({b} < {c}) then goto {a} end", 3),
    Code.UNLESS_LESS: ("if not ({b} < {c}) then goto {a} end", 3),
    Code.IF_AT_MOST: ("if ({b} <= {c}) then goto {a} end", 3),
    Code.UNLESS_AT_MOST: ("if not ({b} <= {c}) then goto {a} end", 3),
    Code.IF_EQUAL: ("if ({b} == {c}) then goto {a} end", 3),
    Code.UNLESS_EQUAL: ("if not ({b} == {c}) then goto {a} end", 3),
}


class _LoopWriter:
    """The writer of one loop's Lua, which collects the local variables that the loop needs."""

    def __init__(self, loop: LuaLoop, address_of: Callable[[Operand], int]) -> None:
        self._loop = loop
        self._address_of = address_of
        self.local_names: list[str] = []

    def operand(self, operand: Operand) -> str:
        """Return the Lua for an operand."""
        if isinstance(operand, Known):
            return literal(operand.value).removesuffix("f")  # Lua reads C's float literals, but for their suffix.
        if isinstance(operand, Label):
            return f"step_{self._loop.body.index(operand)}"
        if not isinstance(operand, Slot):
            return str(self._address_of(operand))
        counter = self._loop.counter
        if operand.frame is not counter.frame or operand.index < counter.index:
            return f"R[{self._address_of(operand)}]"
        name = f"v{operand.index - counter.index}"
        if name not in self.local_names:
            self.local_names.append(name)
        return name

    def statement(self, operation: Operation) -> tuple[str, int]:
        """Return the Lua for an operation, and the number of instructions that it takes."""
        template, instructions = _TEMPLATES[operation.code]
        fields: dict[str, str | int] = {}
        for name, operand in (("a", operation.a), ("b", operation.b), ("c", operation.c)):
            if f"{{{name}}}" in template:
                fields[name] = self.operand(operand)
                if fields[name] not in self.local_names:  # Any operand but a local variable may need an instruction.
                    instructions += 1
            elif f"{{{name}_at}}" in template:
                fields[f"{name}_at"] = self._address_of(operand)
        return template.format(**fields), instructions


def loop_text(loop: LuaLoop, address_of: Callable[[Operand], int]) -> tuple[str, int]:
    """Return the source of a Lua function that runs the loop, and its cost in operations of the interpreter."""
    writer = _LoopWriter(loop, address_of)
    body = []
    instructions = 1  # Each iteration takes one instruction to advance the counter.
    for step in loop.body:
        if isinstance(step, Operation):
            statement, cost = writer.statement(step)
            body.append(statement)
            instructions += cost
        elif any(isinstance(other, Operation) and other.a is step for other in loop.body):
            body.append(f"::{writer.operand(step)}::")

    lines = ["function()"]
    declared = [name for name in writer.local_names if name != _COUNTER]
    if declared:
        lines.append(f"  local {', '.join(declared)}")
    lines.append(f"  for {_COUNTER} = {writer.operand(loop.start)}, {writer.operand(loop.stop)} - 1 do")
    lines += [f"    {statement}" for statement in body]
    lines += ["  end", "end"]
    return "\n".join(lines), _START_COST + loop.iterations * instructions // INSTRUCTIONS
