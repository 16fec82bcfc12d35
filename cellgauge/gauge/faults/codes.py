"""The codes that say why an answer cannot be trusted."""

from enum import IntEnum


class Fault(IntEnum):
    """The likeliest reason for readings that cannot all be true.

    `Estimate.fault` is a `Fault`, and `Scores.fault` holds their numbers. Only `NONE` is falsy. A running gauge never
    gives `RESISTANCE` or `VOLTAGE`, because only the diagnosis of a whole log can show them.

    Attributes
    ----------
    NONE
        The answer can be trusted.
    CURRENT
        The current is missing, stuck, or less than the real load.
    CAPACITY
        The capacity, or the current sensor's scale, is far from the stated one.
    CURVE
        The voltage does not follow this chemistry's curve.
    CELLS
        The voltage cannot be that of this many cells.
    OTHER_PACK
        The voltage has jumped to another pack's, and the gauge is about to start again.
    NO_READING
        Samples are being skipped as impossible, or their clock has stalled.
    NO_CURRENT
        No sample has ever had a current, so every answer rests on the voltage.
    RESISTANCE
        A connector has gained resistance, or one of several parallel packs is lost or has joined.
    VOLTAGE
        The voltage sensor's scale is wrong.

    Examples
    --------
    >>> import cellgauge
    >>> gauge = cellgauge.Gauge(cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2))
    >>> gauge.step(0.0, 16.0, float("nan")).fault
    <Fault.NO_CURRENT: 7>
    >>> bool(cellgauge.Fault.NONE)
    False
    """

    NONE = 0
    CURRENT = 1
    CAPACITY = 2
    CURVE = 3
    CELLS = 4
    OTHER_PACK = 5
    NO_READING = 6
    NO_CURRENT = 7
    RESISTANCE = 8
    VOLTAGE = 9


# Compiled code and C take the codes as plain numbers.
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

# These words name a fault to a pilot, in a message that must be short.
FAULT_TEXTS = {
    Fault.CURRENT: "bad current",
    Fault.CAPACITY: "wrong capacity",
    Fault.CURVE: "wrong chemistry",
    Fault.CELLS: "wrong cell count",
    Fault.OTHER_PACK: "another pack",
    Fault.NO_READING: "no readings",
}
