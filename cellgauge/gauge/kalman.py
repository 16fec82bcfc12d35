"""What any Kalman filter does with its record: the states `x`, their covariance `p`, and the `carry` of the first."""

from cellgauge._arrays import Floats, Record
from cellgauge._portable import local_array_like, portable
from cellgauge.gauge.numerics import TINY, compensated_sum

OUTLIER_VARIANCES = 16.0  # four standard deviations
ANY_VARIANCES = 1e12  # for a filter that must follow any innovation


@portable
def add_to_first(state: Record, step: float) -> None:
    """The first state sums many small steps."""
    state.x[0], state.carry = compensated_sum(state.x[0], state.carry, step)


@portable
def update(state: Record, h: Floats, innovation: float, variance: float, most_variances: float) -> None:
    """x += K y and P -= K h P, with K = P h' / (h P h' + variance).

    An innovation beyond `most_variances` is taken as noisier.
    """
    x, p, ph = state.x, state.p, local_array_like(state.x)
    for b in range(len(x)):
        weight = h[b]
        if weight != 0:  # most readings depend on few states
            for a in range(len(x)):
                ph[a] += p[b, a] * weight
    for a in range(len(x)):
        variance += h[a] * ph[a]
    inverse = 1 / max(variance, innovation**2 / most_variances + TINY)
    for a in range(len(x)):
        gain = ph[a] * inverse
        if a == 0:
            add_to_first(state, gain * innovation)
        else:
            x[a] += gain * innovation
        for b in range(a, len(x)):  # P stays symmetric
            p[a, b] = p[b, a] = p[a, b] - gain * ph[b]


@portable
def decay(state: Record, index: int, kept: float, steady_variance: float) -> None:
    """One state keeps this share of itself, and its variance tends to `steady_variance`."""
    p = state.p
    state.x[index] *= kept
    for b in range(len(p)):
        p[index, b] = p[b, index] = p[index, b] * kept
    p[index, index] = p[index, index] * kept + steady_variance * (1 - kept) * (1 + kept)
