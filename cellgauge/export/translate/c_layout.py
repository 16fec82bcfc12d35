"""Names, comments and line breaks in generated C."""

import re
import textwrap

WIDTH, INDENT = 120, "    "
# Words of C and C++, and names that common headers define.
_TAKEN = """alignas alignof and and_eq asm auto bitand bitor bool break case catch char class compl concept const
const_cast consteval constexpr constinit continue decltype default delete do double dynamic_cast else enum errno
explicit expf export extern fabsf false far float for friend goto if inline int int32_t linux logf long mutable
namespace near new noexcept not not_eq nullptr operator or or_eq private protected public register reinterpret_cast
requires restrict return short signed signgam sizeof sqrtf static static_assert static_cast struct switch template
this thread_local throw true try typedef typeid typename typeof union unix unsigned using virtual void volatile
wchar_t while xor xor_eq"""
_RESERVED = frozenset(_TAKEN.split())
_BREAK = re.compile(r"(?<=,) |(?<= [-+*/?:<>=]) |(?<= (?:&&|\|\||[<>=!]=)) ")


def identifier(name: str) -> str:
    """Of a variable or a field. Any name that could meet another gets a mark that keeps it apart."""
    if name == "_":
        return "repeat_"
    stem = name.rstrip("_")
    return f"{name}_" if stem in _RESERVED or stem == "repeat" or stem.lower().startswith("gauge_") else name


def comment(text: str, indent: str = "") -> list[str]:
    """A paragraph that is indented, as an equation is, keeps its lines."""
    text, lines = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text.strip()), []
    for paragraph in filter(None, text.split("\n\n")):
        is_shown = paragraph.startswith(" ")
        lines += ["", *(paragraph.splitlines() if is_shown else textwrap.wrap(paragraph, WIDTH - len(indent) - 6))]
    marked = [f"{indent}{' *' if n else '/*'} {line}".rstrip() for n, line in enumerate(lines[1:])]
    return [*marked[:-1], f"{marked[-1]} */"] if marked else []


def with_comment(line: str, text: str) -> list[str]:
    """Beside the line where it fits, or else above it."""
    lines = comment(text, line[: len(line) - len(line.lstrip())])
    if len(lines) == 1 and len(beside := f"{line} {lines[0].lstrip()}") <= WIDTH:
        return [beside]
    return [*lines, line]


def wrapped(line: str) -> list[str]:
    """Breaks after the commas and operators that lie in the fewest brackets."""
    lines, hanging = [], line[: len(line) - len(line.lstrip())] + 2 * INDENT
    while len(line) > WIDTH:
        breaks = [it.start() for it in _BREAK.finditer(line, 0, WIDTH + 1) if it.start() > len(hanging) + 16]
        if not breaks:
            break
        at = min(reversed(breaks), key=lambda n: (line.count("(", 0, n) - line.count(")", 0, n), line[n - 1] != ","))
        lines.append(line[:at])
        line = hanging + line[at + 1 :]
    return [*lines, line]
