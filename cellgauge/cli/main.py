"""The `cellgauge` command."""

import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from cellgauge.cli.parser import build_parser
from cellgauge.cli.settings_file import parse_with_settings
from cellgauge.errors import CellgaugeError, printable

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """0: done. 1: some inputs failed, and the others were written. 2: wrong usage or no usable input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a file's name may lie outside the console's code page
            stream.reconfigure(errors="backslashreplace")
    try:
        options = parse_with_settings(build_parser(), sys.argv[1:] if arguments is None else list(arguments))
        # The work is spread by task, and starting BLAS threads only costs time.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        module, function = options.handler.split(".")
        return int(getattr(import_module(f"cellgauge.cli.{module}"), function)(options))
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:  # the reader of our output, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        if os.environ.get("CELLGAUGE_TRACEBACK"):
            raise
        if isinstance(error, CellgaugeError | OSError):
            print(f"error: {printable(str(error))}", file=sys.stderr)
        else:
            print(
                f"error: unexpected {type(error).__name__}: {error}. CELLGAUGE_TRACEBACK=1 shows where.",
                file=sys.stderr,
            )
        return 2


def run() -> int:
    """As a process of its own. Collecting garbage among the libraries' many objects would take a third of start-up."""
    gc.set_threshold(200_000)
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # Arrow's own keeps more with each file
    status = main()
    gc.freeze()
    return status
