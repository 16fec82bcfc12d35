"""Works out what one flight adds to a pack's memory and verdict, from its samples or from its stored results."""

import copy
import json
import math
from collections.abc import Generator, Iterator
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from cellgauge.analysis.assess import Assessment, ScoreOptions, assess
from cellgauge.analysis.identify import Source
from cellgauge.analysis.swaps import pack_stretches
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.fleet.flight_result import FlightResult, result_of
from cellgauge.fleet.logbook.entry import Entry
from cellgauge.gauge.replay import LogFeatures
from cellgauge.model.memory import PackMemory
from cellgauge.serving.batches.samples import joined, unpacked

_ROUNDING = 1e-4  # A device rounds a memory, since it keeps it in float32 and in its own model's units.


class Outcome(NamedTuple):
    """The memory after a flight, and its results. There are several if its parts prove to be separate discharges."""

    memory: PackMemory | None
    results: list[FlightResult]


class Replay(NamedTuple):
    """All that a worker needs to score a flight from the samples in the logbook."""

    source: Source
    options: ScoreOptions
    samples: list[bytes]  # the samples of each part
    pauses_s: list[float]
    memory: PackMemory | None
    features: LogFeatures | None = None  # those already computed from the same samples, for a flight of one part

    def _features_of(self, log: Log) -> LogFeatures:
        if self.features is None:
            return LogFeatures(log)
        # The file's own log has channels that the logbook does not keep, and a later replay must give the same result.
        features = copy.copy(self.features)
        features.log = log
        return features

    def run(self) -> Outcome:
        """Score the flight, and return the memory and the results that follow from it."""
        memory = self.memory
        results = []
        for assessed in self.assessments():
            memory = assessed.memory or memory
            results.append(result_of(assessed.figures()))
            del assessed  # It is too large to hold while the next is scored.
        return Outcome(memory, results)

    def assessments(self) -> Iterator[Assessment]:
        """Yield the flight's assessment. There are several if its parts prove to be separate discharges."""
        yield from self._assessments(list(map(unpacked, self.samples)), self.pauses_s, self.memory)

    def _assessments(
        self, logs: list[Log], pauses_s: list[float], memory: PackMemory | None
    ) -> Generator[Assessment, None, PackMemory | None]:
        """Score these parts as one discharge, and return the memory after them.

        If that fails, or if the gauge detects a battery swap, the parts are split in two and each half is scored alone.
        """
        whole = joined(logs, pauses_s)
        try:
            assessed = assess(self.source, self._features_of(whole), self.options, memory, is_accepted=True)
        except CellgaugeError:
            if len(logs) == 1:
                raise
            split = 1
        else:
            if len(logs) == 1 or len(stretches := pack_stretches(whole, assessed.trace)) == 1:
                yield assessed
                return assessed.memory or memory
            del assessed  # It is too large to hold while the halves of a long flight are scored.
            # The split goes at the boundary between parts that is nearest to the swap.
            boundaries = np.cumsum([len(log) for log in logs[:-1]])
            split = 1 + int(np.argmin(np.abs(boundaries - stretches[1].start)))
        memory = yield from self._assessments(logs[:split], pauses_s[: split - 1], memory)
        return (yield from self._assessments(logs[split:], pauses_s[split:], memory))


def memory_to_json(memory: PackMemory | None) -> str | None:
    """Return a memory as the text that the logbook stores. None stays None."""
    return None if memory is None else json.dumps(asdict(memory))


def memory_from_json(text: str | None) -> PackMemory | None:
    """Return the memory that `memory_to_json` turned into this text."""
    return None if text is None else PackMemory(**json.loads(text))


def have_same_capacities(first: PackMemory, second: PackMemory) -> bool:
    """Return whether two memories agree on the cell count and, apart from rounding, on their learned charges."""
    return first.cells == second.cells and all(
        math.isclose(getattr(first, name), getattr(second, name), rel_tol=_ROUNDING)
        for name in ("usable_ah", "odd_ah", "proven_ah")
    )


def are_alike(first: PackMemory | None, second: PackMemory | None) -> bool:
    """Return whether two memories seem to have learned from the same flights."""
    if first is None or second is None:
        return first is second
    return (first.flights, first.cutoffs) == (second.flights, second.cutoffs) and have_same_capacities(first, second)


def _least_ah(memory: PackMemory) -> float:
    """Return a memory's usable charge, or that of its recent outlier if that is lower."""
    return min(memory.usable_ah, memory.odd_ah or math.inf)


def _merged(memory: PackMemory, before: PackMemory | None, new_flights: int, new_cutoffs: int) -> PackMemory:
    """Combine two memories that have each learned flights which the other lacks. The lower capacity stands."""
    both = (memory, before or memory)
    weaker = min(both, key=lambda each: each.usable_ah)
    least_ah = min(map(_least_ah, both))
    return replace(
        weaker,
        odd_ah=least_ah if least_ah < weaker.usable_ah else weaker.odd_ah,
        flights=new_flights + (before.flights if before else 0),
        cutoffs=new_cutoffs + (before.cutoffs if before else 0),
    )


def outcome_of_stand_in(entry: Entry, before: PackMemory | None) -> Outcome:
    """Return the outcome of an entry that cannot be replayed, from its stored memory and result.

    If the entry's memory started from the memory `before`, it simply succeeds it. Otherwise the two are merged.
    """
    memory = memory_from_json(entry.memory)
    ancestor = memory_from_json(entry.ancestor)
    new_flights = 0
    new_cutoffs = 0
    if memory:
        new_flights = max(memory.flights - (ancestor.flights if ancestor else 0), 0)
        new_cutoffs = max(memory.cutoffs - (ancestor.cutoffs if ancestor else 0), 0)

    if entry.is_charge:
        after = memory if memory and are_alike(before, ancestor) else before
    elif not (memory and new_flights):
        after = before
    elif are_alike(before, ancestor):
        after = memory
    else:
        after = _merged(memory, before, new_flights, new_cutoffs)

    if entry.result:
        result = FlightResult(*json.loads(entry.result))
    else:
        result = FlightResult(
            flights=new_flights,
            cutoffs=new_cutoffs,
            cells=entry.cells,
            capacity_ah=entry.capacity_ah or math.nan,
            delivered_ah=_least_ah(memory) if memory and new_cutoffs else math.nan,
            sound_ah=memory.reach * entry.capacity_ah if memory and entry.capacity_ah else math.nan,
        )
    return Outcome(after, [result.with_memory(after)])
