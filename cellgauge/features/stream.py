"""Raw samples to feature rows. One call on a whole log and any split into chunks agree exactly."""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Integers
from cellgauge._jit import kernel, twin
from cellgauge.data.log import Log
from cellgauge.features.blocks import BlockFeatures
from cellgauge.features.resample import Resampler, delayed
from cellgauge.features.row import COLUMNS, GAP_STD, STEP, USED
from cellgauge.features.settings import FeatureSettings
from cellgauge.features.ticks import TickFeatures

# Beyond these, a sample is a fault of the sensor or the link, not a state of any lithium cell.
LOWEST_CELL_V, HIGHEST_CELL_V = 1.0, 5.0
MAX_CURRENT_C = 250.0
LOWEST_TEMPERATURE_C, HIGHEST_TEMPERATURE_C = -60.0, 150.0
MAX_STEP_S = 1e7  # months; keeps float32 finite
IDLE_DOUBT_C = 0.002  # what may drain a pack unseen during a gap
GAP_LOAD_DOUBT = 0.1  # a load that is the same on both sides of a gap may have differed by this share within it
_CHUNK_SAMPLES = 1 << 15  # small enough to stay in the processor's cache
_CHUNK_GRID = 1 << 20  # bounds memory where a slow log meets a fast model


class Ticks(NamedTuple):
    rows: Floats  # shape (ticks, len(COLUMNS))
    sample: Integers  # the raw sample at which each row became known


@twin
def is_possible_voltage(cell_v: float) -> bool:
    return LOWEST_CELL_V <= cell_v <= HIGHEST_CELL_V


@twin
def is_possible_current(current_c: float) -> bool:
    return abs(current_c) <= MAX_CURRENT_C


@twin
def is_impossible_temperature(temperature_c: float) -> bool:
    return temperature_c < LOWEST_TEMPERATURE_C or temperature_c > HIGHEST_TEMPERATURE_C


@kernel
def _accept(
    time_s: Floats,
    voltage_v: Floats,
    current_a: Floats,
    temperature_c: Floats,
    per_cell: float,
    per_ah: float,
    last_s: float,
) -> tuple[Floats, Integers, float]:
    """Steps, cell voltage, C-rate and temperature of the possible samples; their indices; the newest time."""
    samples, index = np.empty((4, len(time_s))), np.empty(len(time_s), np.int64)
    steps_s, cell_v, current_c, kept_c = samples[0], samples[1], samples[2], samples[3]
    count = 0
    for n in range(len(time_s)):
        v, i = voltage_v[n] * per_cell, current_a[n] * per_ah
        if time_s[n] < last_s and np.isfinite(time_s[n]):  # the clock was set back: follow it
            last_s = time_s[n]
        elif is_possible_voltage(v) and is_possible_current(i) and np.isfinite(time_s[n]):
            steps_s[count], cell_v[count], current_c[count] = min(time_s[n] - last_s, MAX_STEP_S), v, i
            kept_c[count] = np.nan if is_impossible_temperature(temperature_c[n]) else temperature_c[n]
            index[count], last_s = n, time_s[n]
            count += 1
    return samples, index[:count], last_s


def bridge_gap(row: Floats, gap_s: float, before_c: float, after_c: float) -> None:
    """The charge drawn in a gap is a guess from the currents on its two sides."""
    mean_c = (after_c + before_c) / 2
    doubt_c = abs(after_c - before_c) / 2 + GAP_LOAD_DOUBT * abs(mean_c) + IDLE_DOUBT_C
    row[STEP], row[USED], row[GAP_STD] = gap_s, mean_c * gap_s / 3600, doubt_c * gap_s / 3600


class _Stretch:
    """The features of samples that no gap separates."""

    def __init__(self, settings: FeatureSettings, voltage: float, current: float, temperature_c: float) -> None:
        self._lag = settings.voltage_lag_samples
        self._resampler = Resampler(settings.rate_hz, voltage, current)
        self._blocks, self._ticks = BlockFeatures(settings), TickFeatures(settings)
        self._before = (voltage, current)
        self.first_row = self._ticks.start(voltage, current, temperature_c, self._blocks.latest)

    def push(self, steps_s: Floats, voltage: Floats, current: Floats, temperature_c: Floats) -> Ticks:
        grid_v, grid_i, source = self._resampler.push(steps_s, voltage, current)
        aligned = delayed(grid_v, self._before[0], -self._lag), delayed(grid_i, self._before[1], self._lag)
        if len(source):
            self._before = (grid_v[-1], grid_i[-1])
        return Ticks(*self._ticks.push(*aligned, source, temperature_c, self._blocks.push(*aligned)))


class FeatureStream:
    """Causal features with a small, fixed state. Impossible samples are skipped; a gap restarts the averages."""

    def __init__(self, settings: FeatureSettings, cells: int, capacity_ah: float) -> None:
        self._settings = settings
        self._scales = (1 / cells, 1 / capacity_ah)
        self._stretch: _Stretch | None = None
        self._last_s, self._last_current = -np.inf, 0.0

    def push(self, time_s: Floats, voltage_v: Floats, current_a: Floats, temperature_c: Floats | None = None) -> Ticks:
        parts = [Ticks(np.empty((0, len(COLUMNS))), np.empty(0, np.int64))]
        for start in range(0, len(time_s), _CHUNK_SAMPLES):
            chunk = slice(start, start + _CHUNK_SAMPLES)
            temperature = np.full(len(time_s[chunk]), np.nan) if temperature_c is None else temperature_c[chunk]
            samples, index, self._last_s = _accept(
                time_s[chunk], voltage_v[chunk], current_a[chunk], temperature, *self._scales, self._last_s
            )
            parts += [Ticks(rows, start + index[sample]) for rows, sample in self._split(samples[:, : len(index)])]
        return Ticks(np.concatenate([part.rows for part in parts]), np.concatenate([part.sample for part in parts]))

    def _split(self, samples: Floats) -> list[Ticks]:
        steps_s, voltage, current, temperature_c = samples
        if not len(steps_s):
            return []
        gaps = steps_s > self._settings.max_gap_s
        cuts = np.flatnonzero(gaps[1:]) + 1
        if steps_s.sum(where=~gaps) * self._settings.rate_hz > _CHUNK_GRID:
            grid = np.cumsum(np.where(gaps, 0, steps_s)) * self._settings.rate_hz
            cuts = np.union1d(cuts, np.flatnonzero(np.diff(grid // _CHUNK_GRID)) + 1)
        parts = []
        for start, stop in zip([0, *cuts], [*cuts, len(steps_s)], strict=True):
            if gaps[start]:
                first = self._restart(steps_s[start], voltage[start], current[start], temperature_c[start])
                parts.append(Ticks(first[None], np.array([start])))
                start += 1
            assert self._stretch is not None  # the first sample ever follows the longest gap
            if start < stop:
                rows, sample = self._stretch.push(*(channel[start:stop] for channel in samples))
                parts.append(Ticks(rows, start + sample))
            self._last_current = current[stop - 1]
        return parts

    def _restart(self, gap_s: float, voltage: float, current: float, temperature_c: float) -> Floats:
        gap_s = 0.0 if self._stretch is None else gap_s
        self._stretch = _Stretch(self._settings, voltage, current, temperature_c)
        bridge_gap(self._stretch.first_row, gap_s, self._last_current, current)
        return self._stretch.first_row


def log_features(log: Log, settings: FeatureSettings, cells: int, capacity_ah: float, thermal: bool = True) -> Ticks:
    """The feature rows of a whole log; without `thermal`, as if it had no temperature."""
    stream = FeatureStream(settings, cells, capacity_ah)
    return stream.push(log.time_s, log.voltage_v, log.current_a, log.temperature_c if thermal else None)
