"""One device's log so far, which takes the next piece and answers with rows, warnings and a new state."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from cellgauge._arrays import Integers
from cellgauge._state_fields import fill_from_plain, to_plain
from cellgauge.analysis.assess import SHORTEST_S, empty_health_columns, slow_reading_findings
from cellgauge.analysis.units import MOST_CAPACITIES, long_step_findings
from cellgauge.data.clean import LOST_S
from cellgauge.data.log import Log
from cellgauge.data.optional_channels import SPEED_RANGE_MPS, THROTTLE_RANGE
from cellgauge.errors import CellgaugeError
from cellgauge.findings import analysis, cleaning, serving
from cellgauge.findings.base import Finding
from cellgauge.gauge.faults.clock import FIRST_INTERVAL_S
from cellgauge.gauge.faults.codes import Fault
from cellgauge.gauge.pack import DEFAULT_LANDING_S
from cellgauge.gauge.pieces import PieceScorer, Rows, joined
from cellgauge.gauge.running import DEFAULT_RESERVE, Gauge, loop_of, set_mission
from cellgauge.model.gauge import GaugeModel
from cellgauge.serving.pieces import state_text
from cellgauge.serving.pieces.history import History
from cellgauge.serving.pieces.pack import SettledPack, sized_model
from cellgauge.serving.pieces.polarity import Polarity, current_findings, watch_polarity
from cellgauge.serving.pieces.screening import KEPT, UNDECIDED, Screen, disorder_s, screen_samples, usual_step_s

CHANNELS = ("time_s", "voltage_v", "current_a", "temperature_c", "speed_mps", "throttle")


@dataclass(frozen=True)
class Mission:
    """The arguments of a `Gauge` that may change from one piece to the next."""

    reserve: float = DEFAULT_RESERVE
    landing_s: float = DEFAULT_LANDING_S
    landing_a: float | None = None


class Reply(NamedTuple):
    """The answer to one request."""

    columns: dict[str, Any]  # as `Scores.columns` gives them
    findings: list[Finding]
    state: str


@dataclass
class _Repair:
    """What is done to each raw current: it is negated if `is_turned` is set, and the offset is then subtracted."""

    is_turned: bool = False
    offset_a: float = 0.0


def _with_every_channel(log: Log) -> Log:
    """Return a log with exactly the `CHANNELS`. A reading that is missing or impossible is NaN."""
    missing = np.full(len(log), math.nan)
    channels: dict[str, Any] = {
        name: missing if getattr(log, name) is None else getattr(log, name) for name in CHANNELS
    }
    channels["current_a"] = np.where(np.isinf(log.current_a), math.nan, log.measured_a())
    for name, (low, high) in (("speed_mps", SPEED_RANGE_MPS), ("throttle", THROTTLE_RANGE)):
        channels[name] = np.where((channels[name] >= low) & (channels[name] <= high), channels[name], math.nan)
    channels["throttle"] = channels["throttle"].clip(0, 1)
    return Log(**channels)


def _add_fault(rows: Rows, fault: Fault) -> None:
    """Give this fault to the rows that have none."""
    faults = rows.answers["fault"]
    faults[faults == Fault.NONE] = fault


class Stream:
    """A log that arrives in pieces.

    Use each instance for one request only. For the next request, restore a new one from the state that was returned.
    """

    def __init__(
        self,
        served: GaugeModel,
        pack: SettledPack,
        mission: Mission,
        fixed_pack: bool = False,
        gauge: Gauge | None = None,
    ) -> None:
        self.pack = pack
        self.mission = mission
        self._fixed_pack = fixed_pack
        self.history = History()
        self._served = served
        self._model = sized_model(served, pack)
        self._repair = _Repair()
        self._start(gauge)

    def _start(self, gauge: Gauge | None = None) -> None:
        """Forget all samples."""
        gauge = gauge or Gauge(self._model, fixed_pack=self._fixed_pack, **vars(self.mission))
        self._scorer = PieceScorer(self._model, gauge)
        self._screens = Screen.array(1)
        self._polarities = Polarity.array(1)
        self._undecided: dict[str, list[float]] = {name: [] for name in CHANNELS}
        self._kept_s = math.nan  # the stamp of the newest sample that the gauge has had

    def check_fixed_pack(self, stated: bool | None) -> None:
        """Raise `CellgaugeError` if a request contradicts the first one about whether the pack is built in."""
        if stated is not None and stated != self._fixed_pack:
            raise CellgaugeError(
                f"the state has fixed_pack {str(self._fixed_pack).lower()}. To change that, start again with no state."
            )

    def change_mission(self, **settings: float) -> None:
        """Change some of the `Mission`'s settings, from the next tick on."""
        self.mission = replace(self.mission, **settings)
        set_mission(self._scorer.gauge, **vars(self.mission))

    def push(self, piece: Log) -> Reply:
        """Take the next raw samples, and return their rows. There is always a row for the last sample.

        Raise `CellgaugeError` if the piece lies before the samples that the stream already has.
        """
        return self._push(_with_every_channel(piece), may_flip_sign=True)

    def _push(self, piece: Log, may_flip_sign: bool) -> Reply:
        repair = self._repair
        current_a = (-piece.current_a if repair.is_turned else piece.current_a) - repair.offset_a
        repaired = self._from_first_current(replace(piece, current_a=current_a))
        carried_count = len(self._undecided["time_s"])
        channels: dict[str, Any] = {
            name: np.append(self._undecided[name], getattr(repaired, name)) for name in CHANNELS
        }
        samples = Log(**channels)
        verdicts = screen_samples(self._screens, self._model, samples, carried_count)
        self._check_order(piece)
        kept = np.flatnonzero(verdicts == KEPT)
        undecided = np.flatnonzero(verdicts == UNDECIDED)

        watch_polarity(self._polarities, self._model, samples.select(kept))
        if self._polarities[0].is_reversed and may_flip_sign:
            # The gauge has counted a discharge as a charge, so nothing that it has learned can be kept.
            self._repair = _Repair(is_turned=not repair.is_turned)
            self.history.keep([serving.SignTurnedMidStream()])
            self._start()
            return self._push(piece, may_flip_sign=False)

        self.history.note_verdicts(verdicts)
        self.history.note_samples(samples.select(kept), bool(self._screens[0].has_had_current))
        parts = self._score(samples, kept, carried_count, is_final=True)
        self._undecided = {name: getattr(samples, name)[undecided].tolist() for name in CHANNELS}
        # The state is taken before the undecided samples are scored, so the next piece can still drop them.
        saved = self._save()
        parts += self._score(samples, undecided, carried_count, is_final=False)
        rows = joined(*parts, *self._last_row(parts))
        findings = self._warn_and_mark_faults(rows) + ([] if len(piece) else [serving.EmptyPiece()])
        return Reply(self._columns_of(rows), findings, self._text_of(*saved))

    def take_cleaned(self, log: Log) -> str:
        """Take a whole log that was cleaned in hindsight, and return the state. Later pieces get the same repairs."""
        for finding in log.findings:
            if isinstance(finding, cleaning.CurrentSignTurned):
                self._repair.is_turned = True
            elif isinstance(finding, cleaning.CurrentOffsetRemoved):
                self._repair.offset_a = finding.offset_a
        samples = _with_every_channel(log)
        verdicts = screen_samples(self._screens, self._model, samples, 0)
        is_undecided = verdicts == UNDECIDED
        watch_polarity(self._polarities, self._model, samples.select(~is_undecided))
        polarity = self._polarities[0]
        polarity.is_reversed = False  # The cleaning saw the whole log, so its choice of sign and zero stands.
        polarity.offset_a = 0.0
        self.history.note_samples(samples, has_had_current=False)  # The cleaning has counted the missing currents.
        for rows in self._score(samples, np.flatnonzero(~is_undecided), 0, is_final=True):
            self.history.fault_findings(self._model, rows, self._screens[0].clock.first_s)
        self._undecided = {name: getattr(samples, name)[is_undecided].tolist() for name in CHANNELS}
        return self._text_of(*self._save())

    def columns_at(self, time_s: float) -> dict[str, Any]:
        """Return one row for a time after the newest sample, until which the last load is taken to go on."""
        return self._columns_of(self._scorer.newest_row(time_s, time_s - self._kept_s))

    def _columns_of(self, rows: Rows) -> dict[str, Any]:
        if analysis.CapacityGuessed.code in self.history.standing:
            return rows.columns() | empty_health_columns(len(rows.time_s))
        return rows.columns()

    def _from_first_current(self, piece: Log) -> Log:
        """Start again if this piece has the stream's first current, since a whole log drops the samples before it."""
        has_current = np.isfinite(piece.current_a)
        if self._screens[0].has_had_current or not has_current.any():
            return piece
        self._check_order(piece)
        first = int(has_current.argmax())
        clock = self._screens[0].clock
        if skipped := first + int(clock.steps) + bool(clock.is_started):
            self.history.keep([cleaning.IncompleteSamplesDropped(skipped)])
            self._start()
        return piece.select(slice(first, None))

    def _check_order(self, piece: Log) -> None:
        clock = self._screens[0].clock
        stamps_s = piece.time_s[np.isfinite(piece.time_s)]
        if clock.is_started and len(stamps_s) and stamps_s[-1] < clock.newest_s - disorder_s(clock):
            raise CellgaugeError(
                f"the piece ends at {stamps_s[-1]:.13g} s, but the log has already reached {clock.newest_s:.13g} s. "
                "Send the pieces in order. If the clock was reset, start again with no state."
            )

    def _score(self, samples: Log, chosen: Integers, carried_count: int, is_final: bool) -> list[Rows]:
        """Score the chosen samples, and return their rows.

        The first `carried_count` samples were carried over from the previous piece. Their rows are left out, because
        the previous reply had them.
        """
        if not len(chosen):
            return []
        piece = samples.select(chosen)
        scored = self._scorer.push(piece)
        self._kept_s = float(piece.time_s[-1])
        if is_final:
            self.history.note_ticks(self._model, piece, scored.passage, self._screens[0].clock.first_s)
        sent = int(np.count_nonzero(chosen[scored.samples] < carried_count))
        rows = Rows(scored.rows.time_s[sent:], scored.rows.answers[sent:], scored.rows.learned_soc[sent:])
        return [rows] if len(rows.time_s) else []

    def _last_row(self, parts: list[Rows]) -> list[Rows]:
        """Return a row for the piece's end, unless `parts` already ends with one that is up to date.

        If the last samples were dropped, the row is extrapolated from the newest tick.
        """
        clock = self._screens[0].clock
        end_s = float(np.fmax(clock.newest_s, self._kept_s))
        untimed_s = 0.0 if end_s > clock.newest_s else clock.untimed_samples * (usual_step_s(clock) or FIRST_INTERVAL_S)
        if parts and parts[-1].time_s[-1] == end_s and not (untimed_s or self._scorer.has_doubts()):
            return []
        return [self._scorer.newest_row(end_s, end_s - self._kept_s + untimed_s)]

    def _warn_and_mark_faults(self, rows: Rows) -> list[Finding]:
        """Return the present warnings, and mark `rows` with the faults that the stream finds and the gauge cannot."""
        screen = self._screens[0]
        clock = screen.clock
        findings = self.history.findings(self._model) + self.history.fault_findings(self._model, rows, clock.first_s)
        if screen.longest_impossible_s > LOST_S:
            findings.append(serving.CurrentImpossible(float(screen.longest_impossible_s), self.pack.capacity_ah))
            _add_fault(rows, Fault.CURRENT)
        # In a whole log, a current that reads too low is corrected back to where that began. A stream cannot go back,
        # so it warns as soon as it suspects this.
        if self._scorer.suspects_short_count() and (rows.answers["fault"] == Fault.NONE).any():
            findings.append(serving.CountMayBeShort())
        findings += current_findings(self._polarities[0], self._model)
        if clock.gaps:
            findings.append(cleaning.LoggingGaps(int(clock.gaps), float(clock.longest_gap_s)))
        if screen.has_had_current and clock.stepped_s >= SHORTEST_S:
            findings += slow_reading_findings(self._model, 1 / usual_step_s(clock))
            long_steps = long_step_findings(self._model, usual_step_s(clock), float(screen.peak_a))
            findings += long_steps
            if long_steps and abs(screen.net_ah) > MOST_CAPACITIES * self.pack.capacity_ah:
                _add_fault(rows, Fault.CAPACITY)
        return list({finding.code: finding for finding in findings}.values())

    def _save(self) -> tuple[dict[str, Any], bytes]:
        content = {
            "served": SettledPack.of(self._served)._asdict(),
            "pack": self.pack._asdict(),
            "mission": vars(self.mission),
            "repair": vars(self._repair),
            "screen": to_plain(self._screens),
            "polarity": to_plain(self._polarities),
            "scorer": self._scorer.save(),
            "undecided": self._undecided,
            "kept_s": self._kept_s,
        }
        return content, self._scorer.gauge.save()

    def _text_of(self, content: dict[str, Any], gauge: bytes) -> str:
        """Return the state as text. The history is added last, because it covers every row that is sent."""
        return state_text.encode(content | {"history": vars(self.history)}, gauge)

    @classmethod
    def restore(cls, served: GaugeModel, state: str) -> Self:
        """Return the stream that gave this state. Raise `CellgaugeError` if it is damaged, or is another model's."""
        content, saved_gauge = state_text.decode(state)
        try:
            pack = SettledPack(**content["pack"])
            _check_served(served, SettledPack(**content["served"]))
            gauge = Gauge.restore(sized_model(served, pack), saved_gauge)
            is_fixed = bool(loop_of(gauge).core.pack.is_fixed)
            stream = cls(served, pack, Mission(**content["mission"]), is_fixed, gauge)
            stream.history = History(**content["history"])
            stream._repair = _Repair(**content["repair"])
            fill_from_plain(stream._screens, content["screen"])
            fill_from_plain(stream._polarities, content["polarity"])
            stream._scorer.load(content["scorer"])
            stream._undecided = {name: list(content["undecided"][name]) for name in CHANNELS}
            stream._kept_s = float(content["kept_s"])
        except CellgaugeError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise state_text.damaged() from error
        return stream


def _check_served(served: GaugeModel, earlier: SettledPack) -> None:
    """Raise `CellgaugeError` if a state's model was made for another pack. The saved gauge checks all the rest."""
    own = SettledPack.of(served)
    names = ("cells", "capacity_ah", "soh", "cutoff_v")
    differences = [
        f"its {name} was {getattr(earlier, name):g}, not {getattr(own, name):g}"
        for name in names
        if getattr(earlier, name) != getattr(own, name)
    ]
    if differences:
        raise CellgaugeError(f"the state was saved by a server of another model: {'; '.join(differences)}.")
