"""What one pack's earlier flights taught, and how a flight adds to it.

The pack's strength is tracked like a Kalman state, from flight to flight. A flight that showed its knee measures it.
One that landed sound only cuts off the belief from below.
"""

from dataclasses import fields

import numpy as np

from cellgauge._arrays import Record, record_type
from cellgauge._jit import kernel, twin
from cellgauge.gauge.belief import RISK, Prior, left_at, share_below
from cellgauge.gauge.cell import clamp
from cellgauge.gauge.filter import LEAST_GAIN, LEAST_POLAR, LEAST_SERIES, MOST_GAIN, MOST_RESISTANCE
from cellgauge.model.memory import MIXED_SURPRISES, PackMemory

TRACKED = record_type("mean", "std")
MEMORY = record_type(
    "flights",
    "cutoffs",
    "scatter",  # of the strength, from one flight to the next
    "odd_strength",  # of a recent flight that did not fit, or 0
    "surprises",  # a fading count of such flights
    "proven",  # the most strength that a recent flight has used
    "reach",  # of the cell model on the newest flight that fitted
    strength=TRACKED,
    series=TRACKED,
    polar=TRACKED,
    bias_v=TRACKED,
    gain=TRACKED,
)
# What the gauge believed at the deepest point of a flight. `reach` is 0 until there is one.
FINDING = record_type("strength", "at_least", "left", "reach", "depth", "depth_std", is_spent=bool)
STORED = record_type(*(field.name for field in fields(PackMemory)))

RISK_SCALES = (1 - 2 * RISK) / (2 * RISK * (1 - RISK)) ** 0.5  # from the prior's median to its safe quantile
SCATTER_SHARE = 0.5  # of the differences between flights of all packs, this much lies within one pack
LEAST_SCATTER = 0.005  # a current sensor repeats itself no better
SCATTER_GAIN = 0.3  # a few flights' memory
TYPICAL_CHANGE = 2.0  # between two flights, in scatters
AGEING = 0.007  # of the strength, from one logged flight to the next
LEAST_FLIGHT = 0.1  # of the rated capacity: less teaches nothing
MEASURED_LEFT, RAN_OUT_LEFT = 0.05, 0.01  # a flight that ends this near the cut-off has shown its knee, or reached it
STRONGER_SHARE = 0.5  # of the scale below the median, that above it: packs surprise downwards
MOST_CUT_OFF = 0.999  # of the belief; keeps the rest invertible
DEPTH_SHARE = 0.5  # of the depth's doubt is new with each flight; the rest repeats, and cancels
WEAKER_GAIN = 0.9  # a pack that ran out sooner than expected is believed at once
ODD_STRENGTH, ODD_SCALES = 0.12, 3.0  # a flight that is further off than both is odd, and waits for a second like it
ODD_RESISTANCE = 0.6  # in the logarithm: beyond what the weather does to a pack without a temperature sensor
SURPRISE_KEPT = 0.85  # so that two surprises within six flights pass `MIXED_SURPRISES`
SLOW_GAIN = 0.5  # of the resistances, the offset and the gain
START_DOUBT, START_DOUBT_V, START_DOUBT_GAIN = 0.15, 0.01, 0.03  # of those, after one flight


@twin
def is_mixed(memory: Record) -> bool:
    return bool(memory.surprises > MIXED_SURPRISES)


@twin
def usual_scale(memory: Record) -> float:
    return float(np.sqrt(memory.strength.std**2 + memory.scatter**2))


@twin
def strength_of(memory: Record) -> float:
    """The median for the next flight. Where packs are mixed, it may be the weaker one's turn."""
    is_weaker = is_mixed(memory) and 0 < memory.odd_strength < memory.strength.mean
    return float(memory.odd_strength if is_weaker else memory.strength.mean)


@twin
def weak_scale_of(memory: Record) -> float:
    """Of the next flight's strength, below its median. It covers an odd, weak flight until that is disproved."""
    shortfall = strength_of(memory) - memory.odd_strength if memory.odd_strength > 0 else 0.0
    return max(usual_scale(memory), shortfall / RISK_SCALES)


@kernel
def forget(memory: Record, model: Record) -> None:
    """Of a pack that has never flown, only what the model believes of all packs is known."""
    memory.flights = memory.cutoffs = memory.odd_strength = memory.surprises = memory.proven = 0.0
    memory.strength.mean, memory.strength.std = model.strength, np.sqrt(1 - SCATTER_SHARE**2) * model.weak_scale
    memory.scatter, memory.reach = SCATTER_SHARE * model.weak_scale, model.soh
    memory.series.mean = memory.polar.mean = memory.bias_v.mean = memory.gain.mean = 0.0
    memory.series.std = memory.polar.std = START_DOUBT
    memory.bias_v.std, memory.gain.std = START_DOUBT_V, START_DOUBT_GAIN


@twin
def strength_shown(memory: Record, found: Record) -> tuple[float, float]:
    """The strength on this flight, and the share of the doubt about it that is still open."""
    if found.left < MEASURED_LEFT:
        return found.strength, 0.0
    scale = usual_scale(memory)
    prior = Prior(memory.strength.mean, scale, STRONGER_SHARE * scale)
    below = min(share_below(prior, found.at_least), MOST_CUT_OFF)
    median = min(left_at(prior, below + (1 - below) / 2), max(found.strength, prior.median))
    return median, min(max(median - left_at(prior, below + (1 - below) * RISK), 0.0) / (RISK_SCALES * scale), 1.0)


@twin
def take_odd_flight(memory: Record, strength: float, limit: float) -> bool:
    """Returns whether it is a surprise: a second one alike is the pack's new strength."""
    if memory.odd_strength > 0 and abs(strength - memory.odd_strength) < limit and not is_mixed(memory):
        memory.strength.mean, memory.odd_strength = strength, 0.0
        return False
    memory.odd_strength = strength
    return True


@twin
def learn_strength(memory: Record, found: Record) -> bool:
    """Returns whether the flight was a surprise."""
    strength, (shown, still_open) = memory.strength, strength_shown(memory, found)
    change, limit = shown - strength.mean, max(ODD_STRENGTH, ODD_SCALES * usual_scale(memory))
    # A pack's first cut-off is no oddity, unless the pack has gone much deeper before.
    is_first_cutoff = memory.cutoffs == 0 and found.left < RAN_OUT_LEFT and change < 0
    if memory.proven - shown > ODD_STRENGTH if is_first_cutoff else memory.flights > 0 and abs(change) > limit:
        return take_odd_flight(memory, shown, limit)
    variance = strength.std**2 + (AGEING**2 if memory.flights > 0 else 0.0)
    gain = variance / (variance + memory.scatter**2 + (DEPTH_SHARE * found.depth_std) ** 2)
    strength.std = np.sqrt(variance * (1 - gain * (1 - still_open**2)))
    if found.left < RAN_OUT_LEFT and change < 0:
        gain = 1.0 if is_first_cutoff else max(gain, WEAKER_GAIN)
    strength.mean += gain * change
    if found.left < MEASURED_LEFT and memory.cutoffs > 0:
        memory.scatter = max(
            memory.scatter + SCATTER_GAIN * (abs(change) / TYPICAL_CHANGE - memory.scatter), LEAST_SCATTER
        )
    if not is_mixed(memory) and (found.left < MEASURED_LEFT or found.at_least > memory.odd_strength):
        memory.odd_strength = 0.0
    return False


@twin
def learn_slowly(tracked: Record, value: float, flights: float) -> None:
    change = value - tracked.mean
    if flights > 0:
        tracked.std = np.sqrt(tracked.std**2 + SCATTER_GAIN * (change**2 - tracked.std**2))
    tracked.mean += (SLOW_GAIN if flights > 0 else 1.0) * change


@kernel
def learn_flight(memory: Record, found: Record, depth: Record) -> None:
    if depth.drawn < LEAST_FLIGHT or found.reach <= 0:
        return
    resistance = np.log((2 + depth.series + depth.polar) / (2 + memory.series.mean + memory.polar.mean))
    is_odd = memory.flights > 0 and abs(resistance) > ODD_RESISTANCE
    surprised = learn_strength(memory, found) or is_odd
    if not is_odd or memory.surprises >= 1:
        learn_slowly(memory.series, depth.series, memory.flights)
        learn_slowly(memory.polar, depth.polar, memory.flights)
        learn_slowly(memory.bias_v, depth.bias_v, memory.flights)
        learn_slowly(memory.gain, depth.gain, memory.flights)
    memory.surprises = SURPRISE_KEPT * memory.surprises + surprised
    memory.flights, memory.cutoffs = memory.flights + 1, memory.cutoffs + (found.left < RAN_OUT_LEFT)
    memory.reach = memory.reach if surprised else found.reach
    memory.proven = max(found.depth / found.reach, memory.proven - AGEING)


@kernel
def to_stored(stored: Record, memory: Record, model: Record) -> None:
    """In the pack's own units, which outlive a model."""
    ampere_hours = memory.reach * model.capacity_ah
    stored.cells, stored.capacity_ah = model.cells, model.capacity_ah
    stored.flights, stored.cutoffs, stored.surprises = memory.flights, memory.cutoffs, memory.surprises
    stored.usable_ah, stored.usable_std_ah = memory.strength.mean * ampere_hours, memory.strength.std * ampere_hours
    stored.scatter_ah, stored.odd_ah = memory.scatter * ampere_hours, memory.odd_strength * ampere_hours
    stored.proven_ah, stored.reach = memory.proven * ampere_hours, memory.reach / model.soh
    stored.series_ohm = (1 + memory.series.mean) * model.series_ohm
    stored.series_std_ohm = memory.series.std * model.series_ohm
    stored.polar_ohm = (1 + memory.polar.mean) * model.polar_ohm
    stored.polar_std_ohm = memory.polar.std * model.polar_ohm
    stored.offset_v, stored.offset_std_v = memory.bias_v.mean * model.cells, memory.bias_v.std * model.cells
    stored.held_ah = model.capacity_ah * model.soh / (1 + memory.gain.mean)
    stored.held_std_ah = memory.gain.std * stored.held_ah


@kernel
def from_stored(memory: Record, stored: Record, model: Record) -> None:
    memory.reach = stored.reach * model.soh
    ampere_hours = memory.reach * model.capacity_ah
    memory.flights, memory.cutoffs, memory.surprises = stored.flights, stored.cutoffs, stored.surprises
    memory.strength.mean, memory.strength.std = stored.usable_ah / ampere_hours, stored.usable_std_ah / ampere_hours
    memory.scatter, memory.odd_strength = stored.scatter_ah / ampere_hours, stored.odd_ah / ampere_hours
    memory.proven = stored.proven_ah / ampere_hours
    memory.series.mean = clamp(stored.series_ohm / model.series_ohm - 1, LEAST_SERIES, MOST_RESISTANCE)
    memory.polar.mean = clamp(stored.polar_ohm / model.polar_ohm - 1, LEAST_POLAR, MOST_RESISTANCE)
    memory.series.std = stored.series_std_ohm / model.series_ohm
    memory.polar.std = stored.polar_std_ohm / model.polar_ohm
    memory.bias_v.mean, memory.bias_v.std = stored.offset_v / model.cells, stored.offset_std_v / model.cells
    memory.gain.mean = clamp(model.capacity_ah * model.soh / stored.held_ah - 1, LEAST_GAIN, MOST_GAIN)
    memory.gain.std = stored.held_std_ah / stored.held_ah
