"""A module's text: its syntax tree, its comments, and where each of its names is defined."""

import ast
import inspect
import io
import sys
import tokenize
from functools import cache, cached_property
from types import ModuleType
from typing import NoReturn

from cellgauge.errors import CellgaugeError


class TranslationError(CellgaugeError):
    """Python outside the portable subset."""


class Source:
    def __init__(self, module: ModuleType) -> None:
        self.module, self.text = module, inspect.getsource(module)
        self.tree, self.lines = ast.parse(self.text), self.text.splitlines()

    @cached_property
    def _comments(self) -> dict[int, str]:
        tokens = tokenize.generate_tokens(io.StringIO(self.text).readline)
        return {it.start[0]: it.string.lstrip("# ") for it in tokens if it.type == tokenize.COMMENT}

    def refuse(self, node: ast.AST, cause: str) -> NoReturn:
        raise TranslationError(f"{self.module.__file__}:{getattr(node, 'lineno', 1)}: {cause}")

    def comment(self, first: int, last: int) -> str:
        """The comments on these lines, and those that stand alone just above them."""
        while first > 1 and self.lines[first - 2].lstrip().startswith("#"):
            first -= 1
        return " ".join(self._comments[line] for line in range(first, last + 1) if line in self._comments)

    def follows_blank(self, line: int) -> bool:
        above = (text.strip() for text in reversed(self.lines[: line - 1]))
        return not next((text for text in above if not text.startswith("#")), "")

    def own_definition(self, name: str) -> ast.stmt | None:
        return self._definitions.get(name)

    @cached_property
    def _definitions(self) -> dict[str, ast.stmt]:
        found: dict[str, ast.stmt] = {}
        for node in self.tree.body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                found[node.name] = node
            elif isinstance(node, ast.Assign | ast.AnnAssign):
                names = (it for it in ast.walk(node) if isinstance(it, ast.Name) and isinstance(it.ctx, ast.Store))
                found |= {it.id: node for it in names}
        return found

    def origin(self, name: str) -> tuple["Source", str]:
        """The module that defines a global, and its name there."""
        for node in self.tree.body:
            if isinstance(node, ast.ImportFrom) and node.module in sys.modules:
                for alias in node.names:
                    if (alias.asname or alias.name) == name:
                        return source_of(sys.modules[node.module]).origin(alias.name)
        return self, name

    def comment_on(self, name: str) -> str:
        """Of a constant. Where one line defines several, the first has the comment."""
        if not isinstance(node := self.own_definition(name), ast.Assign):
            return ""
        names = [it for it in ast.walk(node.targets[0]) if isinstance(it, ast.Name)]
        line = next((it.lineno for it in names if it.id == name), node.lineno)
        return self.comment(line, line) if name == next((it.id for it in names if it.lineno == line), name) else ""


@cache
def source_of(module: ModuleType) -> Source:
    return Source(module)
