"""Fits how the user's packs give out, by the likelihood of the gauge's posteriors along each discharge.

One that ran out tells the charge that was left at every moment. One that landed sound tells only that more was left
than it went on to draw. Few run out, so each number is pulled towards its default.
"""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
import scipy.optimize

from cellgauge._arrays import Floats, Record, Records, record_type
from cellgauge._jit import helper, vector_kernel
from cellgauge._portable import local_array
from cellgauge.analysis.discharges import Discharge
from cellgauge.gauge.answers import Trace
from cellgauge.gauge.endurance.posterior import (
    LEFT_BINS,
    LEFT_EDGE_COUNT,
    LEFT_EDGES,
    Evidence,
    Prior,
    fill_posterior,
    knee_law_of,
    prior_cdf,
    prior_of,
)
from cellgauge.model.ending import Ending

MOMENT = record_type(*Evidence._fields, "left", "weight", ran_out=bool)
_MOMENTS = 60  # of each discharge
_EVIDENCE = 2.0  # they are correlated, and tell about two things: where it ended, and how
_TIMING_SHARE, _TIMING = 0.1, 0.003  # a cut-off within this of a prediction counts as foreseen
_LEAST_CHANCE = 1e-6  # one inexplicable log must not rule the fit
# How far each logarithm may be from its default's, as a standard deviation.
_PULLS = Ending(strength=0.2, weak_scale=1.5, strong_scale=1.5, plateau=0.5, knee=0.7, power=0.15, scatter=0.3)
_LEAST_SCALE = 0.008  # the next pack differs from the training packs, however alike those are
_SOUND_PER_CUTOFF = 30.0  # one pack in twenty may be weak, so it takes many sound flights to narrow that prior
_UNPROVEN = 0.05  # the median pack is no stronger than this beyond the deepest flight
_MOST_STEPS, _FURTHEST = 60, 8.0


def moments_of(trace: Trace, discharge: Discharge) -> Records:
    """Evenly in charge. Their weights add up to 1."""
    drawn = np.maximum.accumulate(discharge.left[0] - discharge.left)
    ticks = np.searchsorted(drawn, (np.arange(_MOMENTS) + 0.5) / _MOMENTS * drawn[-1])
    moments = np.zeros(_MOMENTS, MOMENT)
    for name in Evidence._fields:
        moments[name] = trace.answers[name][discharge.ticks][ticks]
    moments["left"], moments["weight"], moments["ran_out"] = discharge.left[ticks], 1 / _MOMENTS, discharge.ran_out
    return moments


@helper
def _weight_between(cdf: Floats, weights: Floats, prior: Prior, low: float, high: float) -> float:
    below_low, below_high, total = prior_cdf(prior, max(low, 0.0)), prior_cdf(prior, high), 0.0
    for k in range(LEFT_BINS):
        first, last = max(cdf[k], below_low), min(cdf[k + 1], below_high)
        if last > first:
            total += weights[k] * (last - first) / (cdf[k + 1] - cdf[k])
    return total


@vector_kernel
def _negative_log_likelihood(moments: Records, law: Record, strength: float, weak: float, strong: float) -> float:
    total, cdf, weights = 0.0, local_array(LEFT_EDGE_COUNT), local_array(LEFT_BINS)
    for it in moments:
        evidence = Evidence(it.depth, it.deliverable, it.scale, it.rate, it.rate_std)
        prior, slack = prior_of(evidence, strength, weak, strong), _TIMING_SHARE * it.left + _TIMING
        whole = fill_posterior(cdf, weights, law, prior, evidence)
        low, high = (it.left - slack, it.left + slack) if it.ran_out else (it.left, LEFT_EDGES[-1])
        total -= it.weight * np.log(_weight_between(cdf, weights, prior, low, high) / whole + _LEAST_CHANCE)
    return total


def negative_log_likelihood(moments: Records, ending: Ending) -> float:
    scales = (ending.strength, ending.weak_scale, min(ending.weak_scale, ending.strong_scale))
    return _negative_log_likelihood(moments, knee_law_of(ending), *scales)


def fit_ending(discharges: Sequence[Records], start: Ending) -> Ending:
    """Without a single cut-off the logs say nothing of the knee, and only the packs' strength is fitted."""
    if not discharges:
        return start
    moments, origin, pulls = np.concatenate(discharges), np.array(astuple(start)), np.array(astuple(_PULLS))
    if not moments["ran_out"].any():
        pulls = pulls * [name in ("strength", "weak_scale") for name in vars(start)]
    cutoffs = sum(found["ran_out"][0] for found in discharges)
    least_weak = max(start.weak_scale / (1 + cutoffs + (len(discharges) - cutoffs) / _SOUND_PER_CUTOFF), _LEAST_SCALE)
    strengths = [(it["depth"][-1] + it["left"][-1]) / max(it["deliverable"][-1], _UNPROVEN) for it in discharges]
    most_strength = float(max(max(strengths) + _UNPROVEN, start.strength))

    def ending_at(point: Floats) -> Ending:
        strength, weak, strong, *law = (origin * np.exp(pulls * point)).tolist()
        return Ending(min(strength, most_strength), max(weak, float(least_weak)), max(strong, _LEAST_SCALE), *law)

    def loss(point: Floats) -> float:
        return _EVIDENCE * negative_log_likelihood(moments, ending_at(point)) + float(point @ point) / 2

    # Packs that all give out early are either the usual ones with a wide spread, or weak ones with a narrow one.
    measured = np.zeros(len(origin))
    measured[0] = np.log(max(np.median(strengths), _UNPROVEN) / start.strength) / _PULLS.strength
    bounds, options = [(-_FURTHEST, _FURTHEST)] * len(origin), {"maxiter": _MOST_STEPS}
    fits = [
        scipy.optimize.minimize(loss, point, method="L-BFGS-B", bounds=bounds, options=options)
        for point in (0 * origin, measured)
    ]
    return ending_at(min(fits, key=lambda fit: fit.fun).x)
