"""When the filled voltage slots of a MAVLink BATTERY_STATUS are the pack's cells."""

SLOTS = 14
HIGHEST_TRUE_SLOT_V = 4.25
_HIGHEST_CELL_V = 4.6
_SURELY_FOURTEEN_V = 3.9  # sixteen cells that showed this would be past empty


def is_cell_count(filled: int, highest_v: float, stated_cells: int | None) -> bool:
    """ArduPilot spreads a pack of more cells across all the slots, and one without a cell monitor across two."""
    if filled < SLOTS:
        return filled > 1 and highest_v < _HIGHEST_CELL_V
    return stated_cells == SLOTS or (not stated_cells and highest_v < _SURELY_FOURTEEN_V)
