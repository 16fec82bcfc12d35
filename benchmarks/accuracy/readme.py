"""Print the README's two tables, draw the picture that goes with them, and say whether the README agrees.

`make figures` runs this script. It downloads five data sets, and trains six models. It exits with 1 if a row that it
has measured is not in the README.

    python -m benchmarks.accuracy.readme
"""

import contextlib
import io
import sys

from benchmarks.accuracy import soc, warning
from benchmarks.paths import ROOT
from benchmarks.suites import REAL_SUITES
from cellgauge.jobs import plots


def rows_not_in(page: str, tables: str) -> list[str]:
    """Return the rows of these Markdown tables that a page does not have."""
    lines = set(page.splitlines())
    return [row for row in tables.splitlines() if row.startswith("|") and row not in lines]


def main() -> None:
    """Measure, print and compare."""
    gauges, failsafe = warning.measure_flights()
    figures = {suite: soc.measure_suite(suite) for suite in REAL_SUITES}
    with contextlib.redirect_stdout(io.StringIO()) as tables:
        print("The low-battery warning, on the flights of AMOVFLY:\n")
        warning.print_comparison(gauges, failsafe)
        print("\nSoC error in points, from a full pack / switched on in mid-discharge:\n")
        soc.print_comparison(figures)
    print(tables.getvalue())
    plots.save_figures({"failsafe": warning.draw(gauges, failsafe)}, ROOT / "out")
    print("out/failsafe.png shows the failsafe at every threshold.")

    differing = rows_not_in((ROOT / "README.md").read_text("utf-8"), tables.getvalue())
    if differing:
        sys.exit("\n".join(["These rows differ from the README's:", *differing]))
    print("The README has the same figures.")


if __name__ == "__main__":
    main()
