"""How packs of one kind give out. Training fits it to the user's logs; docs/methods.md has the equations."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Ending:
    """`strength` is the capacity ratio: the charge that a pack delivers, over what the cell model says it should."""

    strength: float = 0.97  # the median pack's
    weak_scale: float = 0.11  # of Student's t below the median: one pack in twenty holds under two thirds
    strong_scale: float = 0.04  # and above it
    # The share of its headroom that the voltage loses for each unit of charge: plateau + knee / (charge left)^power.
    plateau: float = 0.11
    knee: float = 0.16
    power: float = 1.18
    scatter: float = 0.57  # of that rate's logarithm

    def __post_init__(self) -> None:
        if min(vars(self).values()) <= 0:
            raise ValueError("every number of an ending is positive")
