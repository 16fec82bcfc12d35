"""SoC labels by coulomb counting, anchored on a stated SoC or on a rested voltage."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from cellgauge._arrays import Floats, runs_of
from cellgauge.data.chemistry import Chemistry
from cellgauge.data.log import GAP_S, Log
from cellgauge.errors import CellgaugeError

_LOG_START_REST_S = 1.5  # a pack is taken to have rested before its log began
_RELAXED_S = 600.0
_REST_C, _REST_LOAD_SHARE, _REST_MOST_C = 0.03, 0.08, 0.35
_OCV_ERROR_V = 0.01
_WORST_ANCHOR = 0.06
_SOC_RANGE = (-0.08, 1.08)
_BLIND_SHARE = 0.03  # of the capacity: a gap that may hide more charge than this breaks the count


class NoAnchorError(CellgaugeError):
    """The log is sound, but nothing in it tells its SoC."""


@dataclass(frozen=True, eq=False)
class Labelled:
    log: Log
    soc: Floats
    capacity_ah: float

    def select(self, samples: slice) -> "Labelled":
        return replace(self, log=self.log.select(samples), soc=self.soc[samples])


@dataclass(frozen=True)
class Labeller:
    chemistry: Chemistry
    cells: int
    capacity_ah: float
    initial_soc: float | None = None
    final_soc: float | None = None

    def __post_init__(self) -> None:
        if any(soc is not None and not 0 <= soc <= 1 for soc in (self.initial_soc, self.final_soc)):
            raise CellgaugeError("--initial-soc and --final-soc are fractions from 0 to 1.")
        if self.initial_soc is not None and self.initial_soc == self.final_soc:
            raise CellgaugeError("equal --initial-soc and --final-soc give no capacity. Leave out --final-soc.")

    def label(self, log: Log) -> Labelled:
        """Raises, with the reason, if the log cannot be anchored."""
        if log.current_missing is not None:
            log = log.select(log.current_missing == 0)
        if log.discharged_ah is None:
            log = self._longest_unbroken(log)
        drawn_ah = log.counted_ah() if log.discharged_ah is None else log.discharged_ah - log.discharged_ah[0]
        capacity_ah = self.capacity_ah
        if self.initial_soc is not None and self.final_soc is not None:
            capacity_ah = drawn_ah[-1] / (self.initial_soc - self.final_soc)
            if not 0.3 < capacity_ah / self.capacity_ah < 1.5:
                raise CellgaugeError(
                    f"its charge implies {capacity_ah:.3g} Ah, far from the rated {self.capacity_ah:g} Ah."
                )
        counted = -drawn_ah / capacity_ah
        if self.initial_soc is not None:
            start = self.initial_soc
        elif self.final_soc is not None:
            start = self.final_soc - counted[-1]
        else:
            start = self._rested_start(log, counted)
        soc = self._full_after_charges(log, start + counted)
        if soc.min() < _SOC_RANGE[0] or soc.max() > _SOC_RANGE[1]:
            raise CellgaugeError(
                f"counting takes it from {soc.max():.0%} to {soc.min():.0%}. Check the capacity and the starting SoC."
            )
        return Labelled(log, np.clip(soc, 0, 1), float(capacity_ah))

    def _longest_unbroken(self, log: Log) -> Log:
        """No count carries over a gap that hides much charge, or a change of pack."""
        steps_s = np.diff(log.time_s)
        gaps = np.flatnonzero(steps_s > max(GAP_S, 20 / log.rate_hz))
        before_a, after_a = log.current_a[gaps], log.current_a[gaps + 1]
        blind = np.abs(after_a - before_a) / 2 * steps_s[gaps] / 3600 > _BLIND_SHARE * self.capacity_ah
        rise = np.diff(self.chemistry.soc_at(log.voltage_v[[gaps, gaps + 1]] / self.cells), axis=0)[0]
        idle = np.maximum(np.abs(before_a), np.abs(after_a)) < _REST_MOST_C * self.capacity_ah
        breaks = gaps[(blind & (before_a >= 0)) | (idle & (rise > 0.3) & (before_a >= 0))] + 1
        if not len(breaks):
            return log
        parts = [slice(start, stop) for start, stop in pairwise([0, *breaks, len(log)])]
        if self.initial_soc is not None and self.final_soc is not None:
            raise CellgaugeError("a gap hides part of its charge, so its capacity cannot be counted.")
        longest = max(parts, key=lambda part: part.stop - part.start)
        kept = parts[0] if self.initial_soc is not None else parts[-1] if self.final_soc is not None else longest
        return log.select(kept).warned("a gap breaks the count; only one side of it is used")

    def _rested_start(self, log: Log, counted: Floats) -> float:
        """The SoC at the first sample, from every rest, each weighed by the curve's steepness there."""
        load_a = np.quantile(np.abs(log.current_a), 0.9)
        limit_c = min(max(_REST_C, _REST_LOAD_SHARE * load_a / self.capacity_ah), _REST_MOST_C)
        resting = np.abs(log.current_a) < limit_c * self.capacity_ah
        starts, weights = [], []
        for first, stop in runs_of(resting):
            if log.time_s[stop - 1] - log.time_s[first] < (_RELAXED_S if first else _LOG_START_REST_S):
                continue
            end = slice(stop - 1 - (stop - first) // 4, stop)
            drop_v = 2 * self.chemistry.resistance_ohm_ah * np.median(log.current_a[end]) / self.capacity_ah
            rested_v = np.median(log.voltage_v[end]) / self.cells + drop_v
            low, soc, high = self.chemistry.soc_at(rested_v + _OCV_ERROR_V * np.array([-1, 0, 1]))
            if (high - low) / 2 < _WORST_ANCHOR:
                starts.append(soc - counted[stop - 1])
                # Near empty, cells differ in how much they still hold.
                weights.append((0.002 + (high - low) / 2 + 0.04 * (1 - soc)) ** -2)
        if not starts:
            raise NoAnchorError("it has no rest at a voltage that tells the SoC. Give --initial-soc if you know it.")
        return float(np.average(starts, weights=weights))

    def _full_after_charges(self, log: Log, soc: Floats) -> Floats:
        """A charge that tapers off at the voltage limit ends at 100 %, which stops drift over many cycles."""
        at_limit = (
            log.voltage_v
            > (self.chemistry.charge_limit_v - (0.07 if self.chemistry.name == "lfp" else 0.02)) * self.cells
        )
        tapered = at_limit & (log.current_a < 0) & (log.current_a > -0.1 * self.capacity_ah)
        charging = runs_of(log.current_a < -0.002 * self.capacity_ah)
        ends = [stop - 1 for start, stop in charging if tapered[stop - 1] and soc[stop - 1] - soc[start] > 0.1]
        if not ends:
            return soc
        errors = soc[ends] - 1
        if self.initial_soc is None:  # a full charge is a better anchor than any rested voltage
            return np.asarray(soc - np.interp(log.time_s, log.time_s[ends], errors))
        return np.asarray(soc - np.interp(log.time_s, log.time_s[[0, *ends]], [0, *errors]))
