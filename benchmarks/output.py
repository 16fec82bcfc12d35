"""Print a benchmark's figures, beside their targets or as a Markdown table."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class Verdict:
    """A list of figures that remembers whether any of them missed its target."""

    def __init__(self) -> None:
        self._has_missed = False

    def show(self, name: str, value: float, least: float | None = None, most: float | None = None) -> None:
        """Print a figure. It misses its target if it is below `least` or above `most`."""
        is_met = (least is None or value >= least) and (most is None or value <= most)
        target = ""
        if least is not None:
            target = f">= {least:g}"
        elif most is not None:
            target = f"<= {most:g}"
        print(f"{name:64}{value:12.4g}  {target:10}{'' if is_met else 'MISSED'}", flush=True)
        self._has_missed |= not is_met

    def exit(self) -> None:
        """End the process, with status 1 if a target was missed."""
        sys.exit(int(self._has_missed))


@contextmanager
def without_log_warnings() -> Iterator[None]:
    """Hide cellgauge's warnings about single logs during the block, because they would bury a benchmark's tables."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield


def print_row(*cells: str) -> None:
    """Print one row of a Markdown table."""
    print(f"| {' | '.join(cells)} |", flush=True)


def print_header(*titles: str) -> None:
    """Print the header of a Markdown table."""
    print_row(*titles)
    print("|" + "---|" * len(titles))
