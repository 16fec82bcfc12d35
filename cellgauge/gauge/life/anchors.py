"""The two moments at which the SoC is well known: the end of a tapered charge, and the cut-off.

The charge that was counted between two anchors measures the capacity, as in a capacity test. The count's error from
one full charge to the next measures the current sensor's offset.
"""

from cellgauge._portable import portable
from cellgauge.features.row import FeatureRow
from cellgauge.gauge.kalman import NO_OUTLIER_LIMIT, OUTLIER_VARIANCES, clear_jacobian, update
from cellgauge.gauge.life.states import COUNT_SCALE, LIFE_SOC, OFFSET_C, RESISTANCE, LifeState
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.gauge.pack import PackSettings
from cellgauge.gauge.soc.cell import conditions_of, parts_at, rested_soc

FULL_STD = 0.002  # A finished charge is this near to full, plus FULL_STD_PER_C times the charger's last current.
FULL_STD_PER_C = 0.03
IDLE_C = 0.05  # A larger current is a load.
NEAR_CUTOFF_V = 0.3  # A slow logger may miss so much of the last plunge.
EMPTY_SOC = 0.03  # A load that stops where even a new cell would have less than this left has emptied the pack.
DIP_CHARGE = 0.03  # If the pack still gives this much charge afterwards, the low voltage was only a dip.
EMPTY_STD = 0.003
STRANDED_STD = 0.1  # The SoC is uncertain by this share of the charge that extra resistance leaves undelivered.
LOAD_ENDED_SHARE = 0.25  # A load has ended once the current is below this share of it.


@portable
def take_anchor(life: LifeState, soc: float, std: float, outlier_variances: float) -> None:
    """Correct the states by a known SoC."""
    clear_jacobian(life)
    life.h[LIFE_SOC] = 1.0
    update(life, soc - life.x[LIFE_SOC], std**2, outlier_variances)
    life.least_scale = min(life.least_scale, life.x[COUNT_SCALE])
    life.unanchored = 0.0


@portable
def anchor_at_full(life: LifeState) -> None:
    """Take the pack as full, because a tapered charge has just ended.

    An error that is too large for the capacity or the offset to explain comes from charge that went unseen. The SoC's
    variance is then raised, so that the update corrects the SoC and hardly moves the other states.
    """
    error = 1 - life.x[LIFE_SOC]
    std = FULL_STD + FULL_STD_PER_C * life.charger.end_c
    if error**2 > OUTLIER_VARIANCES * (life.p[LIFE_SOC, LIFE_SOC] + std**2):
        life.p[LIFE_SOC, LIFE_SOC] += error**2
    take_anchor(life, 1.0, std, NO_OUTLIER_LIMIT)
    life.x[LIFE_SOC] = 1.0


@portable
def follow_plunge(life: LifeState, model: ModelConstants, pack: PackSettings, row: FeatureRow) -> bool:
    """Follow a load whose voltage nears the cut-off. Return whether that load has just ended with an empty pack.

    The SoC there is read from the steep end of the curve, after adding back the sag that a new cell would have under
    this load at this temperature. So a burst of throttle or a cold pack is not mistaken for an empty one. Charge that
    a worn pack's extra resistance leaves undelivered counts as lost capacity, as it does in a capacity test.
    """
    plunge = life.plunge
    current_c = row.current - life.x[OFFSET_C]
    if plunge.current_c > 0 and (current_c < LOAD_ENDED_SHARE * plunge.current_c or row.step_s != life.seen_s):
        plunge.current_c = 0.0
        plunge.soc -= plunge.drawn
        plunge.std += abs(plunge.drawn)
        return True
    if current_c > IDLE_C and row.voltage < pack.cutoff_v + NEAR_CUTOFF_V:
        conditions = conditions_of(model, row)
        parts = parts_at(model, EMPTY_SOC, conditions.coldness)
        resistance = parts.series + parts.fastest + parts.fast + parts.slow
        sag_v = conditions.resistance_factor * resistance * current_c
        soc = rested_soc(model, row.voltage + sag_v)
        if soc < EMPTY_SOC:
            stranded = rested_soc(model, row.voltage + life.x[RESISTANCE] * sag_v) - soc
            plunge.soc = soc
            plunge.std = EMPTY_STD + soc + STRANDED_STD * max(stranded, 0.0)
            plunge.current_c = current_c
            plunge.drawn = 0.0
    plunge.drawn += row.used
    if plunge.drawn > DIP_CHARGE:
        plunge.current_c = plunge.drawn = 0.0
    return False


@portable
def anchor_at_empty(life: LifeState) -> None:
    """Take the pack as empty, because a load has just ended at the cut-off.

    A pack that ran out much sooner than expected has lost capacity, and the filter is freed to learn that at once.
    """
    soc = life.plunge.soc
    p = life.p
    shortfall = life.x[LIFE_SOC] - soc
    if shortfall > 0 and shortfall**2 > OUTLIER_VARIANCES * (p[LIFE_SOC, LIFE_SOC] + life.plunge.std**2):
        growth = shortfall * life.x[COUNT_SCALE] * (1 - life.count_doubt)
        p[LIFE_SOC, LIFE_SOC] += shortfall**2
        p[COUNT_SCALE, COUNT_SCALE] += growth**2
        p[LIFE_SOC, COUNT_SCALE] = p[COUNT_SCALE, LIFE_SOC] = p[LIFE_SOC, COUNT_SCALE] - shortfall * growth
    take_anchor(life, soc, life.plunge.std, OUTLIER_VARIANCES)
