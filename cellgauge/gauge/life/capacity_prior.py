"""Gives the capacity a skewed prior, which a Kalman filter cannot hold by itself.

Packs often hold much less than their label says, but seldom much more. The filter starts from a Gaussian prior, and two
corrections then reshape it. One cuts its upper tail short, and the other gives it a long lower tail.

The state COUNT_SCALE is 1 / SoH. It therefore rises as the capacity falls, and the capacity's ceiling is its floor.
"""

from cellgauge._portable import portable
from cellgauge.gauge.life.states import COUNT_SCALE, LIFE_SOC, LIFE_STATES, LifeState
from cellgauge.gauge.numerics import TINY
from cellgauge.gauge.rows import add_outer_product

SHORTFALL_DEGREES = 2.0  # The lower tail is that of Student's t with this many degrees of freedom.
MOST_REMOVED_SHARE = 0.5  # One window takes away at most this share of all that is known of the capacity.


@portable
def restrain_excess(life: LifeState) -> None:
    """Hold the capacity under its ceiling, and move the other states as far as they are correlated with it.

    A curve that lies above the model's looks like a large capacity, and would make the SoC far too hopeful. So the
    voltage cannot lift the ceiling. Only counted charge does, at an anchor or when a pack goes on past empty.
    """
    x = life.x
    p = life.p
    if x[LIFE_SOC] < 0:
        life.least_scale /= 1 + max(life.window.used, 0.0)
    step = max(life.least_scale - x[COUNT_SCALE], 0.0) / (p[COUNT_SCALE, COUNT_SCALE] + TINY)
    for k in range(LIFE_STATES):
        x[k] += step * p[COUNT_SCALE, k]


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
    add_outer_product(p, gain, h)
