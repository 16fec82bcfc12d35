"""Takes one raw sample at a time through the four stages that make the features.

1. The *gate* (`gate.py`) skips impossible samples, and starts the features again after a gap.
2. The *grid* (`resample.py`) puts the samples at an even rate. A sample's *span* is the time since the one before it.
3. The *blocks* (`blocks.py`) are sliding windows of the grid, over which the impedance and the phasors are tracked.
4. The *ticks* (`ticks.py`) average the grid, and give one row of features, usually each second.

Python, the C header and the ArduPilot script all drive the pipeline in the same way:

    take_sample(pipeline, features, step_s, check_sample(cell_v, current_c))
    while pipeline.is_behind:
        if advance_pipeline(pipeline, features, ALL_INTERVALS):
            make_tick(pipeline, features, temperature_c)
            ...  # pipeline.row holds the new tick's features.
"""

from typing import Protocol

from cellgauge._portable import portable, set_zero
from cellgauge._state import State
from cellgauge.features.blocks import BlockState, add_to_block, close_block, start_blocks
from cellgauge.features.constants import FeatureConstants
from cellgauge.features.gate import (
    MAX_STEP_S,
    SAMPLE_CONTINUES,
    SAMPLE_RESTARTS,
    SAMPLE_SKIPPED,
    CheckedSample,
    GateState,
    admit,
)
from cellgauge.features.resample import (
    CellSample,
    ResamplerState,
    aligned_sample,
    begin_span,
    close_interval,
    fills_interval,
    finish_span,
    start_resampler,
    whole_intervals,
)
from cellgauge.features.row import FeatureRow
from cellgauge.features.ticks import TickState, add_to_tick, fill_row, start_ticks, update_temperature

IDLE_STD_C = 0.002  # This much current may drain a pack unseen during a gap.
GAP_LOAD_STD = 0.1  # A load that is the same on both sides of a gap may have differed by this share within it.
LEAST_GAP_S = 0.001  # A restart counts as a gap, however short it is.
ALL_INTERVALS = 2**24  # No sample spans this many intervals of the grid.


class PipelineState(State):
    """All that the features keep from sample to sample."""

    is_behind: bool  # The newest sample's work is not done.
    gap_s: float  # The gap before this stretch was this long. Before the first stretch, the power was off.
    gap_current_c: float  # This is the guess at the current in that gap.
    gap_std_c: float  # This is the standard deviation of that guess.
    gate: GateState
    resampler: ResamplerState
    ticks: TickState
    row: FeatureRow
    blocks: BlockState


class Stages(Protocol):
    """The fields of a pipeline, but for its blocks. The small firmware build has only these."""

    is_behind: bool
    gap_s: float
    gap_current_c: float
    gap_std_c: float
    gate: GateState
    resampler: ResamplerState
    ticks: TickState
    row: FeatureRow


@portable
def restart_stages(pipeline: Stages, features: FeatureConstants, gap_s: float, sample: CellSample) -> None:
    """Start a new stretch at this sample. The current in the gap is guessed from the currents on its two sides."""
    pipeline.gap_std_c = IDLE_STD_C
    if pipeline.gate.is_started:
        before_c = pipeline.resampler.last_current
        pipeline.gap_s = min(max(gap_s, LEAST_GAP_S), MAX_STEP_S)
        pipeline.gap_current_c = (sample.current + before_c) / 2
        pipeline.gap_std_c += abs(sample.current - before_c) / 2 + GAP_LOAD_STD * abs(pipeline.gap_current_c)
    pipeline.gate.is_started = True
    set_zero(pipeline.row)
    start_resampler(pipeline.resampler, sample)
    start_ticks(pipeline.ticks, pipeline.row, features, sample)


@portable
def pass_gate(pipeline: Stages, features: FeatureConstants, step_s: float, sample: CheckedSample) -> int:
    """Do the work of `take_sample` in every stage but the blocks."""
    since_taken_s = step_s + pipeline.gate.skipped_s
    verdict = admit(pipeline.gate, features, since_taken_s, sample)
    admitted = CellSample(sample.cell_v, pipeline.gate.last_c)
    if verdict == SAMPLE_CONTINUES:
        begin_span(pipeline.resampler, features.rate_hz, since_taken_s, admitted)
    elif verdict == SAMPLE_RESTARTS:
        restart_stages(pipeline, features, since_taken_s, admitted)
    pipeline.is_behind = verdict != SAMPLE_SKIPPED
    return verdict


@portable
def take_sample(pipeline: PipelineState, features: FeatureConstants, step_s: float, sample: CheckedSample) -> int:
    """Take a sample that comes `step_s` after the one before, whether or not that one was skipped.

    Return the gate's verdict. Unless that is SAMPLE_SKIPPED, the pipeline is then behind.
    """
    verdict = pass_gate(pipeline, features, step_s, sample)
    if verdict == SAMPLE_RESTARTS:
        start_blocks(pipeline.blocks, pipeline.row, features)
    return verdict


@portable
def advance_pipeline(pipeline: PipelineState, features: FeatureConstants, most_intervals: int) -> bool:
    """Work through the newest sample's span until a tick is full. Return whether one is, and so needs `make_tick`.

    A sample after a pause spans many intervals of the grid. A caller on a time budget limits them by `most_intervals`,
    and any other passes ALL_INTERVALS.
    """
    resampler = pipeline.resampler
    while pipeline.ticks.samples < features.tick_samples:
        if most_intervals == 0:
            return False
        if not fills_interval(resampler):
            finish_span(resampler)
            pipeline.is_behind = False
            return False
        most_intervals -= 1
        change = close_interval(resampler)
        sample = aligned_sample(resampler, change, features.voltage_lag_samples)
        add_to_tick(pipeline.ticks, pipeline.row, sample)
        if add_to_block(pipeline.blocks, features, sample):
            close_block(pipeline.blocks, pipeline.row, features)
    return True


@portable
def note_pauses(pipeline: Stages) -> None:
    """Note in a row that has just been filled what the samples lacked: a current, a dropout's time, or a gap's."""
    row = pipeline.row
    row.held_s = pipeline.gate.held_s
    row.bridged_s = pipeline.gate.bridged_s
    if pipeline.ticks.tick_count == 1:
        # The first tick of a stretch stands for the gap before it.
        row.step_s = pipeline.gap_s
        row.used = pipeline.gap_current_c * pipeline.gap_s / 3600
        row.gap_std = pipeline.gap_std_c * pipeline.gap_s / 3600


@portable
def make_tick(pipeline: PipelineState, features: FeatureConstants, temperature_c: float) -> None:
    """Fill the row for the tick that is full. A temperature that is not possible stands for a missing one."""
    fill_row(pipeline.ticks, pipeline.row, features)
    update_temperature(pipeline.ticks, pipeline.row, features, temperature_c)
    note_pauses(pipeline)


@portable
def later_ticks(pipeline: PipelineState, features: FeatureConstants) -> int:
    """Return how many more ticks the newest sample will make, just after it has made one."""
    return whole_intervals(pipeline.resampler.span) // features.tick_samples
