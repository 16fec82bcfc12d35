"""Recognise the columns that do not become channels of a log, but that say how its current is to be read.

A column can be such a hint and also a channel, as a counter of charge is.
"""

import re

from cellgauge.data.tables.headers import squeezed

# A counter is compared with the current's integral in each of these units, so that its name need not state one.
COUNTER_UNITS_AH = (1.0, 1e-3, 1e-6)

_PACK = r"(?:powersupply|battery|batt|bat|pack|bms)?"
_AH = r"(?:[mu]?(?:ah|amphrs?|amphours?|amperehours?))"
_PERCENT = r"(?:%|pct|percent(?:age)?)"
# Each pattern matches a whole squeezed name, with its unit.
_PATTERNS = {
    # This is true while the pack is charged.
    "charging_flag": rf"{_PACK}(?:is)?charging(?:flag|state|status)?",
    # This is the charge that the pack still holds.
    "stored_charge": rf"{_PACK}(?:(?:charge|capacity)(?:now|counter|left|remaining)|charge"
    rf"|(?:remaining|remain|residual)(?:capacity|charge|cap)?){_AH}?",
    # This is the share of its capacity that the pack still holds.
    "stored_share": rf"{_PACK}(?:(?:r?soc|stateofcharge){_PERCENT}?|(?:capacity|charge|remaining|level)?{_PERCENT})",
    # A cycler may count the charge in, the charge out or their difference, over the test, the cycle or the step.
    "counter": rf"(?:step|cycle|total|net)?(?:q?(?:dis)?charg(?:e|ed|ing)|d?chg)?(?:capacity|cap|throughput|{_AH})"
    rf"(?:accu|step)?{_AH}?",
    # These are the number of a cycler's step, and the seconds since that step began.
    "step": r"step(?:index|id|number|no|count)?|ns",
    "step_time": r"step(?:time(?:s|sec|seconds?)?|s|sec)",
}


def hints_in(name: str) -> list[str]:
    """Return each kind of hint that a column with this name may be."""
    return [kind for kind, pattern in _PATTERNS.items() if re.fullmatch(pattern, squeezed(name))]
