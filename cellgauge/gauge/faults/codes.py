"""Why an answer cannot be trusted."""

from enum import IntEnum


class Fault(IntEnum):
    """The likeliest reason for readings that cannot all be true. Only `NONE` is falsy."""

    NONE = 0
    CURRENT = 1  # it is missing, stuck, or short of the load
    CAPACITY = 2  # it, or the current's scale, is far from the stated one
    CURVE = 3  # the voltage does not follow this chemistry's
    CELLS = 4  # it cannot be this many cells'
    OTHER_PACK = 5  # it has jumped, and the gauge is about to start again
    NO_READING = 6  # samples are being skipped, or their clock has stalled
    NO_CURRENT = 7  # there has never been one, so all rests on the voltage
    # Only a whole log shows these.
    RESISTANCE = 8  # a connector has gained resistance, or a parallel pack is lost
    VOLTAGE = 9  # the voltage sensor's scale is wrong


# Kernels and C take plain numbers.
(
    FAULT_NONE,
    FAULT_CURRENT,
    FAULT_CAPACITY,
    FAULT_CURVE,
    FAULT_CELLS,
    FAULT_OTHER_PACK,
    FAULT_NO_READING,
    FAULT_NO_CURRENT,
) = range(Fault.NO_CURRENT + 1)
FAULT_TEXTS = {
    Fault.CURRENT: "bad current",
    Fault.CAPACITY: "wrong capacity",
    Fault.CURVE: "wrong chemistry",
    Fault.CELLS: "wrong cell count",
    Fault.OTHER_PACK: "another pack",
    Fault.NO_READING: "no readings",
}
