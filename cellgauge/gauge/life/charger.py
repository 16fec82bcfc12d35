"""Recognises a charge and its end, and forecasts the time until the pack is full.

A charger first holds its current, and then its voltage. In the second phase, the *taper*, the current dies away. A
taper that has run its course means a full pack, whatever the count says.

A real taper slows down as it goes, so no single time constant describes it. The gauge therefore learns how long this
charger and pack take for each *halving* of the current, and the current at which the charger stops.
"""

from typing import Annotated

import numpy as np

from cellgauge._arrays import Floats
from cellgauge._portable import portable
from cellgauge._state import State
from cellgauge.features.row import OVER_4S, OVER_16S, FeatureRow
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.gauge.numerics import clamp, table_index

LEAST_CHARGE_C = 0.007  # A smaller current cannot be told from a sensor's offset.
BRAKING_S = 30.0  # A negative current that lasts longer is a charger's.
HELD_V = 0.015  # A charger holds its voltage to within this.
HELD_SHARE = 0.9  # The taper has begun once the current has fallen to this share of its peak.
TAPERED_SHARE = 0.5  # It has run its course once the current is below both this share of its peak and TAPERED_C.
TAPERED_C = 0.15
USUAL_END_C = 0.05  # Most chargers stop at this current.

HALVINGS = 9  # The taper is learned over this many halvings, from FASTEST_TAPER_C down to below LEAST_CHARGE_C.
FASTEST_TAPER_C = 2.0
LOG_2 = float(np.log(2))
PRIOR_HALVINGS = 0.05  # The model's own time for a halving counts as much as this share of a measured halving.
EARLIER_CHARGES = 0.5  # Earlier charges keep this weight when a new one ends.
MEAN_SHARE = 0.72  # The mean current of a halving is this share of its first.


class ChargerState(State):
    """What is known of the present charge, and what earlier charges have taught."""

    charging_s: float  # for how long the current has been a charging one
    current_c: float  # the size of the newest charging current
    top_v: float  # the highest voltage of this charge, once it is near the limit
    top_c: float  # the largest current near that limit
    halved: float  # the number of halvings from FASTEST_TAPER_C down to the taper's least current; 0 before the taper
    end_c: float  # the current at which the charger stops, or 0 until one has
    is_tapered: bool
    taper_s: Annotated[Floats, HALVINGS]  # the time that tapers have spent within each halving
    taper_halvings: Annotated[Floats, HALVINGS]  # how often they have passed through it


@portable
def is_being_charged(charger: ChargerState) -> bool:
    """Return whether the current has been negative for longer than regenerative braking lasts."""
    return bool(charger.charging_s > BRAKING_S)


@portable
def halvings_to(current_c: float) -> float:
    """Return the number of halvings from FASTEST_TAPER_C down to a charging current."""
    return float(max(np.log(FASTEST_TAPER_C / max(current_c, LEAST_CHARGE_C)) / LOG_2, 0.0))


@portable
def learn_taper(charger: ChargerState, seconds: float) -> None:
    """Note that the taper has taken this much longer to reach the newest current."""
    halved = max(halvings_to(charger.current_c), charger.halved)
    if charger.halved > 0:
        k = table_index((halved + charger.halved) / 2, HALVINGS - 1)
        charger.taper_s[k] += seconds
        charger.taper_halvings[k] += halved - charger.halved
    charger.halved = halved


@portable
def end_charge(charger: ChargerState) -> bool:
    """Finish the charge, and return whether it has filled the pack."""
    is_full = charger.is_tapered
    if is_full:
        charger.end_c = charger.current_c
        for k in range(HALVINGS):
            charger.taper_s[k] *= EARLIER_CHARGES
            charger.taper_halvings[k] *= EARLIER_CHARGES
    charger.charging_s = charger.top_v = charger.top_c = charger.halved = 0.0
    charger.is_tapered = False
    return is_full


@portable
def follow_charger(
    charger: ChargerState, model: ModelConstants, row: FeatureRow, offset_c: float, seen_s: float
) -> bool:
    """Follow one tick, whose readings stand for `seen_s`. Return whether a charge has just ended with a full pack."""
    mean_c = offset_c - row.currents[OVER_16S]
    mean_v = row.voltages[OVER_16S]
    is_charging = offset_c - row.currents[OVER_4S] > LEAST_CHARGE_C
    is_held = mean_v > max(model.full_v, charger.top_v - HELD_V) and charger.top_c > 2 * LEAST_CHARGE_C
    if is_held and is_being_charged(charger) and abs(mean_c) < min(TAPERED_SHARE * charger.top_c, TAPERED_C):
        charger.is_tapered = True
    if not is_charging:
        return charger.charging_s > 0 and end_charge(charger)

    charger.charging_s = min(charger.charging_s + seen_s, 2 * BRAKING_S)
    # A slow log's last step is filled in, halfway to no current, and must not count as the taper's.
    if row.bridged_s == 0 and (is_held or not charger.is_tapered):
        charger.current_c = max(mean_c, LEAST_CHARGE_C)
    if mean_v > model.full_v:
        charger.top_v = max(charger.top_v, mean_v)
        charger.top_c = max(charger.top_c, mean_c)
    if is_held and mean_c < HELD_SHARE * charger.top_c:
        learn_taper(charger, seen_s)
    elif not is_held and mean_v < model.full_v:  # The source has weakened, or a load has taken its current.
        charger.is_tapered = False
        charger.top_v = charger.top_c = charger.halved = 0.0
    return False


@portable
def time_to_full_s(charger: ChargerState, missing: float, usual_halving_s: float) -> float:
    """Return the time for which the present charge will go on, if the pack lacks the charge `missing`.

    The taper takes its learned time from the present current down to the charger's last. Before the taper, the
    present current must first supply whatever the taper will not.
    """
    first = max(halvings_to(charger.current_c), charger.halved)
    last = halvings_to(charger.end_c if charger.end_c > 0 else USUAL_END_C)
    taper_s = 0.0
    taper_charge = 0.0
    halving_s = usual_halving_s
    upper_c = FASTEST_TAPER_C
    for k in range(HALVINGS):
        # A halving that no taper has reached is expected to be like the one before it.
        halving_s = (charger.taper_s[k] + PRIOR_HALVINGS * halving_s) / (charger.taper_halvings[k] + PRIOR_HALVINGS)
        seconds = halving_s * (clamp(last - k, 0.0, 1.0) - clamp(first - k, 0.0, 1.0))
        taper_s += max(seconds, 0.0)
        taper_charge += max(seconds, 0.0) * min(MEAN_SHARE * upper_c, charger.current_c) / 3600
        upper_c /= 2
    if charger.halved > 0:
        return taper_s
    if missing < taper_charge:  # The taper is about to begin, or is shorter than was thought.
        return taper_s * float(np.sqrt(max(missing, 0.0) / taper_charge))
    return taper_s + 3600 * (missing - taper_charge) / max(charger.current_c, LEAST_CHARGE_C)
