"""The memories of one pack's folder: one for each battery of the vehicle, and for each size that turns up."""

import re
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, TypeAlias

from cellgauge.data.log import Log
from cellgauge.gauge.sizing import LIKE_CAPACITY, Sizing
from cellgauge.model.memory import PackMemory

Memories: TypeAlias = Mapping[str, Mapping[str, Any]]  # as plain data, by slot; the usual slot is ""


def _fits(memory: PackMemory, sizing: Sizing) -> bool:
    ratio = sizing.model.capacity_ah / memory.capacity_ah
    return memory.cells == sizing.model.cells and (
        sizing.capacity_is_guess or 1 / LIKE_CAPACITY < ratio < LIKE_CAPACITY
    )


class Shelf:
    def __init__(self, memories: Memories) -> None:
        self._memories = {slot: PackMemory(**values) for slot, values in memories.items()}

    def slot_for(self, log: Log, sizing: Sizing, file_name: str) -> tuple[str, list[str]]:
        """Where this log's pack is remembered, and a warning if that is not where it should be."""
        battery = re.search(r"_(system\d+_battery\d+|battery(?!1(?!\d))\d+)", log.name.removeprefix(file_name))
        slot, model = battery[0] if battery else "", sizing.model
        if slot not in self._memories or _fits(known := self._memories[slot], sizing):
            return slot, []
        size = f"_{model.cells}S" + ("" if sizing.capacity_is_guess else f"_{round(1000 * model.capacity_ah)}mAh")
        return slot + size, [
            f"its folder mixes unlike packs: this one has {model.cells} cells and {model.capacity_ah:.3g} Ah, and an "
            f"earlier one {known.cells} and {known.capacity_ah:.3g} Ah. Each is remembered apart; see --pack-pattern"
        ]

    def recall(self, slot: str) -> PackMemory | None:
        return self._memories.get(slot)

    def keep(self, slot: str, memory: PackMemory) -> None:
        if memory.flights:
            self._memories[slot] = memory

    def plain(self) -> Memories:
        return {slot: asdict(memory) for slot, memory in self._memories.items()}
