"""The forms in which the gauge answers."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Integers, Mask
from cellgauge._state import State, StateArray
from cellgauge._state_fields import getter
from cellgauge._tuples import WithAttributes
from cellgauge.features.stream import Ticks
from cellgauge.gauge.faults.codes import Fault
from cellgauge.model.memory import PackMemory


class _Unpacked(NamedTuple):
    """The values of an `Estimate` that are part of its tuple."""

    soc: float
    soc_std: float
    remaining_s: float
    remaining_m: float
    out_of_range: bool


class Estimate(WithAttributes, _Unpacked):  # type: ignore[misc]
    """The gauge's newest answer, as `Gauge.step` returns it.

    As a tuple it has only its first five values. The others are attributes alone, as with `os.stat_result`. `as_dict`
    gives them all.

    Attributes
    ----------
    soc : float
        The state of charge, from 0 to 1.
    soc_std : float
        The standard deviation of `soc`.
    remaining_s : float
        The time in seconds until the SoC falls to the reserve, or until the cut-off if that comes first.
    remaining_m : float
        The distance in metres that is covered in that time. It is NaN while no speed is known.
    out_of_range : bool
        Whether the learned model's inputs lie outside its training range.
    usable_soc : float
        The share that is left of the charge which this pack can deliver, under this load, before its cut-off.
    empty_s : float
        The median time to the cut-off, in seconds.
    safe_s : float
        A cautious time to the cut-off, in seconds. Land when it falls below the time that a landing takes.
    fault : Fault
        Why the answer cannot be trusted, or `Fault.NONE`.
    cell_temperature_c : float
        The sensor's temperature, or else an estimate, in degrees Celsius.
    cell_temperature_std_k : float
        The standard deviation of that temperature, in kelvin.
    soh, soh_std : float
        The state of health, which is the present capacity over the rated one as learned so far, and its standard
        deviation. Like all the values below, they are NaN without a current sensor.
    full_s : float
        The time in seconds until the charger stops. It is NaN unless the pack is being charged.
    available_w : float
        The most power, in watts, that the pack can give for 10 s without reaching its cut-off. It knows nothing of the
        limits of the cells' maker, the wiring or a fuse.
    remaining_ah, full_ah : float
        The charge that the pack holds now, and the charge that it holds when full, in ampere-hours.
    cycles : float
        The charge that the gauge has seen drawn from this pack, in rated capacities.
    is_charging : bool
        Whether a charging current has flowed for longer than regenerative braking lasts.

    Examples
    --------
    >>> import cellgauge
    >>> gauge = cellgauge.Gauge(cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2))
    >>> estimate = gauge.step(0.0, 15.6, 10.0)
    >>> soc, soc_std, remaining_s, remaining_m, out_of_range = estimate
    >>> estimate.safe_s <= estimate.empty_s, len(estimate.as_dict())
    (True, 19)
    """

    FURTHER_NAMES = (
        *("usable_soc", "empty_s", "safe_s", "fault", "cell_temperature_c", "cell_temperature_std_k"),
        *("soh", "soh_std", "full_s", "available_w", "remaining_ah", "full_ah", "cycles", "is_charging"),
    )
    usable_soc = empty_s = safe_s = cell_temperature_c = cell_temperature_std_k = math.nan
    soh = soh_std = full_s = available_w = remaining_ah = full_ah = cycles = math.nan
    fault = Fault.NO_READING
    is_charging = False

    def by_name(self) -> dict[str, float]:
        """Return all values by their names, as `as_dict` does.

        Returns
        -------
        dict of str to float
            The tuple's five values, and then the further ones.
        """
        return self.as_dict()


@dataclass(frozen=True, eq=False)
class Scores:
    """A whole log's estimates, as `score` returns them.

    Each array has a row for the log's first sample in each second, and one for its last sample.

    Attributes
    ----------
    time_s : ndarray of float
        The time of each row, in seconds on the log's clock.
    soc, soc_std : ndarray of float
        The state of charge from 0 to 1, and its standard deviation.
    remaining_s : ndarray of float
        The time in seconds until the SoC falls to the reserve, or until the cut-off if that comes first.
    remaining_m : ndarray of float
        The distance in metres that is covered in that time. It is NaN while no speed is known.
    out_of_range : ndarray of bool
        Whether the learned model's inputs lie outside its training range.
    usable_soc : ndarray of float
        The share that is left of the charge which this pack can deliver, under this load, before its cut-off.
    empty_s : ndarray of float
        The median time to the cut-off, in seconds.
    safe_s : ndarray of float
        A cautious time to the cut-off, in seconds. The alarm is due when it falls below the landing's time.
    fault : ndarray of int
        The number of a `Fault`. It is 0 where the row can be trusted.
    memory : PackMemory
        The pack's memory after this log.
    cell_temperature_c, cell_temperature_std_k : ndarray of float
        The sensor's temperature, or else an estimate, in degrees Celsius; and its standard deviation in kelvin.
    learned_soc : ndarray of float
        The regressor's output at the row's newest tick, before the filter fuses it. It is exactly what the model's ONNX
        graph gives, so it may lie outside 0 to 1. It is NaN where the filter has no such reading: for a model without
        a regressor, for as long as the log has had no current, and where the graph's output is unusable.
    soh, soh_std : ndarray of float
        The present capacity over the rated one, as learned so far, and its standard deviation. Like the next two
        columns, they are NaN without a current.
    full_s : ndarray of float
        The time in seconds until the charger stops. It is NaN unless the pack is being charged.
    available_w : ndarray of float
        The most power, in watts, that the pack can give for 10 s without reaching its cut-off.

    Examples
    --------
    >>> import cellgauge
    >>> model = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
    >>> scores = cellgauge.score(model, cellgauge.simulate_flight(cellgauge.Pack(), final_soc=0.7).log)
    >>> scores.time_s[:3].round().tolist(), bool(scores.fault.any())
    ([0.0, 1.0, 2.0], False)
    """

    time_s: Floats
    soc: Floats
    soc_std: Floats
    remaining_s: Floats
    remaining_m: Floats
    out_of_range: Mask
    usable_soc: Floats
    empty_s: Floats
    safe_s: Floats
    fault: Integers
    memory: PackMemory
    cell_temperature_c: Floats = field(default_factory=lambda: np.empty(0))
    cell_temperature_std_k: Floats = field(default_factory=lambda: np.empty(0))
    learned_soc: Floats = field(default_factory=lambda: np.empty(0))
    soh: Floats = field(default_factory=lambda: np.empty(0))
    soh_std: Floats = field(default_factory=lambda: np.empty(0))
    full_s: Floats = field(default_factory=lambda: np.empty(0))
    available_w: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        for name in ("learned_soc", "soh", "soh_std", "full_s", "available_w"):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self.time_s), np.nan))

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        Scores.__init__(self, **pickled)  # An earlier release's pickle lacks the newer columns.

    def columns(self) -> dict[str, Floats | Integers | Mask]:
        """Return the arrays by their names, as `pandas.DataFrame` takes them.

        Returns
        -------
        dict of str to ndarray
            Every attribute but `memory`, with `time_s` first.

        Examples
        --------
        >>> import cellgauge
        >>> model = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
        >>> scores = cellgauge.score(model, cellgauge.simulate_flight(cellgauge.Pack(), final_soc=0.9).log)
        >>> list(scores.columns())[:3]
        ['time_s', 'soc', 'soc_std']
        """
        return {name: getattr(self, name) for name in SCORE_COLUMNS}


SCORE_COLUMNS = tuple(column.name for column in fields(Scores) if column.name != "memory")
# These are the columns that come from the gauge's answers.
ANSWERED = tuple(name for name in SCORE_COLUMNS if name not in ("time_s", "learned_soc"))


class AnswerRecord(State):
    """One tick's answer. It has the values of an `Estimate`, and some that only the analysis of a log needs."""

    soc: float
    soc_std: float
    remaining_s: float
    remaining_m: float
    usable_soc: float
    empty_s: float
    safe_s: float
    cell_temperature_c: float
    cell_temperature_std_k: float
    soh: float
    soh_std: float
    full_s: float
    available_w: float
    full_ah: float
    cycles: float
    service_weight: float  # 0 in a flight, and 1 once the pack has been charged or has been followed for hours
    speed_mps: float  # the mean speed while working, or NaN
    working_c: float  # the current, or 0 unless the pack is working
    depth: float  # of discharge, as a share of the rated capacity; it stays 0 without a current sensor
    deliverable: float  # the charge from full to the cut-off, by the cell model; it too stays 0 without one
    fault: int
    out_of_range: bool
    swapped: bool  # another pack has just been found
    is_charging: bool
    charging: bool  # a charge, seen or unseen, is large enough to end a discharge
    has_low_cell: bool  # one cell rested far below the others before the flight


class Trace(NamedTuple):
    """All that the gauge worked out for a log, with a row for each tick."""

    ticks: Ticks  # the features
    learned: Floats  # the learned SoC, before the filter fuses it
    answers: StateArray[AnswerRecord]
    memory: PackMemory  # the pack's memory after the log


# `estimate_of` runs once a tick, so it uses these look-ups. They are quicker than asking the record for each field.
_FAULTS = tuple(Fault)
_tuple_values = getter(AnswerRecord, *_Unpacked._fields)
_further_values = getter(AnswerRecord, *(name for name in Estimate.FURTHER_NAMES if name != "remaining_ah"))


def estimate_of(answer: AnswerRecord) -> Estimate:
    """Return an answer as an `Estimate` of Python's own numbers."""
    values = answer.values()
    estimate = Estimate._make(_tuple_values(values))
    (
        estimate.usable_soc,
        estimate.empty_s,
        estimate.safe_s,
        fault,
        estimate.cell_temperature_c,
        estimate.cell_temperature_std_k,
        estimate.soh,
        estimate.soh_std,
        estimate.full_s,
        estimate.available_w,
        estimate.full_ah,
        estimate.cycles,
        estimate.is_charging,
    ) = _further_values(values)
    estimate.remaining_ah = estimate.soc * estimate.full_ah
    estimate.fault = _FAULTS[fault]
    return estimate
