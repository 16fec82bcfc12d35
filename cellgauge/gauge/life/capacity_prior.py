"""Gives the capacity a skewed prior, which a Kalman filter cannot hold by itself.

Packs often hold much less than their label says, but seldom much more. The filter starts from a Gaussian prior, and two
corrections then reshape it. One cuts its upper tail short, and the other gives it a long lower tail.
"""

from cellgauge._portable import portable
from cellgauge.gauge.kalman import NO_OUTLIER_LIMIT, clear_jacobian, update
from cellgauge.gauge.life.states import COUNT_SCALE, LIFE_STATES, LifeState
from cellgauge.gauge.numerics import TINY

EXCESS_SOH_STD = 0.1  # Any excess over the stated capacity has this standard deviation.
SHORTFALL_DEGREES = 2.0  # The lower tail is that of Student's t with this many degrees of freedom.
MOST_REMOVED_SHARE = 0.5  # One window takes away at most this share of all that is known of the capacity.


@portable
def restrain_excess(life: LifeState) -> None:
    """Pull the capacity back toward the stated one, if it has risen above that.

    A curve that is flatter than the model's looks like a large capacity on every cycle, so this prior too is applied
    anew as the charge moves. Only the two ends of the curve tell enough to overcome it.
    """
    stated_soh = life.stated_soh
    innovation = 1 / stated_soh - life.x[COUNT_SCALE]
    if innovation > 0:
        clear_jacobian(life)
        life.h[COUNT_SCALE] = 1.0
        update(life, innovation, (EXCESS_SOH_STD / stated_soh) ** 2 / (life.window.moved + TINY), NO_OUTLIER_LIMIT)


@portable
def loosen_shortfall(life: LifeState) -> None:
    """Take back some of the prior's information, as the capacity falls further below the one at the start.

    Student's t acts as a Gaussian whose variance grows with the square of the deviation. The prior was in effect a
    reading of COUNT_SCALE, so a part of it is undone by the same reading with a negative variance.
    """
    x = life.x
    p = life.p
    h = life.h
    shortfall = max(x[COUNT_SCALE] - life.first_scale, 0.0)
    variance = (life.first_relative_std * life.first_scale) ** 2 + shortfall**2 / SHORTFALL_DEGREES
    removed = min(1 / life.prior_variance - 1 / variance, MOST_REMOVED_SHARE / (p[COUNT_SCALE, COUNT_SCALE] + TINY))
    if removed <= 0:
        return
    life.prior_variance /= 1 - removed * life.prior_variance
    gain = removed / (1 - removed * p[COUNT_SCALE, COUNT_SCALE])
    for j in range(LIFE_STATES):
        h[j] = p[COUNT_SCALE, j]
        x[j] += gain * h[j] * shortfall
    for j in range(LIFE_STATES):
        for k in range(j + 1):
            p[j, k] = p[k, j] = p[j, k] + gain * h[j] * h[k]
