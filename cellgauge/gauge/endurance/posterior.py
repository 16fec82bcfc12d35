"""The posterior of the charge that is left before the cut-off, given the rate of the knee.

    p(left) ~ prior(left) likelihood(rate | left)

A pack's capacity ratio is the charge that it delivers, over what the cell model says it should. The prior is Student's
t with two degrees of freedom, and a scale for each side. Its tails are heavy, so a pack may fail far earlier than any
before it, and it can be inverted in closed form, so a few bins resolve even a narrow one.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Record, new_record, record_type
from cellgauge._portable import portable
from cellgauge.gauge.numerics import clamp
from cellgauge.model.ending import Ending

LEFT_BINS = 28
LEFT_EDGE_COUNT = LEFT_BINS + 1
LEFT_EDGES = np.concatenate([[0], np.geomspace(0.002, 2.0, LEFT_BINS)])  # of the rated capacity; finest near the end
RISK = 0.05  # the pack lasts the safe time 19 times in 20
RATE_DEGREES = 15.0  # of the likelihood, Student's t too; `fill_posterior` has its power built in
LEAST_RATE_SHARE = 0.3  # of the plateau's: a voltage that is flatter still, or rising, says no more
RARE_RATIO = 0.4  # a pack with a lower capacity ratio would have been retired, so the prior's tail thins there
LEAST_MASS = 1e-30  # keeps the quantiles defined

KNEE_LAW = record_type(
    "plateau",  # the rate far from the cut-off
    "rate_scatter",  # of its logarithm
    log_rates=LEFT_BINS,  # that is expected with each bin's charge left
)


class Prior(NamedTuple):
    """Of the charge left."""

    median: float
    low_scale: float
    high_scale: float


class Evidence(NamedTuple):
    depth: float
    deliverable: float
    scale: float  # of the error of those two
    rate: float
    rate_std: float  # 0 while the knee has not been tracked


def knee_law_of(ending: Ending) -> Record:
    middles = (LEFT_EDGES[1:] + LEFT_EDGES[:-1]) / 2
    log_rates = np.log(ending.plateau + ending.knee * middles**-ending.power)
    return new_record(KNEE_LAW, plateau=ending.plateau, rate_scatter=ending.scatter, log_rates=log_rates)


@portable
def prior_of(evidence: Evidence, capacity_ratio: float, weak_scale: float, strong_scale: float) -> Prior:
    return Prior(
        median=capacity_ratio * evidence.deliverable - evidence.depth,
        low_scale=np.sqrt((weak_scale * evidence.deliverable) ** 2 + evidence.scale**2),
        high_scale=np.sqrt((strong_scale * evidence.deliverable) ** 2 + evidence.scale**2),
    )


@portable
def prior_cdf(prior: Prior, left: float) -> float:
    """Less 1 once the pack is past its median, which spares float32 the tail."""
    away = left - prior.median
    scale = prior.low_scale if away < 0 else prior.high_scale
    root = np.sqrt(2 * scale**2 + away**2)
    tail = scale**2 / (root * (root + abs(away)))
    return float(tail if away < 0 else (1.0 if prior.median > 0 else 0.0) - tail)


@portable
def prior_quantile(prior: Prior, share: float) -> float:
    """The inverse of `prior_cdf`."""
    below = share if prior.median > 0 else 1 + share
    above = 1 - share if prior.median > 0 else -share
    scale = prior.low_scale if below < above else prior.high_scale
    return float(prior.median + scale * (below - above) / np.sqrt(max(2 * below * above, LEAST_MASS)))


@portable
def fill_posterior(cdf: Floats, weights: Floats, law: Record, prior: Prior, evidence: Evidence) -> float:
    """Fills in the prior's `cdf` at each edge, and the posterior's weight in each bin. Returns their sum."""
    rate = max(evidence.rate, LEAST_RATE_SHARE * law.plateau)
    variance = law.rate_scatter**2 + (evidence.rate_std / max(rate, law.plateau)) ** 2
    log_rate, precision = np.log(rate), 1 / (RATE_DEGREES * variance) if evidence.rate_std > 0 else 0.0
    for k in range(LEFT_EDGE_COUNT):
        cdf[k] = prior_cdf(prior, LEFT_EDGES[k])
    total, rare = 0.0, (RARE_RATIO * evidence.deliverable) ** 4
    for k in range(LEFT_BINS):
        tail = 1 / (1 + precision * (log_rate - law.log_rates[k]) ** 2)
        held = (evidence.depth + LEFT_EDGES[k + 1]) ** 4
        weights[k] = max(cdf[k + 1] - cdf[k], 0.0) * held / (held + rare) * tail**8 + LEAST_MASS
        total += weights[k]
    return total


@portable
def posterior_quantile(cdf: Floats, weights: Floats, prior: Prior, weight: float) -> float:
    """The charge left, below which the posterior has this much weight."""
    k = 0
    while k < LEFT_BINS - 1 and weight > weights[k]:
        weight -= weights[k]
        k += 1
    share = cdf[k] + min(weight / weights[k], 1.0) * (cdf[k + 1] - cdf[k])
    return clamp(prior_quantile(prior, share), LEFT_EDGES[k], LEFT_EDGES[k + 1])
