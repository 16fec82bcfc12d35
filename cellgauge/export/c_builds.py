"""Cuts a hand-written file down to the full build or to the small one.

A file that both builds share marks their differences with `#if GAUGE_IS_SMALL` or `#if !GAUGE_IS_SMALL`. These
conditions are resolved at export, so that a header declares only what it really has.
"""

import re

_BUILD_CONDITION = re.compile(r"#if (!?)GAUGE_IS_SMALL$")


def for_build(text: str, is_small: bool) -> str:
    """Return C text without the other build's lines. Every other condition is left to the compiler."""
    lines = []
    are_kept: list[bool | None] = []  # Each open condition has an entry, which is None unless it is a build's.
    for line in text.splitlines(keepends=True):
        if condition := _BUILD_CONDITION.match(line):
            are_kept.append(is_small != bool(condition[1]))
            continue
        is_of_build = bool(are_kept) and are_kept[-1] is not None
        if line.startswith("#if"):
            are_kept.append(None)
        elif line.startswith("#else") and is_of_build:
            are_kept[-1] = not are_kept[-1]
            continue
        elif line.startswith("#endif") and are_kept.pop() is not None:
            continue
        if False not in are_kept:
            lines.append(line)
    return "".join(lines)
