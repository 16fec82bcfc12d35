"""The whole gauge, sample by sample.

A `Gauge` passes its samples through three stages. A `Timeline` checks their time stamps, a `FeatureStream` turns them
into a row of features for each tick, and a `TickLoop` runs those ticks.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from cellgauge._arrays import Floats
from cellgauge._checks import check_loaded, check_number
from cellgauge._state import StateArray
from cellgauge._state_fields import fill_from_plain, to_plain
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.features.gate import HIGHEST_CELL_V, LOWEST_CELL_V
from cellgauge.features.stream import FeatureStream, Ticks
from cellgauge.gauge.answers import AnswerRecord, Estimate, estimate_of
from cellgauge.gauge.faults.clock import STALE_AFTER_S
from cellgauge.gauge.loop import TickLoop, extrapolated_answers
from cellgauge.gauge.numerics import NO_SENSOR
from cellgauge.gauge.pack import AS_TAKE_OFF, DEFAULT_LANDING_S
from cellgauge.gauge.preflight import Preflight
from cellgauge.gauge.saved_state import damaged_state, decode_state, encode_state
from cellgauge.gauge.soc.inference import read_learned
from cellgauge.gauge.timeline import Outlook, Timed, Timeline
from cellgauge.model.gauge import LEAST_SOH, GaugeModel
from cellgauge.model.memory import PackMemory

DEFAULT_RESERVE = 0.2
_MOST_QUEUED_SAMPLES = 4096  # This bounds the memory and the time that one call of `step` can take.
_SAMPLE_WIDTH = 7  # A queued sample has these values, the last four of which are the readings of `TickLoop.run`.
_TIME, _VOLTAGE, _CURRENT, _TEMPERATURE, _SPEED, _DEFICIT, _THROTTLE = range(_SAMPLE_WIDTH)
_NOTHING_LEARNED: tuple[Floats, Floats] = (np.empty(0), np.empty(0))
_NO_ANSWERS = AnswerRecord.array(0)


class Passage(NamedTuple):
    """What the three stages made of some samples."""

    timed: Timed  # for each sample
    ticks: Ticks
    learned: Floats  # the learned SoC at each tick
    answers: StateArray[AnswerRecord]  # the answer at each tick


def check_reserve(reserve: float) -> None:
    """Raise `CellgaugeError` unless the reserve is a possible SoC."""
    if not 0 <= reserve < 1:
        raise CellgaugeError(f"the reserve is a fraction from 0 to below 1, not {reserve}.")


class Gauge:
    """A running gauge, which takes one sample at a time.

    Feed it samples in time order with `step`. It gives the same answers as `score` does for the whole log. `save` and
    `restore` carry it across a restart, and `copy.deepcopy` and `pickle` give an exact, independent copy.

    Parameters
    ----------
    model : GaugeModel
        From `chemistry_model`, `train` or `load_model`. Its number of cells and its capacity are taken as they are;
        `model.for_pack` changes them.
    reserve : float, default 0.2
        The SoC down to which `remaining_s` and `remaining_m` count, from 0 to below 1.
    speed_mps : float, optional
        The usual speed over the ground, in metres a second. It serves for `remaining_m` until speeds are measured. The
        default is the speed of the model's training logs, if they had one.
    memory : PackMemory, optional
        What this pack's earlier flights have taught.
    landing_s : float, default 60
        The time that a landing takes, in seconds. The alarm is due when `safe_s` falls below it.
    landing_a : float, optional
        The current that a landing draws, in amperes. It counts only if it is more than the cruise draws.
    is_vtol : bool, default False
        Whether the aircraft takes off and lands vertically, but cruises on wings. Unless `landing_a` is given, its
        landing is then taken to draw what its take-off did.
    preflight : Preflight, optional
        The result of `preflight`. The gauge starts from the temperature that was found, and from the health if that is
        below the model's. A result that has a `problem` is ignored.
    fixed_pack : bool, default False
        Whether the battery is built in. It is then never taken for another one, and keeps what the gauge has learned.

    Raises
    ------
    CellgaugeError
        If a setting is out of range, or if the memory is of a pack with another number of cells.

    Examples
    --------
    >>> import cellgauge
    >>> model = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
    >>> log, true_soc = cellgauge.simulate_flight(cellgauge.Pack(), final_soc=0.7)
    >>> gauge = cellgauge.Gauge(model, landing_s=45)
    >>> for sample in zip(log.time_s, log.voltage_v, log.current_a):
    ...     estimate = gauge.step(*sample)
    >>> round(estimate.soc, 1), estimate.safe_s > 45
    (0.7, True)
    """

    def __init__(
        self,
        model: GaugeModel,
        *,
        reserve: float = DEFAULT_RESERVE,
        speed_mps: float | None = None,
        memory: PackMemory | None = None,
        landing_s: float = DEFAULT_LANDING_S,
        landing_a: float | None = None,
        is_vtol: bool = False,
        preflight: Preflight | None = None,
        fixed_pack: bool = False,
    ) -> None:
        check_loaded(model)
        if speed_mps is not None:
            check_number("speed_mps", speed_mps, least=0)
        if memory and memory.cells != model.cells:
            raise CellgaugeError(f"the memory is of a pack of {memory.cells} cells, not {model.cells}.")
        if preflight and preflight.problem:
            preflight = None

        self._given_model = model  # A saved state is identified by this model, even if `preflight` lowers the health.
        if preflight and preflight.soh < model.soh:
            model = model.for_pack(soh=max(preflight.soh, LEAST_SOH))
        self._model = model
        self._timeline = Timeline(model)
        self._features = FeatureStream(model.features, model.cells, model.capacity_ah)
        self._loop = TickLoop(model, speed_mps)
        set_mission(self, reserve, landing_s, landing_a)
        self._loop.core.pack.is_fixed = bool(fixed_pack)
        if is_vtol:
            land_as_vtol(self)
        if memory and memory.flights:
            self._loop.recall(memory)
        if preflight:
            checked = [preflight.temperature_c, preflight.temperature_std_k, preflight.soh_std]
            self._loop.pending_check = np.nan_to_num(checked, nan=NO_SENSOR).tolist()

        # Each of the two arrays holds one answer, or none before the first tick.
        self._tick_answer = AnswerRecord.array(0)
        self._tick_time_s = math.nan
        self._extrapolated_answer = self._tick_answer
        self._estimate = Estimate(math.nan, math.nan, math.nan, math.nan, False)

        # Cells are numbered from 1, and 0 stands for none.
        self._deficit_v = math.nan  # how far the weakest cell last lay below the mean one
        self._lowest_cell = 0  # the cell that had the lowest voltage then
        self._low_cell = 0  # the cell that has been named as low

        # Arrays cost more to make than to work on, so samples are queued for as long as they cannot change the answer.
        # `_plan_queue` sets the last four of these limits.
        self._queue: list[float | None] = []  # the values of those samples, one sample after another
        self._last_stamp_s = math.nan
        self._due_stamp_s = -math.inf  # from this stamp on, a sample may make a tick
        self._awaits_current = True  # any sample that has a current may make a tick
        self._most_queued_values = 0.0
        self._urgent_v = -math.inf  # a pack's voltage at or below this may raise the alarm

    def step(
        self,
        time_s: float,
        voltage_v: float,
        current_a: float,
        temperature_c: float | None = None,
        speed_mps: float | None = None,
        cell_voltages_v: Sequence[float] | Floats | None = None,
        throttle: float | None = None,
    ) -> Estimate:
        """Take one sample, and return the newest estimate.

        An impossible sample is skipped, and raises no error. If such samples go on, the estimate counts down at the
        last load, and its fault is `Fault.NO_READING`.

        Parameters
        ----------
        time_s : float
            The sample's time in seconds, on any clock that runs forward.
        voltage_v : float
            The whole pack's voltage, in volts.
        current_a : float
            The current in amperes, positive on discharge. Give NaN if there is no current sensor.
        temperature_c : float, optional
            The pack's temperature, in degrees Celsius.
        speed_mps : float, optional
            The speed over the ground, in metres a second.
        cell_voltages_v : sequence of float, optional
            Each cell's voltage, in volts. They need not come with every sample. The weakest cell sets the time to the
            cut-off.
        throttle : float, optional
            The throttle, from 0 to 1. It is used only if there is no current sensor.

        Returns
        -------
        Estimate
            Its values are NaN until the first possible sample, and then change once a second.

        Examples
        --------
        >>> import cellgauge
        >>> gauge = cellgauge.Gauge(cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2))
        >>> estimate = gauge.step(0.0, 16.8, 0.0, temperature_c=22.0)
        >>> round(estimate.soc, 1), estimate.fault
        (1.0, <Fault.NONE: 0>)
        """
        if cell_voltages_v is not None and len(cell_voltages_v):
            self._note_cells(cell_voltages_v)
        time_s = float(time_s)
        current_a = math.nan if current_a is None else float(current_a)
        voltage_v = math.nan if voltage_v is None else voltage_v
        self._queue += (time_s, voltage_v, current_a, temperature_c, speed_mps, self._deficit_v, throttle)
        is_early = self._last_stamp_s <= time_s < self._due_stamp_s
        makes_no_tick = is_early and (not self._awaits_current or math.isnan(current_a))
        self._last_stamp_s = time_s
        if not makes_no_tick or len(self._queue) >= self._most_queued_values or voltage_v <= self._urgent_v:
            self._run_queue()
        return self._estimate

    def _note_cells(self, cell_voltages_v: Sequence[float] | Floats) -> None:
        """Note the weakest cell's deficit, as `log_deficits_v` would. That function costs more than a whole step."""
        lowest_v = min(cell_voltages_v)
        mean_v = sum(cell_voltages_v) / len(cell_voltages_v)
        if LOWEST_CELL_V <= lowest_v <= max(cell_voltages_v) <= HIGHEST_CELL_V and not math.isnan(mean_v):
            self._deficit_v = float(mean_v - lowest_v)
            self._lowest_cell = list(cell_voltages_v).index(lowest_v) + 1

    def _run_queue(self) -> None:
        """Run the queued samples, and empty the queue."""
        queue = self._queue
        self._queue = []
        self._run_samples(np.array(queue, np.float64).reshape(-1, _SAMPLE_WIDTH))

    def _run_samples(self, samples: Floats) -> Passage:
        """Pass samples through all three stages, and bring the estimate up to date."""
        columns = samples.T.copy()  # It is indexed below, because unpacking an array ends in a slow exception.
        voltage_v = columns[_VOLTAGE]
        current_a = columns[_CURRENT]
        timed = self._timeline.push(columns[_TIME], voltage_v, current_a, columns[_DEFICIT])
        times_s, doubts = timed
        temperature_c = columns[_TEMPERATURE] if self._model.uses_temperature else None
        ticks = self._features.push(times_s, voltage_v, current_a, temperature_c)
        learned = _NOTHING_LEARNED
        answers = _NO_ANSWERS
        if len(ticks.rows):
            learned = read_learned(self._model.regressor, ticks.rows)
            readings = samples[:, _TEMPERATURE:].take(ticks.sample, 0)
            answers = self._loop.run(ticks, learned, readings)
            self._tick_answer = answers[-1:]
            self._tick_time_s = times_s[ticks.sample[-1]]
            if self._lowest_cell:  # The cell that is named first stays named for as long as one is low.
                self._low_cell = (self._low_cell or self._lowest_cell) if self._tick_answer[0].has_low_cell else 0

        outlook = self._timeline.outlook()
        self._plan_queue(outlook)
        if len(self._tick_answer):
            answer = self._tick_answer
            stale_s = outlook.taken_s - self._tick_time_s
            has_doubts = any(np.asarray(doubts).item(-1))  # This is far quicker than the same test on arrays.
            if stale_s > STALE_AFTER_S or has_doubts:
                answer = extrapolated_answers(self._model, answer, np.array([stale_s]), doubts[-1:])
            self._extrapolated_answer = answer
            self._estimate = estimate_of(answer[0])
        return Passage(timed, ticks, learned[0], answers)

    def _plan_queue(self, outlook: Outlook) -> None:
        """Work out which further samples can neither make a tick nor make the `Timeline` doubt the clock."""
        due_s, self._awaits_current = self._features.next_tick()
        self._due_stamp_s = due_s - outlook.offset_s
        self._most_queued_values = min(outlook.calm_samples, _MOST_QUEUED_SAMPLES) * _SAMPLE_WIDTH
        if outlook.is_proven:  # The clock has run steadily, so even a voltage at the cut-off can wait for its tick.
            self._urgent_v = -math.inf
        elif math.isnan(self._deficit_v):
            self._urgent_v = self._model.cells * self._model.spent_v
        else:
            self._urgent_v = math.inf  # A weak cell's reading may come with any sample, so none is queued.

    def low_cell(self) -> int | None:
        """Return the number of a cell that rested far below the others before this flight.

        Returns
        -------
        int or None
            The cell's place in the `cell_voltages_v` that `step` was given, counted from 1. It is None if no cell is
            low, or if no cells' voltages were given.

        Examples
        --------
        >>> import cellgauge
        >>> gauge = cellgauge.Gauge(cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2))
        >>> estimate = gauge.step(0.0, 16.3, 0.0, cell_voltages_v=[4.15, 4.15, 3.85, 4.15])
        >>> gauge.low_cell()
        3
        """
        return self._low_cell or None

    def memory(self) -> PackMemory:
        """Return the pack's memory, updated with the flight so far.

        If the pack has been swapped since the gauge began, this is the memory of the first pack.
        Call it after landing, and give the result to that pack's next gauge. The gauge itself is not changed.

        Returns
        -------
        PackMemory
            What the pack's flights have taught. A flight that drew less than a tenth of the capacity adds nothing.

        Examples
        --------
        >>> import cellgauge
        >>> model = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
        >>> log = cellgauge.simulate_flight(cellgauge.Pack(), final_soc=0.7).log
        >>> gauge = cellgauge.Gauge(model)
        >>> for sample in zip(log.time_s, log.voltage_v, log.current_a):
        ...     estimate = gauge.step(*sample)
        >>> gauge.memory().flights
        1
        >>> next_gauge = cellgauge.Gauge(model, memory=gauge.memory())
        """
        return self._loop.memory()

    def save(self) -> bytes:
        """Return the gauge's whole state, with its settings and its pack's memory, but without its model.

        Returns
        -------
        bytes
            A few kilobytes, which `restore` can read in this and in every later release.

        Examples
        --------
        >>> import pathlib
        >>> import cellgauge
        >>> gauge = cellgauge.Gauge(cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2))
        >>> estimate = gauge.step(0.0, 15.6, 10.0)
        >>> pathlib.Path("gauge.bin").write_bytes(gauge.save()) < 10_000
        True
        """
        if self._queue:
            self._run_queue()
        state = {
            "kept": self._loop.save(),
            "timeline": self._timeline.save(),
            "features": self._features.save(),
            "newest": to_plain(self._tick_answer) if len(self._tick_answer) else None,
            "newest_s": float(self._tick_time_s),
            "soh": float(self._model.soh),
            "check": self._loop.pending_check,
            "deficit_v": self._deficit_v,
            "lowest_cell": self._lowest_cell,
            "low_cell": self._low_cell,
        }
        return encode_state(self._given_model, state)

    @classmethod
    def restore(cls, model: GaugeModel, state: bytes) -> Self:
        """Return a gauge that goes on exactly as the one that was saved would have.

        Parameters
        ----------
        model : GaugeModel
            The model with which the saved gauge was made.
        state : bytes
            What `save` returned.

        Returns
        -------
        Gauge
            Its next samples must be on the same clock as the saved gauge's were.

        Raises
        ------
        CellgaugeError
            If the state is damaged, is from a newer release, or was saved with another model or pack.

        Examples
        --------
        >>> import cellgauge
        >>> model = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
        >>> gauge = cellgauge.Gauge(model)
        >>> for time_s in range(60):
        ...     estimate = gauge.step(time_s, 15.6, 10.0)
        >>> restored = cellgauge.Gauge.restore(model, gauge.save())
        >>> restored.step(60, 15.6, 10.0).safe_s == gauge.step(60, 15.6, 10.0).safe_s
        True
        """
        gauge = cls.__new__(cls)
        gauge._load(model, state)
        return gauge

    def _load(self, model: GaugeModel, saved: bytes) -> None:
        """Initialise this gauge from what `save` returned."""
        check_loaded(model)
        state = decode_state(model, saved)
        try:
            Gauge.__init__(self, model if state["soh"] == model.soh else model.for_pack(soh=state["soh"]))
            self._given_model = model
            self._loop.load(state["kept"])
            self._loop.pending_check = state["check"]
            self._timeline.load(state["timeline"])
            self._features.load(state["features"])
            if state["newest"]:
                self._tick_answer = AnswerRecord.array(1)
                fill_from_plain(self._tick_answer, state["newest"])
                self._tick_time_s = float(state["newest_s"])
            self._deficit_v = float(state["deficit_v"])
            self._lowest_cell = int(state["lowest_cell"])
            self._low_cell = int(state["low_cell"])
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise damaged_state(error) from error

    def __getstate__(self) -> dict[str, Any]:
        # Several arrays are views of one another, which copies of each would not be. So the state goes through `save`,
        # and only the attributes that a user or a subclass has added are copied as they are.
        own = vars(Gauge(self._given_model))
        added = {name: value for name, value in vars(self).items() if name not in own}
        return {"model": self._given_model, "state": self.save(), "added": added}

    def __setstate__(self, copied: dict[str, Any]) -> None:
        if "state" not in copied:
            raise CellgaugeError(
                "this Gauge was pickled by a release whose copies did not follow their pack. Make a new one."
            )
        self._load(copied["model"], copied["state"])
        vars(self).update(copied["added"])


# The package itself needs these of a gauge. They are functions so that they stay out of its public methods.


def loop_of(gauge: Gauge) -> TickLoop:
    """Return the gauge's last stage, for a caller that already has a log's features."""
    return gauge._loop


def land_as_vtol(gauge: Gauge) -> None:
    """Make the gauge expect a landing that draws as much as the take-off, unless it was given the landing's current."""
    pack = gauge._loop.core.pack
    pack.landing_a = pack.landing_a or AS_TAKE_OFF


def answer_of(gauge: Gauge) -> StateArray[AnswerRecord]:
    """Return an array with the record behind the gauge's newest estimate. It is empty before the first tick."""
    return gauge._extrapolated_answer


def tick_answer_of(gauge: Gauge) -> StateArray[AnswerRecord]:
    """Return an array with the newest tick's answer as it was then. It is empty before the first tick."""
    return gauge._tick_answer


def run_log(gauge: Gauge, log: Log) -> Passage:
    """Give a gauge all of a log's samples at once, without their cells' voltages. Nothing may be queued by `step`."""
    samples = np.full((len(log), _SAMPLE_WIDTH), math.nan)
    channels = (log.time_s, log.voltage_v, log.measured_a(), log.temperature_c, log.speed_mps, None, log.throttle)
    for column, values in enumerate(channels):
        if values is not None:
            samples[:, column] = values
    return gauge._run_samples(samples)


def set_mission(gauge: Gauge, reserve: float, landing_s: float, landing_a: float | None) -> None:
    """Change these settings of a running gauge, from its next tick on. Raise `CellgaugeError` for an impossible one."""
    check_reserve(reserve)
    check_number("landing_s", landing_s, least=0)
    if landing_a is not None:
        check_number("landing_a", landing_a, least=0)
    core = gauge._loop.core
    core.reserve = reserve
    core.pack.landing_s = landing_s
    core.pack.landing_a = landing_a or 0.0
