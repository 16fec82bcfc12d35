"""The console through which the commands print."""

import math
import sys
from argparse import Namespace
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cellgauge._jit import on_first_compilation
from cellgauge.errors import printable
from cellgauge.findings.base import Finding, as_finding
from cellgauge.findings.batches import FoundInLog
from cellgauge.jobs.console import Console

_COLUMN_WIDTH = 10
_COLUMN_GAP = 2


def _number_text(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.2f}"


class Terminal(Console):
    """Prints results to standard output, and warnings and progress bars to standard error."""

    def __init__(self, options: Namespace) -> None:
        self._quiet = options.quiet
        self._bar: Any = None
        self._has_announced_compiling = False
        if sys.stderr.isatty():
            on_first_compilation(self._announce_compiling)

    def _announce_compiling(self) -> None:
        """Explain the wait once, because a silent one looks like a hang."""
        if self._quiet or self._has_announced_compiling:
            return
        self._has_announced_compiling = True
        print("compiling the gauge, once for this installation; it takes about 20 s ...", file=sys.stderr, flush=True)

    def compile_ahead(self) -> None:
        """Compile the gauge before the work starts, unless Numba's cache already holds it."""
        from cellgauge.serving.batches.compiling import compile_ahead

        compile_ahead(self._announce_compiling)

    def warn(self, message: Finding | str) -> None:
        """Print a warning, even with `--quiet`."""
        if self._bar is not None:
            self._bar.clear()
        print(f"warning: {printable(str(message))}", file=sys.stderr)

    def warn_about(self, log_name: str, findings: Iterable[Finding | str]) -> None:
        """Print each finding as a warning, after the name of the log that it concerns."""
        for finding in findings:
            self.warn(FoundInLog(log_name, as_finding(finding)))

    def tell(self, message: str) -> None:
        """Print a result, unless `--quiet` was given."""
        if not self._quiet:
            print(printable(message), flush=True)

    def progress(self, stage: str, done: int, total: int) -> None:
        """Show a progress bar if a person is watching, and remove it when the stage is done."""
        if self._quiet or not sys.stderr.isatty():
            return
        from tqdm import tqdm

        if self._bar is None:
            self._bar = tqdm(desc=stage, total=total, leave=False, unit="")
        self._bar.update(done - self._bar.n)
        if done == total:
            self._bar.close()
            self._bar = None

    def table(self, rows: Mapping[str, Mapping[str, float]]) -> None:
        """Print named rows of numbers. The first row decides the columns, and a missing value is left blank."""
        widths = {column: max(_COLUMN_WIDTH, len(column) + _COLUMN_GAP) for column in next(iter(rows.values()))}
        name_width = max(map(len, rows))
        self.tell(" " * name_width + "".join(column.rjust(width) for column, width in widths.items()))
        for name, row in rows.items():
            cells = (_number_text(row.get(column, math.nan)).rjust(width) for column, width in widths.items())
            self.tell((name.ljust(name_width) + "".join(cells)).rstrip())

    def columns(self, titles: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
        """Print rows of text under their titles, with each column as wide as its longest cell."""
        lines = [titles, *([str(cell).replace("\n", " ") for cell in row] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        for line in lines:
            self.tell("  ".join(map(str.ljust, line, widths)).rstrip())
