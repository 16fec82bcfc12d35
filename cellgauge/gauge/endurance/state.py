"""The records of the forecast, and how they start anew with each flight and with each pack."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from cellgauge._arrays import Floats
from cellgauge._portable import portable, portable_kernel
from cellgauge._state import State
from cellgauge.gauge.endurance.depth import DepthState, start_depth
from cellgauge.gauge.endurance.knee import KneeState
from cellgauge.gauge.endurance.load import LoadState, start_load
from cellgauge.gauge.endurance.memory import DeepestPoint, learn_flight
from cellgauge.gauge.endurance.memory_state import MemoryState, reset_memory
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.gauge.pack import PackSettings
from cellgauge.gauge.soc.states import EkfState
from cellgauge.model.warning import INPUT_COUNT, RULE_COUNT


class LastChargeLeft(State):
    """The newest `ChargeLeft`, kept so that a superseded tick can count it down."""

    median: float
    safe: float
    alarm: float


class EnduranceState(State):
    """All that the forecast keeps from tick to tick. The first three fields are its answers."""

    usable_soc: float  # the share that is left of the charge from full to the cut-off
    empty_s: float  # the median time to the cut-off
    safe_s: float  # a cautious time to the cut-off, which falls below the landing's time when the alarm is due
    deficit_v: float  # how far the weakest cell lies below the mean one
    deficit_charge: float  # the charge by which that cell was behind before the flight
    at_cutoff_s: float  # for how long that cell has been at the cut-off under load
    alarmed_s: float  # for how long the alarm has been due
    knee_rate: float  # the share of its headroom that the voltage loses for each unit of charge
    take_off_c: float  # the heaviest load at the start of the flight, averaged over 4 s
    deliverable: float  # the charge from full to the cut-off, by the cell model under the peak load
    expected: float  # the charge that the cell model and the memory leave, which the learned warning corrects
    current_c: float  # the forecast mean current, at which a charge becomes a time
    seen_s: float  # the time for which this tick's load stands
    last_left: LastChargeLeft
    is_superseded: bool  # a later tick of the same sample follows, so no one will see this tick's answers
    is_refilling: bool  # the pack is being charged, even if the current does not show that
    is_starting: bool  # no flight is under way, or the search for the SoC leaves no time for the learned warning
    has_deficit: bool  # the cells' voltages have been measured
    has_alarmed: bool  # the alarm has been raised in this flight
    has_low_cell: bool  # one cell rested far below the others before the flight
    inputs: Annotated[Floats, INPUT_COUNT]  # of the learned warning
    input_steps: Annotated[NDArray[np.int32], INPUT_COUNT + 1]  # room for `predict_left` to work in
    rule_distances: Annotated[Floats, RULE_COUNT]  # room for the distance from each of the learned warning's rules
    load: LoadState
    depth: DepthState
    knee: KneeState
    deepest: DeepestPoint


class PackMemories(State):
    """The memory of the pack that is connected, and that of the first pack, which the user will want to store."""

    present: MemoryState
    first: MemoryState  # of the pack with which the gauge began; it is filled in when another takes its place
    is_first: bool  # the first pack is still connected
    is_recalled: bool  # `present` was given since the last tick, so it belongs to the pack that is connected


@portable_kernel
def start_endurance(
    endurance: EnduranceState, memories: PackMemories, model: ModelConstants, pack: PackSettings
) -> None:
    """Prepare a new gauge's forecast, with the typical load and a pack that has never flown."""
    start_load(endurance.load, model)
    reset_memory(memories.present, model, pack)
    memories.is_first = True


@portable
def clear_flight(endurance: EnduranceState) -> None:
    """Forget the flight so far, but keep the depth of discharge and the load."""
    endurance.knee.drawn = 0.0
    endurance.knee.start_v = 0.0
    endurance.knee_rate = 0.0
    endurance.at_cutoff_s = 0.0
    endurance.take_off_c = 0.0
    endurance.has_alarmed = False
    endurance.depth.drawn = 0.0
    endurance.depth.counted = 0.0
    endurance.deepest.deliverable = 0.0
    endurance.deepest.is_spent = False


@portable
def start_flight(endurance: EnduranceState, ekf: EkfState) -> None:
    """Begin a new flight, because the SoC filter has just started."""
    clear_flight(endurance)
    start_depth(endurance.depth, ekf)
    endurance.is_starting = True


@portable
def replace_pack(endurance: EnduranceState, memories: PackMemories, model: ModelConstants, pack: PackSettings) -> None:
    """Reset the pack memory after a battery swap. The first pack's memory learns its flight, and is set aside."""
    if memories.is_first:
        learn_flight(memories.present, endurance.deepest, endurance.depth, model)
        memories.first = memories.present
        memories.is_first = False
    reset_memory(memories.present, model, pack)
