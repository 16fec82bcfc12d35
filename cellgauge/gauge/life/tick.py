"""One tick of the life filter, and the estimates that it gives."""

from typing import NamedTuple

import numpy as np

from cellgauge._portable import portable, portable_kernel, set_zero
from cellgauge.features.row import FeatureRow
from cellgauge.gauge.kalman import OUTLIER_VARIANCES, update
from cellgauge.gauge.life.anchors import IDLE_C, anchor_at_empty, anchor_at_full, follow_plunge
from cellgauge.gauge.life.capacity_prior import loosen_shortfall, restrain_excess
from cellgauge.gauge.life.charger import follow_charger, is_being_charged, time_to_full_s
from cellgauge.gauge.life.prediction import count_tick, predict_life, window_charge
from cellgauge.gauge.life.relocation import LINEAR_STD, give_up_count, is_unusual_gap, restart_soc, settle_gap
from cellgauge.gauge.life.states import (
    COUNT_SCALE,
    LIFE_SOC,
    OFFSET_C,
    RESISTANCE,
    LifeState,
    constrain_life,
    set_life_soc,
)
from cellgauge.gauge.life.updates import (
    compare_window,
    independent_share,
    predicted_variance,
    update_by_learned_soc,
    update_by_rest,
)
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.gauge.numerics import SURE_STDS, clamp, is_measured
from cellgauge.gauge.pack import PackSettings
from cellgauge.gauge.soc.cell import conditions_of, error_std
from cellgauge.gauge.soc.updates import EXCESS_WIDENING, Learned

WINDOW_S = 19.5  # The filter takes a reading about every twenty seconds.
# The *surprise* is a running mean of the voltage's innovations, in standard deviations and with their sign.
SURPRISE_GAIN = 0.15  # Each window has this weight in the surprise, so that no single one can overturn the count.
MOST_SURPRISE = 8.0  # One window counts as at most this many standard deviations.
SOUND_SURPRISE = 1.0  # Below this surprise, the voltage bears the count out.
IMPOSSIBLE_SURPRISE = 3.0  # From this surprise on, the count is taken to be impossible.

# A pack comes into service between these two ages, or between these two gains of SoC in one charge.
SERVICE_FROM_S = 12 * 3600.0
SERVICE_BY_S = 20 * 3600.0
SERVICE_FROM_REFILL = 0.02
SERVICE_BY_REFILL = 0.06
RELAXED_S = 600.0  # A voltage that still rises so long after a load, and against the count, shows an unseen charge.

# The stated deviation is the filter's own times this scale, with these further parts.
BAND_SCALE = 1.2
BAND_FLOOR = 0.008
MOST_FILLING_SOC = 0.98  # A pack whose charger has yet to reach its voltage is not full, whatever the count says.
DOUBTED_STD = 0.08  # A count that has just proved impossible may have a cause that is still at work.
SOH_FLOOR = 0.015  # No count can tell the capacity from the gain of its own sensor.
# The capacity is uncertain by this times the share of the curve that recent cycles have not crossed.
UNSPANNED_STD = 0.35


class LifeAnswer(NamedTuple):
    """What the life filter says of the pack."""

    soc: float
    soc_std: float
    soh: float
    soh_std: float


@portable
def follow_service(life: LifeState, gained: float) -> None:
    """Bring the pack into service as it is charged, or as the hours pass.

    `gained` is how much fuller the pack became in the newest window: by the count while it is on charge, and otherwise
    by the voltage's correction.
    """
    window = life.window
    is_loaded = window.current_c / window.ticks - life.x[OFFSET_C] > IDLE_C
    life.rest_s = 0.0 if is_loaded else min(life.rest_s + window.seconds, 2 * RELAXED_S)
    if is_being_charged(life.charger) or (life.rest_s > RELAXED_S and life.count_doubt > 0.5):
        life.refilled = max(life.refilled + gained, 0.0)
    else:
        life.refilled = 0.0
    life.is_charged_in_place = life.is_charged_in_place or is_refilling(life)
    by_charge = (life.refilled - SERVICE_FROM_REFILL) / (SERVICE_BY_REFILL - SERVICE_FROM_REFILL)
    by_age = (life.age_s - SERVICE_FROM_S) / (SERVICE_BY_S - SERVICE_FROM_S)
    life.service_weight = clamp(max(by_charge, by_age), life.service_weight, 1.0)


@portable
def close_window(life: LifeState, model: ModelConstants, row: FeatureRow, learned: Learned) -> None:
    """Predict the covariance over the window, correct the states by its readings, and start the next window."""
    window = life.window
    if window.ticks == 0 or window.seconds <= 0:
        return
    conditions = conditions_of(model, row)
    counted_soc = life.x[LIFE_SOC]
    predict_life(life, model)
    comparison = compare_window(life, model, conditions)
    stds = comparison.innovation_v / np.sqrt(comparison.noise_variance + predicted_variance(life, LIFE_SOC))
    life.newest_stds = stds
    life.surprise += SURPRISE_GAIN * (clamp(stds, -MOST_SURPRISE, MOST_SURPRISE) - life.surprise)
    if abs(life.surprise) > IMPOSSIBLE_SURPRISE:
        give_up_count(life, model, conditions, comparison)
    else:
        # The weight of an outlier falls with the fourth power of its size, so a wilder one moves the states less. If
        # outliers persist, the surprise shows that the count is at fault.
        noise_variance = comparison.noise_variance * max(stds**2 / IMPOSSIBLE_SURPRISE**2, 1.0) ** 2
        update(life, comparison.innovation_v, noise_variance / independent_share(life), OUTLIER_VARIANCES)
    if model.has_learned and is_measured(learned.soc):
        reading = clamp(learned.soc, 0.0, 1.0)
        error = error_std(model.learned_errors, reading, conditions) * (1 + EXCESS_WIDENING * learned.excess) ** 2
        update_by_learned_soc(life, reading, error)
    if row.voltage < model.full_v:  # A full pack may be held there by a trickle.
        update_by_rest(life)
    restrain_excess(life)
    loosen_shortfall(life)
    constrain_life(life)

    follow_service(life, -window_charge(life) if is_being_charged(life.charger) else life.x[LIFE_SOC] - counted_soc)
    life.last_current_c = window.current_c / window.ticks
    set_zero(window)


@portable
def cross_gap(life: LifeState, model: ModelConstants, row: FeatureRow) -> None:
    """Count the charge that was probably drawn in a gap. If the count cannot bridge it, search for the SoC."""
    posterior = settle_gap(life, model, row, conditions_of(model, row))
    before_soc = life.x[LIFE_SOC]
    count_tick(life, model, row)
    # However uncertain a load is, it cannot have left the pack fuller.
    is_fuller = posterior.soc - SURE_STDS * posterior.std > max(before_soc, life.x[LIFE_SOC]) + LINEAR_STD
    is_unseen = posterior.unseen_chance > 0.5 or is_fuller
    if is_unseen:
        life.unseen_soc = posterior.soc - life.x[LIFE_SOC]
    if is_unseen or row.gap_std > LINEAR_STD:
        predict_life(life, model)
        restart_soc(life, posterior)
        set_zero(life.window)


@portable_kernel
def life_tick(life: LifeState, model: ModelConstants, pack: PackSettings, row: FeatureRow, learned: Learned) -> None:
    """Run one tick. After a gap, the row is left holding the charge that was probably drawn in it."""
    is_unusual = is_unusual_gap(life, row)
    life.seen_s = model.tick_s if is_unusual else row.step_s
    # If nothing at all was counted in a gap, the sensor was off, and so its offset added nothing either.
    life.measured_s = 0.0 if row.gap_std > 0 and row.used == 0 else row.step_s
    life.unseen_soc = 0.0
    life.age_s = min(life.age_s + life.seen_s, SERVICE_BY_S)
    is_full = follow_charger(life.charger, model, row, life.x[OFFSET_C], life.seen_s)
    is_empty = follow_plunge(life, model, pack, row)
    if is_full or is_empty or row.gap_std > 0:
        close_window(life, model, row, learned)
    if is_full:
        anchor_at_full(life)
    elif is_empty:
        anchor_at_empty(life)

    if is_unusual:
        cross_gap(life, model, row)
    else:
        count_tick(life, model, row)
    life.last_step_s = max(row.step_s, model.tick_s)
    if life.window.seconds > WINDOW_S or row.gap_std > 0:
        close_window(life, model, row, learned)


@portable
def distrust_count(life: LifeState, soc: float, soc_std: float) -> None:
    """Take this SoC in place of the count, because the current has been found to be wrong."""
    set_life_soc(life, soc, soc_std)
    life.count_doubt = 1.0


@portable
def is_refilling(life: LifeState) -> bool:
    """Return whether the pack has been gaining charge for long enough to be sure of it, seen or unseen."""
    return bool(life.refilled > SERVICE_BY_REFILL)


@portable
def life_estimate(life: LifeState, model: ModelConstants) -> LifeAnswer:
    """Return the SoC and the health, with the standard deviations to state for them.

    Every cycle shows the same misfit of the curve, so a capacity that rests on a part of the curve never becomes sure,
    however many cycles repeat it. That floor is never above the deviation with which the filter started, which is
    small if the pack's memory knew the capacity.
    """
    variance = BAND_SCALE**2 * max(life.p[LIFE_SOC, LIFE_SOC], 0.0) + BAND_FLOOR**2
    soh = 1 / life.x[COUNT_SCALE]
    unspanned_std = UNSPANNED_STD * clamp(1 - (life.highest_soc - life.lowest_soc), 0.0, 1.0)
    least_std = min(unspanned_std + SOH_FLOOR, life.first_relative_std)
    relative_std = max(soh * np.sqrt(max(life.p[COUNT_SCALE, COUNT_SCALE], 0.0)), least_std)
    # The charger notes `top_v` only once the voltage is near its limit.
    is_below_limit = is_being_charged(life.charger) and life.charger.top_v == 0
    soc = clamp(life.x[LIFE_SOC], 0.0, MOST_FILLING_SOC if is_below_limit else 1.0)
    variance += (model.unanchored_std * life.unanchored) ** 2 + (DOUBTED_STD * life.count_doubt) ** 2
    variance += ((1 - soc) * (least_std - min(least_std, SOH_FLOOR))) ** 2
    return LifeAnswer(
        soc=soc,
        soc_std=np.sqrt(variance),
        soh=soh,
        soh_std=soh * relative_std,
    )


@portable
def full_s_of(life: LifeState, model: ModelConstants) -> float:
    """Return the time until the charger stops. The pack must be on charge."""
    missing = max(1 - life.x[LIFE_SOC], 0.0) / life.x[COUNT_SCALE]
    return time_to_full_s(life.charger, missing, model.taper_halving_s * life.x[RESISTANCE])
