"""Carries the estimate of what a pack can deliver over to a mission's load and temperature.

The estimate holds under the conditions of one of the pack's flights. The cell model, with the pack's own resistance,
tells how much more or less the pack gives under the mission's. That factor never rises with the load or the cold.
Every other run-out that still counts is carried over in the same way, from its own conditions, and the least stands.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cellgauge.analysis.endings import END_LOAD_FACTOR
from cellgauge.analysis.reach import Circuit, reach_of
from cellgauge.findings.base import Finding
from cellgauge.findings.plan import (
    DeeperThanTested,
    DueForRetirement,
    MayRunOut,
    NothingToPlanFrom,
    OtherCellCount,
    SizeGuessed,
)
from cellgauge.fleet.estimate import Estimate
from cellgauge.fleet.mission import Mission
from cellgauge.model.cell import ROOM_C
from cellgauge.model.gauge import GaugeModel

_LEAST_MODELLED_REACH = 0.05  # A cell model that gives less for a flight that the pack has flown does not describe it.


@dataclass(frozen=True, kw_only=True)
class PackPlan:
    """How one fully charged pack would fare on a mission.

    Attributes
    ----------
    pack : str
        The pack's name in the logbook.
    empty_s : float
        The expected time to the cut-off, in seconds. It is NaN if no flight tells what the pack can deliver.
    safe_s : float
        The time that the pack lasts 19 times in 20, in seconds, or NaN likewise.
    can_fly : bool
        Whether `safe_s` covers the mission, and nothing else rules the pack out.
    margin_s : float
        `safe_s` less the mission's duration.
    verdict : str
        The pack's verdict in the logbook.
    temperature_c : float
        The temperature of the cells for which the plan was made.
    findings : tuple of Finding
        Why the pack cannot fly, or what to bear in mind if it does. Each has a stable `code`, and `str` words it.
    """

    pack: str
    empty_s: float
    safe_s: float
    can_fly: bool
    margin_s: float
    verdict: str
    temperature_c: float
    findings: tuple[Finding, ...]


class KnownPack(NamedTuple):
    """What a plan needs to know of a pack's charge."""

    estimate: Estimate
    model: GaugeModel  # as sized for the pack
    circuit: Circuit
    bounds: tuple[Estimate, ...] = ()  # from the other run-outs that still count
    is_rated: bool = True

    def gain(self, load_a: float, temperature_c: float) -> float:
        """Return what the pack delivers under this load and temperature, over what it does under the estimate's.

        A high resistance costs the pack more under harsher conditions, but earns it no more than a sound pack under
        milder ones.
        """
        estimate = self.estimate
        flown_a = END_LOAD_FACTOR * estimate.load_a
        flown_c = ROOM_C if math.isnan(estimate.temperature_c) else estimate.temperature_c
        gains = [max(1 / estimate.reach, 1.0)]  # No conditions give more than the whole charge.
        for circuit in (self.circuit.as_lumped(), self.circuit.as_sound()):
            # A memory from elsewhere does not tell its load, but only the reach under it.
            flown = estimate.reach if math.isnan(flown_a) else reach_of(self.model, circuit, flown_a, flown_c)
            if flown >= _LEAST_MODELLED_REACH:
                gains.append(reach_of(self.model, circuit, load_a, temperature_c) / flown)
            else:
                gains.append(float(load_a <= flown_a and not temperature_c < flown_c))
        return min(gains)

    def times_s(self, mission: Mission, temperature_c: float) -> tuple[float, float]:
        """Return the expected and the safe time to the cut-off."""
        packs = self, *(self._replace(estimate=bound) for bound in self.bounds)
        times_s = [pack._estimated_times_s(mission, temperature_c) for pack in packs]
        return min(expected_s for expected_s, _ in times_s), min(safe_s for _, safe_s in times_s)

    def _estimated_times_s(self, mission: Mission, temperature_c: float) -> tuple[float, float]:
        """Return the expected and the safe time by `estimate` alone."""

        def charges_ah(load_a: float) -> tuple[float, float]:
            gain = self.gain(load_a, temperature_c)
            # The model may be off by half of any change. The safe charge therefore counts 50 % of a gain, and 150 %
            # of a loss to a heavier load. Cold needs no such margin, since self-heating is not counted.
            by_load = min(self.gain(load_a, self.estimate.temperature_c), 1.0)
            safe_gain = min(gain, math.sqrt(gain)) * math.sqrt(by_load)
            return gain * self.estimate.usable_ah, safe_gain * self.estimate.safe_ah

        expected_ah, safe_ah = charges_ah(mission.end_load_a)
        for stretch in mission.stretches:
            stretch_expected_ah, stretch_safe_ah = charges_ah(stretch.load_a)
            if stretch_expected_ah < stretch.drawn_ah:
                expected_ah = min(expected_ah, stretch_expected_ah)
            if stretch_safe_ah < stretch.drawn_ah:
                safe_ah = min(safe_ah, stretch_safe_ah)
        return mission.time_to_draw_s(expected_ah), mission.time_to_draw_s(safe_ah)


def plan_pack(
    name: str, verdict: str, known: KnownPack | None, mission: Mission, groundings: Sequence[Finding] = ()
) -> PackPlan:
    """Return how a pack would fare. `groundings` are what rules it out for any mission.

    A mission without a temperature is planned at the room's, or at that of the pack's estimate if that is colder.
    """
    obstacles: list[Finding] = list(groundings)
    temperature_c = mission.temperature_c
    if math.isnan(temperature_c):
        temperature_c = known.estimate.temperature_c if known and known.estimate.temperature_c < ROOM_C else ROOM_C

    empty_s = safe_s = math.nan
    cautions: list[Finding] = []
    doubts: list[Finding] = []  # These explain a refusal as much as they qualify a yes.
    if known is None:
        obstacles.append(NothingToPlanFrom())
    elif mission.cells not in (None, known.model.cells):
        obstacles.append(OtherCellCount(known.model.cells, mission.cells or 0))
    else:
        empty_s, safe_s = known.times_s(mission, temperature_c)
        if safe_s < mission.duration_s:
            obstacles.append(MayRunOut(is_expected=empty_s < mission.duration_s))
        if verdict == "retire":
            cautions.append(DueForRetirement())
        if mission.charge_ah > known.estimate.tested_ah:
            cautions.append(DeeperThanTested(known.estimate.tested_ah))
        if not known.is_rated:
            doubts.append(SizeGuessed())
    return PackPlan(
        pack=name,
        empty_s=empty_s,
        safe_s=safe_s,
        can_fly=not obstacles,
        margin_s=safe_s - mission.duration_s,
        verdict=verdict,
        temperature_c=float(temperature_c),
        findings=(*(obstacles or cautions), *doubts),
    )
