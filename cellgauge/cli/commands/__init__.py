"""Every command and its arguments, declared as data.

To add a command, declare it in one of this package's modules, list it in that module's `COMMANDS`, and write the
function that its `handler` names.
"""

from cellgauge.cli.commands import examples, firmware, learning, measuring, planning, scoring
from cellgauge.cli.declarations import Command

PROGRAM = Command(
    "cellgauge",
    "A battery gauge that learns state of charge (SoC) from impedance, and exports to firmware.",
    subcommands=(
        *scoring.COMMANDS,
        *planning.COMMANDS,
        *learning.COMMANDS,
        *firmware.COMMANDS,
        *measuring.COMMANDS,
        *examples.COMMANDS,
    ),
)

EXAMPLES = """examples:
  cellgauge demo --out demo
  cellgauge score auto logs/
  cellgauge train logs/ --capacity-ah 5 --cells 4 --chemistry lipo --out model
  cellgauge export model --format c --out firmware

exit status: 0 done; 1 some inputs failed and the others were written; 2 wrong usage or no usable input;
  3 a model was not promoted"""
