"""Numbers and text as C."""

import re
import textwrap
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

_SMALLEST_NORMAL = float(np.finfo(np.float32).tiny)


def literal(value: float | np.floating) -> str:
    """The shortest text that reads back as the same float32."""
    single = np.float32(0 if abs(float(value)) < _SMALLEST_NORMAL else value)
    return f"{single!s}f"


def defines(values: Mapping[str, float | int | bool | np.floating]) -> str:
    def text(value: float | int | bool | np.floating) -> str:
        word = str(int(value)) if isinstance(value, int) else literal(value)
        return f"({word})" if word.startswith("-") else word

    return "".join(f"#define GAUGE_{name} {text(value)}\n" for name, value in values.items())


def array(name: str, values: ArrayLike, kind: str = "float") -> str:
    table = np.asarray(values)

    def braced(part: np.ndarray) -> str:
        if part.ndim > 1:
            return "{" + ",\n".join(map(braced, part)) + "}"
        return "{" + ", ".join(literal(value) if kind == "float" else str(int(value)) for value in part) + "}"

    lines = [textwrap.fill(line, 116) for line in braced(table)[1:-1].splitlines()]
    shape = "".join(f"[{size}]" for size in table.shape)
    return f"static const {kind} gauge_{name}{shape} = {{\n{textwrap.indent(chr(10).join(lines), '    ')}}};\n"


def comment_text(text: str) -> str:
    """Text that can neither end a comment nor form a trigraph."""
    return re.sub(r"[^A-Za-z0-9 _.,:+=@()-]", "_", text)[:100]
