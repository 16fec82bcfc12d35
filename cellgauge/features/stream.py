"""Raw samples to feature rows. One call on a whole log and any split into chunks agree exactly."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Integers, Record, fill_from_plain, getter, new_record, record_type, to_plain
from cellgauge._jit import kernel, twin
from cellgauge.data.log import Log
from cellgauge.features.blocks import BlockFeatures
from cellgauge.features.resample import Resampler, delayed
from cellgauge.features.row import BRIDGED, COLUMNS, GAP_STD, HELD, STEP, USED
from cellgauge.features.settings import FeatureSettings
from cellgauge.features.ticks import TickFeatures

# Beyond these, a sample is a fault of the sensor or the link, not a state of any lithium cell.
LOWEST_CELL_V, HIGHEST_CELL_V = 1.0, 5.0
MAX_CURRENT_C = 250.0
LOWEST_TEMPERATURE_C, HIGHEST_TEMPERATURE_C = -60.0, 150.0
MAX_STEP_S = 1e7  # months; keeps float32 finite
IDLE_STD_C = 0.002  # what may drain a pack unseen during a gap
GAP_LOAD_STD = 0.1  # a load that is the same on both sides of a gap may have differed by this share within it
LEAST_GAP_S = 0.001  # a restart is a gap, however short
# These times lie between the stamps of any round sample rate, so that float32 in C decides as Python does.
HOLD_AFTER_S = 2.875  # a current that is missing for less is a dropout, which the next sample fills in
DROPOUT_S, DROPOUT_STEPS = 2.875, 3.5  # a step longer than both, the latter in steps like the one before, is a dropout
SETTLE_S = 2.875  # a plug is in, and a sensor's filter has filled, within this
SETTLED_V = 0.03  # a few points of SoC
MOST_SAG_V, MOST_DRIFT_V = 0.15, 0.03  # at 1 C: what a change of load, and a steady one, can do to a cold cell by then
MOST_FALL_V = 0.6  # under any load that a pack is built for
WILD_C, LEAST_STEP_V = 1.0, 0.002  # a first current this far above the next was not real, if it left no mark
_EARLY_INTERVALS = 0.05  # more than an interval closes early by, rounding included
_CHUNK_SAMPLES = 30_000  # stays in the processor's cache; rows a power of two apart would evict each other
_CHUNK_GRID = 1 << 20  # bounds memory where a slow log meets a fast model


class Ticks(NamedTuple):
    rows: Floats  # shape (ticks, len(COLUMNS))
    sample: Integers  # the raw sample at which each row became known


_SAMPLE_ROWS = 6  # of `_accept`'s table, which has a column for each sample
_STEP_S, _VOLTAGE, _CURRENT, _TEMPERATURE_C, _HELD_S, _BRIDGED_S = range(_SAMPLE_ROWS)
GATE = record_type(
    *("per_cell", "per_ah", "max_gap_s", "last_s", "last_c", "held_s", "bridged_s", "usual_step_s"),
    *("age_s", "first_v", "first_c", "swing_c"),  # of the stretch's start
    started=bool,
)
_PROGRESS = getter(GATE, "age_s", "last_s", "held_s")


@twin
def is_possible_voltage(cell_v: float) -> bool:
    return LOWEST_CELL_V <= cell_v <= HIGHEST_CELL_V


@twin
def is_possible_current(current_c: float) -> bool:
    return abs(current_c) <= MAX_CURRENT_C


@twin
def is_impossible_temperature(temperature_c: float) -> bool:
    return temperature_c < LOWEST_TEMPERATURE_C or temperature_c > HIGHEST_TEMPERATURE_C


@twin
def current_for(gate: Record, step_s: float, current_c: float) -> float:
    """The sample's own, or once it has been missing for a while, the last. NaN skips the sample.

    Until there has been one, it counts as zero, and as missing for ever.
    """
    if is_possible_current(current_c):
        gate.last_c, gate.held_s = current_c, 0.0
    elif gate.held_s + step_s > HOLD_AFTER_S:
        gate.held_s = min(gate.held_s + step_s, MAX_STEP_S)
    else:
        return np.nan
    return float(gate.last_c)


@twin
def is_unsettled(gate: Record, step_s: float, cell_v: float, current_c: float) -> bool:
    """Whether a stretch's first sample, on which the whole start rests, was a ramp's or a wild one."""
    is_early = gate.age_s == 0 or gate.age_s + step_s <= SETTLE_S
    gate.age_s = min(gate.age_s + step_s, MAX_STEP_S)
    if not is_early:
        return False
    moved_v, moved_c = abs(cell_v - gate.first_v), abs(current_c - gate.first_c)
    gate.swing_c = max(gate.swing_c, moved_c)
    is_unexplained = moved_v > SETTLED_V + MOST_SAG_V * gate.swing_c + MOST_DRIFT_V * abs(current_c)
    if gate.held_s >= MAX_STEP_S:  # with no current, any fall may be a take-off
        is_unexplained = cell_v - gate.first_v > SETTLED_V or moved_v > MOST_FALL_V
    return bool(
        is_unexplained or (abs(gate.first_c) > WILD_C + 2 * abs(current_c) and moved_v < LEAST_STEP_V * moved_c)
    )


@twin
def admit(gate: Record, step_s: float, cell_v: float, current_c: float, is_gap: bool) -> bool:
    """Returns whether the features start again at this sample."""
    gate.bridged_s = step_s if step_s > max(DROPOUT_S, DROPOUT_STEPS * gate.usual_step_s) and not is_gap else 0.0
    gate.usual_step_s = gate.usual_step_s if is_gap or step_s == 0 else step_s
    restarts = is_gap or is_unsettled(gate, step_s, cell_v, current_c)
    if restarts:
        gate.first_v, gate.first_c, gate.swing_c = cell_v, current_c, 0.0
    if is_gap:
        gate.age_s = 0.0
    return restarts


@kernel
def _accept(
    gate: Record, time_s: Floats, voltage_v: Floats, current_a: Floats, temperature_c: Floats
) -> tuple[Floats, Integers, Integers]:
    """A table of the samples that are taken, their indices, and the columns at which the features start again."""
    samples = np.empty((_SAMPLE_ROWS, len(time_s)))
    index, restarts = np.empty(len(time_s), np.int64), np.empty(len(time_s), np.int64)
    count, stretches = 0, 0
    for n in range(len(time_s)):
        if not np.isfinite(time_s[n]):
            continue
        if not time_s[n] >= gate.last_s:  # the first time stamp, or the clock was set back: follow it
            is_set_back, gate.last_s = time_s[n] < gate.last_s, time_s[n]
            if is_set_back:
                continue
        step_s, v = min(time_s[n] - gate.last_s, MAX_STEP_S), voltage_v[n] * gate.per_cell
        had_none = gate.held_s >= MAX_STEP_S
        i = current_for(gate, step_s, current_a[n] * gate.per_ah) if is_possible_voltage(v) else np.nan
        if np.isnan(i):
            continue
        is_gap = step_s > gate.max_gap_s or not gate.started
        if admit(gate, step_s, v, i, is_gap or (had_none and gate.held_s == 0)):
            restarts[stretches], stretches = count, stretches + 1
        samples[_STEP_S, count], samples[_VOLTAGE, count], samples[_CURRENT, count] = step_s, v, i
        samples[_TEMPERATURE_C, count] = np.nan if is_impossible_temperature(temperature_c[n]) else temperature_c[n]
        samples[_HELD_S, count], samples[_BRIDGED_S, count] = gate.held_s, gate.bridged_s
        index[count], gate.last_s, gate.started = n, time_s[n], True
        count += 1
    return samples, index[:count], restarts[:stretches]


@kernel
def _trace_back(rows: Floats, closers: Integers, samples: Floats, index: Integers, start: int, offset: int) -> None:
    """Gives each row what the gate said of its closing sample, and turns the closers into raw samples' indices."""
    for n in range(len(rows)):
        column = start + closers[n]
        rows[n, HELD], rows[n, BRIDGED] = samples[_HELD_S, column], samples[_BRIDGED_S, column]
        closers[n] = offset + index[column]


def bridge_gap(row: Floats, gap_s: float, before_c: float, after_c: float) -> None:
    """The charge drawn in a gap is a guess from the currents on its two sides."""
    mean_c = (after_c + before_c) / 2
    std_c = abs(after_c - before_c) / 2 + GAP_LOAD_STD * abs(mean_c) + IDLE_STD_C
    row[STEP], row[USED], row[GAP_STD] = gap_s, mean_c * gap_s / 3600, std_c * gap_s / 3600


class _Stretch:
    """The features of samples that no gap separates."""

    def __init__(self, settings: FeatureSettings, voltage: float, current: float, temperature_c: float) -> None:
        self._lag = settings.voltage_lag_samples
        self._resampler = Resampler(settings.rate_hz, voltage, current)
        self._blocks, self._ticks = BlockFeatures(settings), TickFeatures(settings)
        self._before = (voltage, current)
        self.first_row = self._ticks.start(voltage, current, temperature_c, self._blocks.latest)

    def push(self, samples: Floats) -> Ticks:
        """Columns of `_accept`'s table."""
        voltage, current, source = self._resampler.push(samples[_STEP_S], samples[_VOLTAGE], samples[_CURRENT])
        if self._lag and len(source):
            (before_v, before_c), self._before = self._before, (voltage[-1], current[-1])
            voltage, current = delayed(voltage, before_v, -self._lag), delayed(current, before_c, self._lag)
        blocks = self._blocks.push(voltage, current)
        return Ticks(*self._ticks.push(voltage, current, source, samples[_TEMPERATURE_C], blocks))

    def intervals_to_tick(self) -> float:
        return self._ticks.samples_to_tick() - self._resampler.filled()

    def save(self) -> dict[str, Any]:
        return {
            "resampler": self._resampler.save(),
            "blocks": self._blocks.save(),
            "ticks": self._ticks.save(),
            "before": list(map(float, self._before)),
        }

    def load(self, saved: dict[str, Any]) -> None:
        self._resampler.load(saved["resampler"])
        self._blocks.load(saved["blocks"])
        self._ticks.load(saved["ticks"])
        voltage, current = map(float, saved["before"])
        self._before = (voltage, current)


class FeatureStream:
    """Causal features with a small, fixed state. Impossible samples are skipped; a gap restarts the averages."""

    def __init__(self, settings: FeatureSettings, cells: int, capacity_ah: float) -> None:
        self._settings = settings
        self._gate = new_record(
            GATE,
            per_cell=1 / cells,
            per_ah=1 / capacity_ah,
            max_gap_s=settings.max_gap_s,
            last_s=np.nan,
            held_s=MAX_STEP_S,
        )
        self._stretch: _Stretch | None = None
        self._last_current = 0.0

    def push(self, time_s: Floats, voltage_v: Floats, current_a: Floats, temperature_c: Floats | None = None) -> Ticks:
        parts = []
        for start in range(0, len(time_s), _CHUNK_SAMPLES):
            chunk = slice(start, start + _CHUNK_SAMPLES)
            temperature = np.full(len(time_s[chunk]), np.nan) if temperature_c is None else temperature_c[chunk]
            samples, index, restarts = _accept(
                self._gate, time_s[chunk], voltage_v[chunk], current_a[chunk], temperature
            )
            for column, ticks in self._split(samples[:, : len(index)], set(restarts.tolist())):
                _trace_back(*ticks, samples, index, column, start)
                parts.append(ticks)
        if len(parts) < 2:
            return parts[0] if parts else Ticks(np.empty((0, len(COLUMNS))), np.empty(0, np.int64))
        return Ticks(np.concatenate([part.rows for part in parts]), np.concatenate([part.sample for part in parts]))

    def next_tick(self) -> tuple[float, bool]:
        """The time before which no sample makes a tick; and whether the first current would, as none has come yet."""
        age_s, last_s, held_s = _PROGRESS(self._gate.item())
        if self._stretch is None or age_s <= SETTLE_S:
            return -np.inf, True
        to_tick_s = (self._stretch.intervals_to_tick() - _EARLY_INTERVALS) / self._settings.rate_hz
        return last_s + to_tick_s, held_s >= MAX_STEP_S

    def save(self) -> dict[str, Any]:
        """Return all that the stream has kept of its samples, as plain data."""
        stretch = self._stretch.save() if self._stretch else None
        return {"gate": to_plain(self._gate), "stretch": stretch, "last_current": float(self._last_current)}

    def load(self, saved: dict[str, Any]) -> None:
        """Go on from what `save` returned."""
        fill_from_plain(self._gate, saved["gate"])
        self._last_current, self._stretch = float(saved["last_current"]), None
        if saved["stretch"]:
            self._stretch = _Stretch(self._settings, 0.0, 0.0, np.nan)
            self._stretch.load(saved["stretch"])

    def _split(self, samples: Floats, restarts: set[int]) -> Iterator[tuple[int, Ticks]]:
        """Each part's first column, and its ticks."""
        cuts, most_s = {0, samples.shape[1], *restarts}, _CHUNK_GRID / self._settings.rate_hz
        if samples.shape[1] * self._settings.max_gap_s > most_s and samples[_STEP_S].sum() > most_s:
            grid = np.cumsum(np.minimum(samples[_STEP_S], self._settings.max_gap_s)) * self._settings.rate_hz
            cuts.update(np.searchsorted(grid, np.arange(_CHUNK_GRID, grid[-1], _CHUNK_GRID)).tolist())
        for start, stop in pairwise(sorted(cuts)):
            if start in restarts:
                yield start, Ticks(self._restart(*samples[:_HELD_S, start])[None], np.zeros(1, np.int64))
                start += 1
            assert self._stretch is not None  # the first sample ever is a restart
            if start < stop:
                yield start, self._stretch.push(samples[:, start:stop])
            self._last_current = samples[_CURRENT, stop - 1]

    def _restart(self, gap_s: float, voltage: float, current: float, temperature_c: float) -> Floats:
        gap_s = 0.0 if self._stretch is None else max(gap_s, LEAST_GAP_S)
        self._stretch = _Stretch(self._settings, voltage, current, temperature_c)
        bridge_gap(self._stretch.first_row, gap_s, self._last_current, current)
        return self._stretch.first_row


def log_features(log: Log, settings: FeatureSettings, cells: int, capacity_ah: float, thermal: bool = True) -> Ticks:
    """The feature rows of a whole log; without `thermal`, as if it had no temperature."""
    stream = FeatureStream(settings, cells, capacity_ah)
    return stream.push(log.time_s, log.voltage_v, log.measured_a(), log.temperature_c if thermal else None)
