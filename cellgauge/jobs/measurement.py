"""Runs one model or several on the user's logs, all on the same cases and against the same labels.

The true SoC and the true cut-off depend on the pack's capacity, its curve and its cut-off voltage. Where the user does
not state these, they are those of one of the models, which is called the *reference*.
"""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from cellgauge._checks import check_count, check_number, check_positive
from cellgauge.analysis.discharges import discharges_of
from cellgauge.analysis.identify import PackOptions, Source, name_of
from cellgauge.analysis.sizing import size_for_log
from cellgauge.data.chemistry import Chemistry
from cellgauge.data.given import GivenLog, LogLike
from cellgauge.data.log import Log
from cellgauge.data.options import ReadOptions
from cellgauge.errors import CellgaugeError
from cellgauge.findings.base import Finding
from cellgauge.findings.comparison import SeenInTraining, TruthDisputed
from cellgauge.findings.jobs import LogNotLabelled
from cellgauge.gauge.pack import DEFAULT_LANDING_S
from cellgauge.gauge.replay import LogFeatures, trace_log
from cellgauge.jobs.console import Console
from cellgauge.jobs.known_packs import pack_from_place, with_packs
from cellgauge.jobs.labelling import Inputs, label_all, read_inputs, warn_of_repairs
from cellgauge.jobs.log_doubts import condensed, log_doubts
from cellgauge.jobs.models import ModelLike, gauge_or_chemistry
from cellgauge.jobs.pack_replay import PackReplay
from cellgauge.jobs.provenance import mark_of
from cellgauge.jobs.registry import is_uri
from cellgauge.model.gauge import GaugeModel
from cellgauge.serving.batches.packs import PackNames, in_time_order, natural_key
from cellgauge.training.comparison import draws_per_log
from cellgauge.training.evaluation import METHODS, LogResult, drawn_cases, evaluate_case
from cellgauge.training.labels import Labelled, Labeller
from cellgauge.training.other_methods import OtherMethods, check_methods
from cellgauge.training.scenarios import SocRanges
from cellgauge.training.warning.alarms import judge, on_other_ticks

CASE_COLUMNS = ("log", "scenario", "coverage", "band")  # In the table of cases, a column for each method follows these.


def _check_soc_ranges(ranges: SocRanges) -> None:
    try:
        are_valid = len(ranges) > 0 and all(0 <= low <= high <= 1 for low, high in ranges)
    except (TypeError, ValueError):
        are_valid = False
    if not are_valid:
        raise CellgaugeError(
            f"cold_start_socs is a list of rising ranges of SoC, such as [(0.5, 0.9)], not {ranges!r}."
        )


@dataclass(frozen=True, kw_only=True)
class EvaluateOptions:
    """The choices of `evaluate`, `compare` and `promote`. Most have a flag of the same name."""

    capacity_ah: float | None = None
    cells: int | None = None
    soh: float | None = None
    cutoff_v: float | None = None
    initial_soc: float | None = None
    final_soc: float | None = None
    landing_s: float = DEFAULT_LANDING_S
    landing_a: float | None = None
    failsafe_v: float | None = None
    remember: bool = False
    fixed_pack: bool = False
    pack_pattern: str | None = None
    seed: int = 0
    read: ReadOptions | None = None
    out: Path | None = None
    overwrite: bool = False
    cold_start_socs: SocRanges | None = None
    methods: OtherMethods | None = None

    def __post_init__(self) -> None:
        check_count("seed", self.seed, least=0)
        check_positive("landing_s", self.landing_s)
        if self.cells is not None:
            check_count("cells", self.cells)
        for name in ("capacity_ah", "soh", "cutoff_v", "landing_a", "failsafe_v"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))
        for name in ("initial_soc", "final_soc"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 0, 1)
        if self.cold_start_socs is not None:
            _check_soc_ranges(self.cold_start_socs)
        if self.methods is not None:
            check_methods(self.methods, taken_names=(*METHODS, *CASE_COLUMNS))

    @classmethod
    def of(cls, out: str | os.PathLike[str] | None = None, **settings: Any) -> Self:
        """Return the options for the keywords of a public function, whose `out` may be any kind of path."""
        return cls(out=None if out is None else Path(out), **settings)

    @property
    def pack(self) -> PackOptions:
        """What the user has stated about the pack."""
        return PackOptions(cells=self.cells, capacity_ah=self.capacity_ah, soh=self.soh, cutoff_v=self.cutoff_v)


class Entrant(NamedTuple):
    """A model or a chemistry that is to be measured, and the name by which the user knows it."""

    name: str
    source: Source

    def was_trained_on(self, log: Log) -> bool:
        """Return whether a log was among the model's training logs, under whatever name."""
        return isinstance(self.source, GaugeModel) and mark_of(log) in self.source.training_logs


def entrant_of(model: ModelLike, options: EvaluateOptions) -> Entrant:
    """Return the model or the chemistry that the user has given or named."""
    if isinstance(model, str | os.PathLike):
        source = gauge_or_chemistry(os.fspath(model), options.pack)
        return Entrant(model if isinstance(model, str) and is_uri(model) else name_of(source), source)
    if not isinstance(model, GaugeModel | Chemistry):
        raise CellgaugeError(
            f"a model of logs, its folder, its URI or a chemistry comes before the logs, not a {type(model).__name__}."
        )
    return Entrant(model.name, model)


@dataclass(frozen=True)
class Measurement:
    """The results of some entrants on the same logs."""

    results: list[list[LogResult]]  # Each entrant has a list, with a result for each log that could be used.
    inputs: Inputs
    failed_count: int  # This many files and logs were left out of the SoC's figures.
    cautions: list[Finding]  # These say why the figures may mislead. The user has been warned of them.


@dataclass(frozen=True)
class _Flight:
    """A log, with each entrant's model for its pack, and with each entrant's result on it."""

    log: Log
    path: Path | None
    models: list[GaugeModel]
    results: list[LogResult]


def _reference_of(entrants: Sequence[Entrant]) -> int:
    """Return the position of the reference: the last entrant that knows its pack, as a mere chemistry does not."""
    sized = (index for index, entrant in enumerate(entrants) if isinstance(entrant.source, GaugeModel))
    return max(sized, default=len(entrants) - 1)


def _sized_models(entrants: Sequence[Entrant], reference: int, log: Log, pack: PackOptions) -> list[GaugeModel]:
    """Return each entrant's model for a log's pack. A chemistry is given the reference's size of pack."""
    log.check_current("counting its charge")
    features = LogFeatures(log)

    def sized(source: Source, pack: PackOptions) -> GaugeModel:
        sizing = size_for_log(source, features, pack)
        if sizing.capacity_is_guess:
            raise CellgaugeError("the truth needs a capacity. Give --capacity-ah.")
        return sizing.model

    known = sized(entrants[reference].source, pack)
    known_pack = replace(pack, cells=known.cells, capacity_ah=known.capacity_ah)
    return [
        known if index == reference else sized(source, pack if isinstance(source, GaugeModel) else known_pack)
        for index, (_, source) in enumerate(entrants)
    ]


def _unique_names(given: Sequence[GivenLog]) -> list[str]:
    """Return a name for each log. A name that repeats gets its file's folder in front, or else a number behind."""
    counts = Counter(log.name for log, _ in given)
    names = [f"{path.parent.name}/{log.name}" if path and counts[log.name] > 1 else log.name for log, path in given]
    counts = Counter(names)
    return [f"{name} ({number})" if counts[name] > 1 else name for number, name in enumerate(names, 1)]


def _pack_label(flight: _Flight, pack_pattern: str | None) -> str:
    """Return what identifies a log's pack for its memory: its serial number, or else a name from its path or its name.

    Logs in memory that nothing tells apart are taken as one pack, as the files of one folder are.
    """
    if flight.log.serial:
        return flight.log.serial
    if flight.path is None and not pack_pattern:
        return "pack"
    return pack_from_place(flight.log, flight.path, pack_pattern)


def _judge_warnings(flights: Sequence[_Flight], reference: int, options: EvaluateOptions) -> None:
    """Judge each entrant's low-battery warning on the discharges that the reference finds, and add them to its results.

    The flights are replayed in the order in which they were flown, so that a remembered pack knows only its past.
    """
    replays: dict[str, PackReplay] = {}
    pack_names = PackNames()
    for flight in in_time_order(flights, lambda it: natural_key(str(it.path or "")), lambda it: it.log.recorded_s):
        log = flight.log
        known = flight.models[reference]
        label = _pack_label(flight, options.pack_pattern)
        pack = pack_names.name_for(label, (known.cells, known.capacity_ah), bool(log.serial))
        settings = {"landing_s": options.landing_s, "landing_a": options.landing_a, "fixed_pack": options.fixed_pack}
        if options.remember and label:
            replay = replays.setdefault(pack, PackReplay(len(flight.models), **settings))
            traces = replay.replay(log, flight.models, known)
        else:
            traces = [trace_log(model, log, **settings) for model in flight.models]
        discharges = discharges_of(known, log, traces[reference])
        for number, (model, trace) in enumerate(zip(flight.models, traces, strict=True)):
            own = discharges
            if number != reference:
                scale = known.capacity_ah / model.capacity_ah
                own = [on_other_ticks(discharge, log, traces[reference], trace, scale) for discharge in discharges]
            judged = judge(known, log, trace, options.landing_s, options.failsafe_v, own)
            flight.results[number].discharges.extend(judged)


def _doubts(entrants: Sequence[Entrant], reference: int, flights: Sequence[_Flight], fixed_pack: bool) -> list[Finding]:
    """Return the warnings of faulty readings and of drift that `score` gives for these logs."""
    names = [entrant.name for entrant in entrants]
    doubts = []
    for flight in flights:
        found = log_doubts(flight.log, flight.models, names, reference, entrants[reference].source, fixed_pack)
        doubts += [(flight.results[0].name, doubt) for doubt in found]
    return condensed(doubts)


def _cautions(
    entrants: Sequence[Entrant], reference: int, flights: Sequence[_Flight], options: EvaluateOptions
) -> list[Finding]:
    """Return the reasons for which the figures may mislead: logs that are not new, and a truth that is in dispute."""
    cautions: list[Finding] = []
    for entrant in entrants:
        if seen := [flight.results[0].name for flight in flights if entrant.was_trained_on(flight.log)]:
            cautions.append(SeenInTraining(entrant.name, tuple(seen), len(flights)))

    pairs = [(model, flight.models[reference]) for flight in flights for model in flight.models]
    stated_socs = sum(soc is not None for soc in (options.initial_soc, options.final_soc))
    referee = entrants[reference].name
    if stated_socs < 2 and any(model.capacity_ah != known.capacity_ah for model, known in pairs):
        cautions.append(TruthDisputed("the capacity", "--capacity-ah", referee))
    if stated_socs == 0 and any(model.known.curve_v != known.known.curve_v for model, known in pairs):
        cautions.append(TruthDisputed("the chemistry's curve", "--initial-soc", referee))
    if any(model.spent_v != known.spent_v for model, known in pairs):
        cautions.append(TruthDisputed("the cut-off", "--cutoff-v", referee))
    return cautions


def read_for(
    entrants: Sequence[Entrant], logs: LogLike | Iterable[LogLike], options: EvaluateOptions, console: Console
) -> Inputs:
    """Read the logs on which the entrants are to be measured. The pack's capacity helps to check their units."""
    read = options.read or ReadOptions()
    model_ah = getattr(entrants[_reference_of(entrants)].source, "capacity_ah", None)
    return read_inputs(logs, replace(read, capacity_ah=read.capacity_ah or options.capacity_ah or model_ah), console)


def measure(entrants: Sequence[Entrant], inputs: Inputs, options: EvaluateOptions, console: Console) -> Measurement:
    """Measure each entrant's SoC errors and warnings. A log that any of them cannot use is left out for all."""
    reference = _reference_of(entrants)
    # Only a comparison needs the packs. For one model, a pattern that finds none is no error.
    packed = with_packs(inputs.logs, options.pack_pattern if len(entrants) > 1 else None)
    draws = draws_per_log(len(packed)) if len(entrants) > 1 else 1
    rng = np.random.default_rng(options.seed)
    labelled: list[Labelled] = []
    flights: list[_Flight] = []
    for done, (name, (log, path)) in enumerate(zip(_unique_names(inputs.logs), inputs.logs, strict=True)):
        console.progress("evaluating", done, len(packed))
        try:
            models = _sized_models(entrants, reference, log, options.pack)
        except CellgaugeError as error:
            console.warn(LogNotLabelled(log.name, str(error)))
            continue
        known = models[reference]
        capacity_ah = known.capacity_ah * (options.soh or 1)
        labeller = Labeller(known.known, known.cells, capacity_ah, options.initial_soc, options.final_soc)
        examples, unanchored = label_all([log], labeller, console)
        labelled += examples
        if examples or unanchored:  # The warning can be judged even on a flight whose true SoC is not known.
            cases = [case for it in examples for case in drawn_cases(it, known, rng, draws, options.cold_start_socs)]
            cases_by_model = [[evaluate_case(model, *case, options.methods) for case in cases] for model in models]
            results = [LogResult(name, packed[done].serial, own_cases) for own_cases in cases_by_model]
            flights.append(_Flight(log, path, models, results))
    console.progress("evaluating", len(packed), len(packed))
    warn_of_repairs(labelled, console)
    if not labelled:
        raise CellgaugeError("no log could be labelled.")

    _judge_warnings(flights, reference, options)
    cautions = _doubts(entrants, reference, flights, options.fixed_pack)
    cautions += _cautions(entrants, reference, flights, options)
    for caution in cautions:
        console.warn(caution)
    return Measurement(
        results=[[flight.results[number] for flight in flights] for number in range(len(entrants))],
        inputs=inputs,
        failed_count=inputs.unread_count + len(inputs.logs) - len(labelled),
        cautions=cautions,
    )
