"""Follows a load that runs in *spells* with long pauses between them, as a compressor or a pump does.

The load forecast of `load.py` leaves long pauses out, because a drone that waits on the ground gains no flying time.
But where small spells keep returning, the pauses are part of the duty, and the pack lasts as long as the mean load over
many spells allows. A spell that is far longer or heavier than the earlier ones is new work, and ends that trust.
"""

from cellgauge._portable import portable
from cellgauge._state import State
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.gauge.numerics import TINY, clamp

DUTY_S = 43_200.0  # The mean spans at most this time, which holds many spells.
LONG_PAUSE_S = 300.0  # A pause of this length separates two spells.
SPELL_FACTOR = 1.1  # The load is in a spell while it exceeds its mean by this factor.
EARLIER_SPELLS = 0.8  # The size of the earlier spells fades to this share with each new one.
FREE_SPELLS = 2.0  # This many spells may be chance. Trust is complete two spells later.
SMALL_SPELL = 0.05  # A spell that draws more than this charge is a flight. Trust is gone at twice as much.
ALIKE_FACTOR = 1.5  # A spell up to this many times the earlier ones is like them. Trust is gone at twice that.


class DutyCycleState(State):
    """The mean demand over spells and pauses, and the size of the spells. An energy is a demand times seconds."""

    mean: float
    span_s: float  # the time that this mean spans
    pause_s: float  # the time since the newest spell
    spells: float  # the number that have ended
    energy: float  # of the newest spell
    peak: float  # its largest demand
    earlier_energy: float  # the same two for the largest of the recent spells
    earlier_peak: float


@portable
def track_duty_cycle(duty: DutyCycleState, demand: float, seconds: float) -> None:
    """Add some time at this demand."""
    duty.span_s = min(duty.span_s, DUTY_S) + seconds
    duty.mean += seconds / duty.span_s * (demand - duty.mean)
    if demand <= SPELL_FACTOR * duty.mean:
        duty.pause_s = min(duty.pause_s + seconds, LONG_PAUSE_S)
        return
    if duty.pause_s >= LONG_PAUSE_S:
        duty.spells = min(duty.spells + 1, 2 * FREE_SPELLS)
        duty.earlier_energy = max(EARLIER_SPELLS * duty.earlier_energy, duty.energy)
        duty.earlier_peak = max(EARLIER_SPELLS * duty.earlier_peak, duty.peak)
        duty.energy = duty.peak = 0.0
    duty.pause_s = 0.0
    duty.energy += demand * seconds
    duty.peak = max(duty.peak, demand)


@portable
def with_pauses(duty: DutyCycleState, model: ModelConstants, working_demand: float, energy: float) -> float:
    """Return the mean demand while this energy is drawn, given the demand that is forecast without long pauses.

    The next spell may begin at once, so its energy is drawn without any pause.
    """
    if duty.spells <= FREE_SPELLS or energy <= duty.earlier_energy or duty.mean >= working_demand:
        return working_demand
    novelty = max(duty.energy / (duty.earlier_energy + TINY), duty.peak / (duty.earlier_peak + TINY))
    trust = (duty.spells - FREE_SPELLS) / FREE_SPELLS * clamp(2 - novelty / ALIKE_FACTOR, 0.0, 1.0)
    trust *= clamp(2 - duty.earlier_energy / (3600 * SMALL_SPELL * model.nominal_v), 0.0, 1.0)
    later_demand = max(working_demand + trust * (duty.mean - working_demand), model.least_demand)
    return float(energy / (duty.earlier_energy / working_demand + (energy - duty.earlier_energy) / later_demand))
