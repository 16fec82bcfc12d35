"""How packs of one kind give out. Training fits it to the user's logs."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Ending:
    """`strength` is the capacity ratio: the charge that a pack delivers, over what the cell model says it should."""

    strength: float = 0.97  # the median pack's
    weak_scale: float = 0.11  # of Student's t below the median: one pack in twenty holds under two thirds
    # Models of format version 2 hold these, so they are kept. The learned warning has taken their place.
    strong_scale: float = 0.04
    plateau: float = 0.11
    knee: float = 0.16
    power: float = 1.18
    scatter: float = 0.57

    def __post_init__(self) -> None:
        if min(vars(self).values()) <= 0:
            raise ValueError("every number of an ending is positive")
