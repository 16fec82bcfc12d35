"""Finds the SoC again when the count cannot be relied on: after a gap, or when the voltage keeps contradicting it.

Nothing was measured in a gap, so three hypotheses compete: the load went on, the device was off, or anything else
happened, such as a charge. Bayes' rule weighs them by the voltage, on a grid over the whole curve. A count that would
have emptied the pack, or overfilled it, thereby rules itself out.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._portable import portable
from cellgauge.features.gate import DROPOUT_STEPS
from cellgauge.features.row import FeatureRow
from cellgauge.gauge.life.states import (
    COUNT_SCALE,
    HYSTERESIS_V,
    LIFE_SOC,
    MOST_OFFSET_C,
    OFFSET_C,
    RESISTANCE,
    SENSOR_BIAS_V,
    LifeState,
    set_life_soc,
)
from cellgauge.gauge.life.updates import Comparison, curve_shift_at, own_curve_v, predicted_variance
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.gauge.numerics import TAIL_DEGREES, TINY, clamp
from cellgauge.gauge.soc.cell import Conditions, part_at
from cellgauge.model.cell import KNOTS, OCV, SOC_KNOTS

# A load probably goes on through a gap that is much shorter than this. In a much longer one, the chance is a half if
# the load is the same on both sides, and small if it is not.
BRIEF_GAP_S = 1800.0
UNSEEN_CHANCE = 0.02  # This is the prior chance that something unseen has changed the SoC in a gap.
SLEEP_STD_C = 0.0002  # A pack whose device is off may lose this much.
GRID_STD = 0.025  # The grid cannot resolve a smaller deviation.
GAP_STD_V = 0.02  # The voltage after a gap may be this far off, beside the sag's error.
GAP_SAG_STD = 0.5  # Nobody knows for how long the present load has been on, so this share of its sag is uncertain.
LINEAR_STD = 0.12  # A SoC that is less certain than this spans too much of the curve for a Kalman update.
RESTART_WIDENING = 2.0  # The same voltage is taken again as a reading, so the search's own deviation is widened.


class GapHypothesis(NamedTuple):
    """A prior of the SoC, which is Student's t."""

    chance: float
    soc: float
    std: float


class GapPosterior(NamedTuple):
    """The posterior of the SoC, and the chances of two of the three hypotheses."""

    soc: float
    std: float
    loaded_chance: float  # that the load went on
    unseen_chance: float  # that something unseen happened


@portable
def density(deviation: float, variance: float) -> float:
    """Return a density much like that of Student's t with TAIL_DEGREES. Its whole exponent spares a device `pow`."""
    return float(0.4 * (variance / (variance + deviation**2 / TAIL_DEGREES)) ** 4 / np.sqrt(variance))


@portable
def search_life_soc(
    life: LifeState,
    model: ModelConstants,
    coldness: float,
    open_circuit_v: float,
    variance: float,
    loaded: GapHypothesis,
    asleep: GapHypothesis,
) -> GapPosterior:
    """Return the posterior of the SoC, given an open-circuit voltage with this variance."""
    total = TINY
    loaded_total = 0.0
    unseen_total = 0.0
    first_moment = 0.0
    second_moment = 0.0
    low_v = part_at(model, 0, coldness, OCV)
    for knot in range(KNOTS - 1):
        high_v = part_at(model, knot + 1, coldness, OCV)
        width = SOC_KNOTS[knot + 1] - SOC_KNOTS[knot]
        soc = SOC_KNOTS[knot] + width / 2
        residual_v = open_circuit_v - (low_v + high_v) / 2 - own_curve_v(life, soc)
        likelihood = width * density(residual_v, variance + ((high_v - low_v) / 2) ** 2)
        # The curve's error blurs the SoC here. Added to the voltage, it would let the steep end explain any reading.
        blur_variance = GRID_STD**2 + curve_shift_at(soc) ** 2
        loaded_weight = likelihood * loaded.chance * density(soc - loaded.soc, loaded.std**2 + blur_variance)
        asleep_weight = likelihood * asleep.chance * density(soc - asleep.soc, asleep.std**2 + blur_variance)
        weight = loaded_weight + asleep_weight + likelihood * UNSEEN_CHANCE
        total += weight
        loaded_total += loaded_weight
        unseen_total += likelihood * UNSEEN_CHANCE
        first_moment += weight * soc
        second_moment += weight * (soc**2 + width**2 / 12)
        low_v = high_v
    mean = first_moment / total
    return GapPosterior(
        mean, np.sqrt(max(second_moment / total - mean**2, 0.0)), loaded_total / total, unseen_total / total
    )


@portable
def is_unusual_gap(life: LifeState, row: FeatureRow) -> bool:
    """Return whether this tick ends a gap that is not just a slow logger's usual step."""
    return bool(row.gap_std > 0 and row.step_s > DROPOUT_STEPS * life.last_step_s)


@portable
def settle_gap(life: LifeState, model: ModelConstants, row: FeatureRow, conditions: Conditions) -> GapPosterior:
    """Weigh the hypotheses of the gap that this row ends, and return the posterior of the SoC.

    The row's charge and `life.measured_s` are scaled by the chance that the load went on, and the row's `gap_std` is
    widened by the doubt about that.
    """
    x = life.x
    hours = row.step_s / 3600
    drawn = row.used - x[OFFSET_C] * life.measured_s / 3600
    variance = max(life.p[LIFE_SOC, LIFE_SOC], 0.0)
    brief = 1 / (1 + (row.step_s / BRIEF_GAP_S) ** 2)
    steady = drawn**2 / (drawn**2 + row.gap_std**2)
    loaded_prior = brief + (1 - brief) * steady / 2
    loaded = GapHypothesis(loaded_prior, x[LIFE_SOC] - drawn * x[COUNT_SCALE], np.sqrt(variance + row.gap_std**2))
    asleep = GapHypothesis(1 - loaded_prior, x[LIFE_SOC], np.sqrt(variance + (SLEEP_STD_C * hours) ** 2))

    resistance = conditions.resistance_factor * x[RESISTANCE] * (model.series_v + model.polar_v / 2)
    sag_v = resistance * (row.current - x[OFFSET_C])
    open_circuit_v = row.voltage + sag_v - x[SENSOR_BIAS_V] - x[HYSTERESIS_V] * life.hysteresis
    # The load before the gap may not have relaxed, and a voltage is never surer than the curve is.
    unrelaxed_v = resistance * life.diffusion_c * BRIEF_GAP_S / (BRIEF_GAP_S + row.step_s)
    variance_v = GAP_STD_V**2 + (GAP_SAG_STD * sag_v) ** 2 + unrelaxed_v**2
    posterior = search_life_soc(life, model, conditions.coldness, open_circuit_v, variance_v, loaded, asleep)

    # If something unseen has happened, the voltage cannot tell whether the load went on, so the prior chance stands.
    share = (
        posterior.loaded_chance / max(1 - posterior.unseen_chance, TINY)
        if posterior.unseen_chance < 0.5
        else loaded_prior
    )
    # No load can have drawn more than the pack held, and no charger can have overfilled it.
    held = clamp(x[LIFE_SOC], 0.0, 1.0)
    possible = (held if drawn > 0 else 1 - held) / x[COUNT_SCALE]
    share = min(share, possible / (abs(drawn) + TINY))
    row.used *= share
    life.measured_s *= share
    # This is the deviation of a charge that was either drawn or not, plus what a sleeping pack loses.
    row.gap_std = np.sqrt(share * (row.gap_std**2 + (1 - share) * drawn**2) + (SLEEP_STD_C * hours) ** 2)
    return posterior


@portable
def restart_soc(life: LifeState, posterior: GapPosterior) -> None:
    """Start the SoC again from the posterior of a search."""
    set_life_soc(life, posterior.soc, RESTART_WIDENING * posterior.std)
    life.surprise = 0.0


@portable
def give_up_count(life: LifeState, model: ModelConstants, conditions: Conditions, comparison: Comparison) -> None:
    """Take the SoC from the voltage alone, because the count has proved impossible, and go on doubting the count.

    The cause may be a far larger offset than was thought, so that state is freed too.
    """
    none = GapHypothesis(0.0, 0.0, 1.0)
    variance = comparison.noise_variance + predicted_variance(life, RESISTANCE)
    posterior = search_life_soc(life, model, conditions.coldness, comparison.open_circuit_v, variance, none, none)
    lost = posterior.soc - life.x[LIFE_SOC]
    life.p[OFFSET_C, OFFSET_C] += min(3600 * abs(lost) / life.trusted_s, MOST_OFFSET_C) ** 2
    life.count_doubt = 1.0
    life.trusted_s = 0.0
    restart_soc(life, posterior)
