"""A quick loop as a Lua function, which does the same operations several times sooner than the interpreter."""

from collections.abc import Callable

from cellgauge.export.c_syntax import literal
from cellgauge.export.translate.operations import Code, Known, Label, Operand, Operation, QuickLoop, Slot

INSTRUCTIONS = 30  # at most, for one operation of the interpreter
# Each one's text, and its instructions beside those that reach its operands.
_TEXTS = {
    Code.MOVE: ("{a} = {b}", 1),
    **{code: (f"{{a}} = {{b}} {sign} {{c}}", 1) for code, sign in zip(map(Code, range(1, 5)), "*+-/", strict=True)},
    Code.FLOOR_DIVIDE: ("{a} = {b} // {c}", 1),
    Code.LOAD: ("{a} = R[{b_at} + {c}]", 3),
    Code.STORE: ("R[{a_at} + {c}] = {b}", 3),
    Code.FETCH: ('{a} = unpack("<f", tables, {b_byte} + 4 * {c})', 9),
    Code.MIN: ("{a} = min({b}, {c})", 5),
    Code.MAX: ("{a} = max({b}, {c})", 5),
    Code.ARCTAN2: ("{a} = math.atan({b}, {c})", 6),
    Code.APPLY: ("{a} = FUNCTIONS[{c}]({b})", 16),
    Code.JUMP: ("goto {a}", 1),
    **{
        Code(code + is_negated): (f"if {'not ' * is_negated}({{b}} {sign} {{c}}) then goto {{a}} end", 3)
        for code, sign in ((Code.IF_LESS, "<"), (Code.IF_AT_MOST, "<="), (Code.IF_EQUAL, "=="))
        for is_negated in (0, 1)
    },
}


def loop_text(loop: QuickLoop, address_of: Callable[[Operand], int]) -> tuple[str, int]:
    """With its cost, in operations of the interpreter."""
    own: dict[str, None] = {}

    def text_of(it: Operand) -> str:
        if isinstance(it, Known):
            return literal(it.value)[:-1]
        if isinstance(it, Label):
            return f"step_{loop.body.index(it)}"
        if not isinstance(it, Slot):
            return str(it) if isinstance(it, int) else ""
        if it.frame is not loop.counter.frame or it.index < loop.counter.index:
            return f"R[{address_of(it)}]"
        return own.setdefault(name := f"v{it.index - loop.counter.index}") or name

    lines, instructions = [], 1
    for step in loop.body:
        if isinstance(step, Operation):
            template, cost = _TEXTS[step.code]
            operands = {name: text_of(getattr(step, name)) for name in "abc" if f"{{{name}}}" in template}
            places = {f"{name}_at": address_of(getattr(step, name)) for name in "ab" if f"{{{name}_at}}" in template}
            byte = 1 + 4 * address_of(step.b) if step.code == Code.FETCH else 0
            lines.append(template.format(**operands, **places, b_byte=byte))
            instructions += cost + sum(it[0] != "v" for it in operands.values())
        elif any(isinstance(it, Operation) and it.a is step for it in loop.body):
            lines.append(f"::{text_of(step)}::")
    declared = [f"  local {', '.join(names)}"] if (names := [it for it in own if it != "v0"]) else []
    head = f"  for v0 = {text_of(loop.start)}, {text_of(loop.stop)} - 1 do"
    text = "\n".join(["function()", *declared, head, *(f"    {it}" for it in lines), "  end", "end"])
    return text, 2 + loop.turns * instructions // INSTRUCTIONS
