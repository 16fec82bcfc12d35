"""Declares the commands that export a model, and verify the export."""

from pathlib import Path

from cellgauge.cli import flags
from cellgauge.cli.declarations import Argument, switch
from cellgauge.cli.flags import working_command

_SMALL = switch("--small", "the small C build: SoC, health and a smart battery's outputs, without the warning")

_EXPORT = working_command(
    "export",
    "firmware.export",
    "write the whole gauge as a C header, a library or a script, or the learned model as ONNX",
    flags.MODEL,
    Argument(
        "--format",
        choices=("c", "onnx", "onnx-warning", "ardupilot", "arduino", "platformio", "cmake"),
        default="c",
        help="ardupilot: a script, to copy to the card; the last three write a library with an example, to DIR/NAME",
    ),
    Argument("--name", default="gauge", help="of the file, and the prefix of every C name"),
    Argument("--preflight", metavar="SWEEP_MODEL", help="add a pre-flight check that runs this model"),
    _SMALL,
    flags.FIXED_PACK,
    *flags.output("DIR"),
    flags.RESERVE,
    flags.CUTOFF,
    flags.PACK,
)

_VERIFY = working_command(
    "verify",
    "firmware.verify",
    "build the C header or the script, replay a log through it, and compare with `score`",
    flags.MODEL,
    flags.LOG,
    Argument("--target", choices=("host", "cortex-m0plus", "cortex-m3", "cortex-m4f", "ardupilot"), default="host"),
    Argument("--header", type=Path, metavar="FILE.h", help="an earlier export of MODEL, for any pack"),
    Argument(
        "--regressor",
        type=Path,
        action="append",
        metavar="FILE.c",
        help="your source of gauge_regressor, for a model that is neither poly nor anfis; may be repeated",
    ),
    Argument("--include-dir", type=Path, action="append", metavar="DIR", help="a folder of headers for that source"),
    _SMALL,
    flags.FIXED_PACK,
    switch("--fast-math", "build with -ffast-math"),
    switch("--sanitize", "build for the host with ASan and UBSan"),
    flags.JSON,
    flags.CUTOFF,
    flags.PACK,
    flags.READING_LOGS,
)

COMMANDS = (_EXPORT, _VERIFY)
