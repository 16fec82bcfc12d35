"""A function's statements as Lua text, so that one that runs too long for a call can pause and go on in the next.

An autopilot's Lua has no coroutines. So a long function is cut into pieces of a known greatest cost, and takes that
from `fuel` before each. When the fuel is spent it puts its variables on the stack `paused`, and returns, as do its
callers. Called again, each takes its variables back, and jumps to where it was.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from cellgauge.export.translate.lua_values import ATOM, Value

PIECE = 2200  # instructions; anything that may take more can pause
_INDENT, _CHECK_COST = "  ", 8


@dataclass(frozen=True)
class Line:
    text: str
    cost: float
    may_pause: bool = False  # a call, whose arguments are simple


@dataclass(frozen=True)
class Group:
    """An inlined function, which is never cut."""

    body: "Block"


@dataclass(frozen=True)
class Branch:
    test: Value
    body: "Block"
    otherwise: "Block"


@dataclass(frozen=True)
class Loop:
    """`last` is included. Without a counter it runs until its body jumps to `after`."""

    counter: str
    first: Value
    last: Value
    turns: float  # at most
    body: "Block"
    after: str


Step: TypeAlias = Line | Group | Branch | Loop
Block: TypeAlias = Sequence[Step]


def cost_of(*steps: Step) -> float:
    total = 0.0
    for step in steps:
        match step:
            case Line():
                total += math.inf if step.may_pause else step.cost
            case Group():
                total += cost_of(*step.body)
            case Branch():
                total += step.test.cost + 3 + max(cost_of(*step.body), cost_of(*step.otherwise))
            case Loop():
                total += step.first.moved + step.last.moved + 3 + step.turns * (cost_of(*step.body) + 1)
    return total


def _indented(block: Block) -> Iterator[str]:
    return (_INDENT + line for step in block for line in _plain(step))


def _plain(step: Step) -> Iterator[str]:
    match step:
        case Line():
            yield step.text
        case Group():
            yield from (line for it in step.body for line in _plain(it))
        case Branch():
            yield from (f"if {step.test.text} then", *_indented(step.body))
            yield from ("else", *_indented(step.otherwise)) if step.otherwise else ()
            yield "end"
        case Loop():
            yield f"for {step.counter} = {step.first.text}, {step.last.text} do"
            yield from (*_indented(step.body), "end", *[f"::{step.after}::"] * bool(step.after))


class _Cutter:
    """Turns a block that is too long into pieces and jumps."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.resumes, self.largest, self._labels = 0, 0.0, 0
        self._piece: list[str] = []
        self._cost = 0.0

    def _may_pause(self, statement: str) -> None:
        self.resumes += 1
        self.lines += [f"::resume_{self.resumes}::", statement, f"if fuel < 0 then at = {self.resumes} goto pause end"]

    def close(self) -> None:
        """A piece that is hardly more than a jump is left to the caller's reserve."""
        if self._cost > _CHECK_COST:
            self._may_pause(f"fuel = fuel - {self._cost + _CHECK_COST:.0f}")
        self.lines += self._piece
        self.largest, self._piece, self._cost = max(self.largest, self._cost), [], 0.0

    def _add(self, cost: float, *lines: str) -> None:
        if self._cost + cost > PIECE:
            self.close()
        self._piece += lines
        self._cost += cost

    def _new_label(self) -> str:
        self._labels += 1
        return f"join_{self._labels}"

    def _place(self, label: str) -> None:
        self.close()
        self.lines.append(f"::{label}::")

    def _branch(self, step: Branch) -> None:
        other, end = self._new_label(), self._new_label()
        self._add(step.test.cost + 3, f"if not {step.test.within(ATOM)} then goto {other} end")
        self.cut(step.body)
        self._add(1, *[f"goto {end}"] * bool(step.otherwise))
        self._place(other)
        if step.otherwise:
            self.cut(step.otherwise)
            self._place(end)

    def _loop(self, step: Loop) -> None:
        top, after, k = self._new_label(), step.after or self._new_label(), step.counter
        self._add(step.first.moved, *[f"{k} = {step.first.text}"] * bool(k))
        self._place(top)
        # Each turn must take some fuel, however short it is.
        self._add(step.last.cost + 2 * _CHECK_COST, *[f"if {k} > {step.last.text} then goto {after} end"] * bool(k))
        self.cut(step.body)
        self._add(2, *[f"{k} = {k} + 1"] * bool(k), f"goto {top}")
        self._place(after)

    def cut(self, block: Block) -> None:
        for step in block:
            cost = cost_of(step)
            if isinstance(step, Line) and step.may_pause:
                self._add(step.cost)
                self.close()
                self._may_pause(step.text)
            elif isinstance(step, Line) and step.text.startswith("::"):
                self._place(step.text.strip(":"))
            elif isinstance(step, Branch) and cost > PIECE:
                self._branch(step)
            elif isinstance(step, Loop) and cost > PIECE:
                self._loop(step)
            else:
                self._add(cost, *_plain(step))


def function_lines(name: str, variables: Sequence[str], parameters: int, body: Block) -> tuple[list[str], float]:
    """With the most instructions that it runs without a chance to pause. Its first variables are its parameters."""
    may_pause, cutter = cost_of(*body) > PIECE, _Cutter()
    everything = [*variables, *["at"] * may_pause]
    lines = [f"local {', '.join(everything[parameters:])}"] * (len(everything) > parameters)
    if may_pause:
        cutter.cut(body)
        cutter.close()
        jumps = [f"{_INDENT}if at == {n} then goto resume_{n} end" for n in range(1, cutter.resumes + 1)]
        lines += ["if paused[1] then", f"{_INDENT}{', '.join(everything)} = resumed({len(everything)})", *jumps, "end"]
        lines += [*cutter.lines, "do return end", "::pause::", f"paused[#paused + 1] = {{{', '.join(everything)}}}"]
    else:
        lines += (line for step in body for line in _plain(step))
    head = f"function {name}({', '.join(variables[:parameters])})"
    return [head, *(_INDENT + line for line in lines), "end"], cutter.largest if may_pause else cost_of(*body)
