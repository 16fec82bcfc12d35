"""Works out what a pack gave in one discharge, what a sound pack would have given, and why a run-out came early.

The charge that a flight did not get is shared out in steps. The cell model first gives a sound pack's reach under the
flight's load, then at its temperature too, and then with this pack's resistance. Whatever is still missing after those
steps is capacity that the pack has lost.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Mask
from cellgauge.analysis.capacity import fit_capacity
from cellgauge.analysis.cold import is_measured_temperature
from cellgauge.analysis.discharges import Discharge
from cellgauge.analysis.reach import Circuit, circuit_of, reach_of
from cellgauge.data.log import Log
from cellgauge.features.row import STEP, USED
from cellgauge.findings.endings import EarlyCause
from cellgauge.gauge.answers import AnswerRecord, Trace
from cellgauge.gauge.constants import constants_of
from cellgauge.gauge.endurance.memory import LEAST_FLIGHT
from cellgauge.gauge.faults.codes import Fault
from cellgauge.gauge.replay import log_deficits_v
from cellgauge.gauge.temperature import is_cold
from cellgauge.model.cell import ROOM_C
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.memory import PackMemory

LOAD_WINDOW_S = 30.0  # A load must last about this long to decide where a discharge ends.
# An aircraft holds its power, so its current at the cut-off is this much above the mean: 3.8 V a cell over 3.3 V.
END_LOAD_FACTOR = 1.15
_EARLY_SHARE = 0.85  # A run-out is early if the flight drew less than this share of the capacity.
_GUESSED_COLD_SHARE = 0.9  # Cold that no sensor shows is allowed for only if it leaves less than this share.
_RESISTANCE_JUMP = 1.4  # Wear does not raise the resistance by this factor within a few flights, but 12 K of cold do.
ORDINARY_REACH = 0.95  # An ordinary load leaves the rest in any pack, so only a further loss counts as the load's.
_LEAST_LOSS = 0.06  # A cause is named only if it cost this share of the capacity.
_LEAST_REACH = 1e-3  # This keeps the ratios finite.
_WEAK_CELL_V = 0.15  # At the cut-off, the cells of a sound pack lie closer to their mean than this.
_LOSS_BY_WEAK_CELL = {True: EarlyCause.WEAK_CELL, False: EarlyCause.CAPACITY, None: EarlyCause.CAPACITY_OR_CELL}


class Ending(NamedTuple):
    """How a discharge ended. An unknown number is NaN."""

    ran_out: bool = False
    delivered_ah: float = math.nan  # from full to the cut-off, or to the end of the last load
    drawn_ah: float = math.nan  # the part of that which this discharge drew
    load_a: float = math.nan  # the mean current, or more if the discharge ended under a heavy load
    temperature_c: float = math.nan  # by a sensor, as `credited_temperature_c` gives it
    reach: float = math.nan  # the share of its capacity that a sound pack gives under that load and temperature
    cold_share: float = 1.0  # the share of that which is left by cold that only the resistance suggests
    causes: tuple[EarlyCause, ...] = ()  # of an early run-out, the largest first

    def sound_ah(self, capacity_ah: float) -> float:
        """Return what a sound pack of this capacity would have given."""
        return self.reach * self.cold_share * capacity_ah


def _loads_a(model: GaugeModel, trace: Trace, discharge: Discharge) -> tuple[float, float]:
    """Return the mean current while the pack was working, and the mean current at the discharge's end."""
    rows = trace.ticks.rows[discharge.ticks]
    drawn_ah = -np.diff(discharge.left, prepend=discharge.left[0] + rows[0, USED]) * model.capacity_ah
    is_working = trace.answers["working_c"][discharge.ticks] > 0
    is_working[-1] = True
    is_last = is_working & (discharge.left_s <= discharge.left_s[-1] + LOAD_WINDOW_S)

    def mean_a(is_counted: Mask) -> float:
        return float(3600 * drawn_ah[is_counted].sum() / max(rows[is_counted, STEP].sum(), model.features.tick_s))

    return mean_a(is_working), mean_a(is_last)


def credited_temperature_c(first_c: float, last_c: float) -> float:
    """Return the temperature that stands for a flight. It is the last, but self-heating counts only up to 25 C."""
    return float(min(last_c, max(first_c, ROOM_C)))


def _sensed_temperature_c(trace: Trace, discharge: Discharge) -> float:
    """Return the temperature that stands for a discharge, or NaN without a sensor."""
    first, last = trace.answers[discharge.ticks][0], trace.answers[discharge.ticks][-1]
    if not is_measured_temperature(last.cell_temperature_std_k):
        return math.nan
    return credited_temperature_c(first.cell_temperature_c, last.cell_temperature_c)


def _has_weak_cell(log: Log, discharge: Discharge) -> bool | None:
    """Return whether one cell lay far below the others at the cut-off, or None if the log cannot tell."""
    deficits_v = log_deficits_v(log)
    if deficits_v is None:
        return None
    deficit_v = deficits_v[min(int(np.searchsorted(log.time_s, discharge.end_s)), len(log) - 1)]
    return None if math.isnan(deficit_v) else bool(deficit_v > _WEAK_CELL_V)


def _resistance_scale(model: GaugeModel, trace: Trace, discharge: Discharge) -> float:
    """Return the resistance before the knee of a run-out, over the model's. It is NaN for any other discharge."""
    if not (discharge.ran_out and discharge.left[0] >= LEAST_FLIGHT):
        return math.nan
    return fit_capacity(model, trace.ticks.rows[: discharge.knee_tick]).resistance_scale


def _guessed_cold_reach(model: GaugeModel, last: AnswerRecord, own: Circuit, load_a: float, jump: float) -> float:
    """Return a sound pack's reach in the cold that the resistance suggests, for a log without a thermometer.

    `last` is the gauge's last answer, and `jump` is the flight's resistance over that of the pack's earlier flights.
    """
    sound = own.as_sound()
    # Unless the gauge is sure of the cold, the voltage that it saw must bear its guess out.
    kept = last.deliverable / model.soh / max(reach_of(model, own, load_a), _LEAST_REACH)
    reach = reach_of(model, sound, load_a, last.cell_temperature_c)
    if not is_cold(last.cell_temperature_c, last.cell_temperature_std_k):
        reach = max(reach, kept * reach_of(model, sound, load_a))
    if jump > _RESISTANCE_JUMP:
        chill_k = constants_of(model).kelvin_per_log * math.log(jump)
        reach = min(reach, reach_of(model, sound, load_a, ROOM_C - chill_k))
    return float(reach)


def _largest_causes(reaches: list[tuple[EarlyCause, float]], delivered: float, drawn: float) -> tuple[EarlyCause, ...]:
    """Return the cause that cost the most, and any other that cost much too.

    Each cause is given with the reach that it left. None can cost charge that the pack did deliver.
    """
    losses = dict.fromkeys((cause for cause, _ in reaches), 0.0)
    losses[EarlyCause.PART_CHARGE] = delivered - drawn
    before = max(ORDINARY_REACH, delivered)
    for cause, reach in reaches:
        after = min(max(reach, delivered), before)
        losses[cause] += before - after
        before = after
    first, *others = sorted(losses, key=lambda cause: -losses[cause])
    if losses[first] < _LEAST_LOSS:
        return ()
    return first, *(cause for cause in others if losses[cause] >= max(_LEAST_LOSS, losses[first] / 3))


def ending_of(
    model: GaugeModel,
    log: Log,
    trace: Trace,
    discharge: Discharge,
    fault: Fault = Fault.NONE,
    earlier_memory: PackMemory | None = None,
) -> Ending:
    """Return how a discharge ended. `fault` is one that spoils the log's readings, if there is any."""
    has_weak_cell = _has_weak_cell(log, discharge) if discharge.ran_out and model.cells > 1 else False
    if not log.has_current:
        return Ending(discharge.ran_out, causes=(EarlyCause.WEAK_CELL,) if has_weak_cell else ())

    last = trace.answers[discharge.ticks][-1]
    delivered = float(last.depth + discharge.left[-1])
    drawn = min(float(discharge.left[0] + trace.ticks.rows[discharge.ticks.start, USED]), delivered)
    mean_a, end_a = _loads_a(model, trace, discharge)
    temperature_c = _sensed_temperature_c(trace, discharge)
    own = circuit_of(model, trace.memory)
    scale = _resistance_scale(model, trace, discharge) if drawn < _EARLY_SHARE else math.nan

    # A sound pack reaches at least as far as this one did, whatever the cell model says.
    least_reach = min(max(delivered, _LEAST_REACH), 1.0)
    reach = max(reach_of(model, own.as_sound(), end_a, temperature_c), least_reach)
    cold_share = 1.0
    if math.isnan(temperature_c):
        cold_reach = _guessed_cold_reach(model, last, own, end_a, scale / circuit_of(model, earlier_memory).scale)
        if max(cold_reach, least_reach) < _GUESSED_COLD_SHARE * reach:
            cold_share = max(cold_reach, least_reach) / reach

    causes: tuple[EarlyCause, ...] = ()
    if discharge.ran_out:
        # The voltage tells the share that was missing at the start, and a share of a worn pack is fewer ampere-hours.
        delivered = drawn + (delivered - drawn) * min(delivered / (reach * cold_share), 1.0)
    if discharge.ran_out and fault is not Fault.NONE:
        causes = (EarlyCause.RESISTANCE if fault is Fault.RESISTANCE else EarlyCause.READINGS,)
    elif discharge.ran_out and drawn < _EARLY_SHARE:
        is_only_guessed = cold_share < 1 and not is_cold(last.cell_temperature_c, last.cell_temperature_std_k)
        own_reach = last.deliverable / model.soh
        if scale > 1:  # The gauge's filter is slow to believe a resistance that is far above the model's.
            own_reach = min(own_reach, reach_of(model, Circuit(scale - 1, scale - 1), end_a, temperature_c))
        reaches = [
            (EarlyCause.LOAD, reach_of(model, own.as_sound(), end_a)),
            (EarlyCause.COLD_OR_RESISTANCE if is_only_guessed else EarlyCause.COLD, reach * cold_share),
            (EarlyCause.COLD_OR_RESISTANCE if is_only_guessed else EarlyCause.RESISTANCE, own_reach),
            (_LOSS_BY_WEAK_CELL[has_weak_cell], delivered),
        ]
        causes = _largest_causes(reaches, delivered, drawn)
    if has_weak_cell and not causes:  # A capacity that was guessed from this very flight hides the loss.
        causes = (EarlyCause.WEAK_CELL,)

    return Ending(
        ran_out=discharge.ran_out,
        delivered_ah=delivered * model.capacity_ah,
        drawn_ah=drawn * model.capacity_ah,
        load_a=max(mean_a, end_a / END_LOAD_FACTOR),
        temperature_c=temperature_c,
        reach=reach,
        cold_share=cold_share,
        causes=causes,
    )
