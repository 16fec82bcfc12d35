"""The charge that is left before the cut-off: what was expected of this pack, weighed by what its knee shows.

    p(left) ~ prior(left) likelihood(rate | left)

The prior is Student's t with two degrees of freedom, and a scale for each side. Its tails are heavy, so a pack may
fail far earlier than any before it, and it can be inverted in closed form, so a few bins resolve even a narrow one.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Record, new_record, record_type
from cellgauge._jit import twin
from cellgauge.gauge.cell import clamp
from cellgauge.model.ending import Ending

LEFT_BINS = 28
LEFT_EDGES = np.concatenate([[0], np.geomspace(0.002, 2.0, LEFT_BINS)])  # of the rated capacity; finest near the end
RISK = 0.05  # the pack lasts the safe time 19 times in 20
RATE_DEGREES = 15.0  # of the likelihood, Student's t too; `weigh` has its power built in
LEAST_RATE_SHARE = 0.3  # of the plateau's: a voltage that is flatter still, or rising, says no more
RARE_STRENGTH = 0.4  # a pack that holds less than this would have been retired, so the prior's tail thins there
LEAST_MASS = 1e-30  # keeps the quantiles defined

BELIEF = record_type(below=LEFT_BINS + 1, weights=LEFT_BINS)  # `share_below` of each edge, and each bin's posterior
LAW = record_type("plateau", "rate_scatter", log_rates=LEFT_BINS)


class Prior(NamedTuple):
    """Of the charge left."""

    median: float
    low_scale: float
    high_scale: float


class Evidence(NamedTuple):
    depth: float
    reach: float
    doubt: float  # of those two
    rate: float
    rate_std: float  # 0 while the knee has not been watched


def law_record(ending: Ending) -> Record:
    middles = (LEFT_EDGES[1:] + LEFT_EDGES[:-1]) / 2
    log_rates = np.log(ending.plateau + ending.knee * middles**-ending.power)
    return new_record(LAW, plateau=ending.plateau, rate_scatter=ending.scatter, log_rates=log_rates)


@twin
def prior_of(seen: Evidence, strength: float, weak_scale: float, strong_scale: float) -> Prior:
    return Prior(
        median=strength * seen.reach - seen.depth,
        low_scale=np.sqrt((weak_scale * seen.reach) ** 2 + seen.doubt**2),
        high_scale=np.sqrt((strong_scale * seen.reach) ** 2 + seen.doubt**2),
    )


@twin
def share_below(prior: Prior, left: float) -> float:
    """The prior's distribution function; less 1 once the pack is past its median, which spares float32 the tail."""
    away = left - prior.median
    scale = prior.low_scale if away < 0 else prior.high_scale
    root = np.sqrt(2 * scale**2 + away**2)
    tail = scale**2 / (root * (root + abs(away)))
    return float(tail if away < 0 else (1.0 if prior.median > 0 else 0.0) - tail)


@twin
def left_at(prior: Prior, share: float) -> float:
    """The inverse of `share_below`."""
    below, above = (share, 1 - share) if prior.median > 0 else (1 + share, -share)
    scale = prior.low_scale if below < above else prior.high_scale
    return float(prior.median + scale * (below - above) / np.sqrt(max(2 * below * above, LEAST_MASS)))


@twin
def weigh(belief: Record, law: Record, prior: Prior, seen: Evidence) -> float:
    """Fills the belief, and returns its total weight."""
    rate = max(seen.rate, LEAST_RATE_SHARE * law.plateau)
    variance = law.rate_scatter**2 + (seen.rate_std / max(rate, law.plateau)) ** 2
    log_rate, sharpness = np.log(rate), 1 / (RATE_DEGREES * variance) if seen.rate_std > 0 else 0.0
    for k in range(LEFT_BINS + 1):
        belief.below[k] = share_below(prior, LEFT_EDGES[k])
    total, rare = 0.0, (RARE_STRENGTH * seen.reach) ** 4
    for k in range(LEFT_BINS):
        tail, held = 1 / (1 + sharpness * (log_rate - law.log_rates[k]) ** 2), (seen.depth + LEFT_EDGES[k + 1]) ** 4
        mass = max(belief.below[k + 1] - belief.below[k], 0.0)
        belief.weights[k] = mass * held / (held + rare) * tail**8 + LEAST_MASS
        total += belief.weights[k]
    return total


@twin
def quantile(belief: Record, prior: Prior, weight: float) -> float:
    """The charge left, below which the belief has this much weight."""
    k = 0
    while k < LEFT_BINS - 1 and weight > belief.weights[k]:
        weight, k = weight - belief.weights[k], k + 1
    share = belief.below[k] + min(weight / belief.weights[k], 1.0) * (belief.below[k + 1] - belief.below[k])
    return clamp(left_at(prior, share), LEFT_EDGES[k], LEFT_EDGES[k + 1])
