"""The learned model of what is left before the cut-off: an ANFIS with three outputs.

    y = sum_r w_r(z) (A_r z + b_r) / sum_r w_r(z)        left = (expected + floor) exp(y) - floor

`z` is the standardised and clipped input, and `expected` is the charge that the cell model leaves. The first output is
the median of the charge. The second is the 5 % quantile of the time, as a charge at the forecast current. The third is
the caution: the alarm's `y` lies below the first by so many times the distance between the two.
"""

from dataclasses import dataclass

import numpy as np

from cellgauge._arrays import Floats

# They belong to the format of saved models. `gauge/endurance/inputs.py` computes each.
INPUTS = (
    "expected",
    "quick_reach",
    "middle_reach",
    "headroom",
    "has_current",
    "ratio_spread",
    "drawn",
    "worked",
    "load_swing",
    "overdue",
    "peak_headroom",
    "slow_reach",
    "roughness",
    "by_soc",
    "by_curve",
    "load",
    "resistance",
    "fall_std",
    "newest_reach",
    "whole_reach",
    "newest_headroom",
    "level_soc",
    "start_soc",
    "first_drop",
    "recent_load",
    "present_load",
    "usual_load",
    "sag",
    "gain_std",
    "soc_std",
    "cutoffs",
    "per_cell",
    "has_cells",
    "stranded",
)
INPUT_COUNT, PREMISE_COUNT, RULE_COUNT, OUTPUT_COUNT = len(INPUTS), 17, 12, 3
MEDIAN, SAFE, CAUTION = range(OUTPUT_COUNT)
QUANTILES = (0.5, 0.05)
# The floor keeps the logarithm finite at the cut-off. It is mostly a time, so that a wrong capacity does not move it.
FLOOR_S, LEAST_FLOOR = 10.0, 0.001
MOST_OUTPUT = 120.0  # of any rule, for any input: a device sums it in 32 bits
CAUTION_WIDTH = 0.2  # over which the caution fades to nothing


@dataclass(frozen=True, eq=False)
class WarningModel:
    mean: Floats
    scale: Floats
    low: Floats  # the training range, standardised
    high: Floats
    centres: Floats  # shape (rules, premises); the premises are the first inputs
    widths: Floats
    coefficients: Floats  # shape (rules, outputs, inputs + 1), the intercept last

    def __post_init__(self) -> None:
        shapes = [getattr(self, name).shape for name in self.__dataclass_fields__]
        rules = (RULE_COUNT, PREMISE_COUNT)
        if shapes != [*[(INPUT_COUNT,)] * 4, rules, rules, (RULE_COUNT, OUTPUT_COUNT, INPUT_COUNT + 1)]:
            raise ValueError("the warning's parts have the wrong shapes")
        if min(self.scale.min(), self.widths.min()) <= 0:
            raise ValueError("the warning's scales and widths must be positive")
        largest = np.append(np.maximum(np.abs(self.low), np.abs(self.high)), 1)
        if not (np.abs(self.coefficients) @ largest < MOST_OUTPUT).all():
            raise ValueError("the warning's coefficients are too large")
