"""The steps that the gauge's four Kalman filters share.

The four are the SoC filter (`soc`), the life filter (`life`), the voltage observer (`faults.voltage_observer`) and the
knee filter (`endurance.knee`). Each takes one scalar reading at a time, so no matrix is ever inverted.
"""

from typing import Protocol

import numpy as np

from cellgauge._arrays import Floats
from cellgauge._portable import portable, work_array
from cellgauge._state import SymmetricFloats, WorkFloats
from cellgauge.gauge.numerics import TINY, compensated_sum
from cellgauge.gauge.rows import add_outer_product, add_product, add_row_to_first, scale_row_and_column

OUTLIER_VARIANCES = 16.0  # An innovation beyond four standard deviations is an outlier.
NO_OUTLIER_LIMIT = 1e12  # A filter that must follow any innovation uses this limit instead.


class FilterState(Protocol):
    """The fields that the record of every Kalman filter has."""

    x: Floats  # the states
    p: SymmetricFloats  # their covariance
    h: Floats  # the Jacobian of the reading that is being taken: its derivative with respect to each state
    ph: WorkFloats  # room for P h', which `update` works out
    carry: float  # the rounding error in the first state, which sums many small steps


@portable
def add_to_first_state(state: FilterState, step: float) -> None:
    """Add a step to the first state, by a compensated sum. In each filter, that state sums many small steps."""
    state.x[0], state.carry = compensated_sum(state.x[0], state.carry, step)


@portable
def couple_first_state(state: FilterState, one: int, per_one: float, other: int, per_other: float) -> None:
    """Predict the covariance, as P <- F P F', over a step in which the first state depends on two others.

    F is the identity, but for F[0, one] = per_one and F[0, other] = per_other.
    """
    add_row_to_first(state.p, one, per_one)
    add_row_to_first(state.p, other, per_other)


@portable
def clear_jacobian(state: FilterState) -> None:
    """Set `h` to zero, so that a reading needs to fill in only the states on which it depends."""
    for k in range(len(state.h)):
        state.h[k] = 0.0


@portable
def update(state: FilterState, innovation: float, noise_variance: float, outlier_variances: float) -> None:
    """Correct the states by one reading, whose Jacobian the caller has put in `state.h`.

    The innovation y is the reading less its prediction, and R is the variance of the reading's white noise.

        S = max(h P h' + R, y^2 / outlier_variances)
        K = P h' / S
        x <- x + K y
        P <- P - K h P

    The limit on S treats an outlier as a noisier reading, so that it cannot move the states far.
    """
    x = state.x
    p = state.p
    h = state.h
    ph = work_array(state.ph, x)
    add_product(ph, p, h)
    variance = noise_variance
    for k in range(len(x)):
        variance += h[k] * ph[k]
    per_std = 1 / np.sqrt(max(variance, innovation**2 / outlier_variances + TINY))

    # Once P h' is divided by sqrt(S), K h P is its product with itself. That keeps P symmetric to the last bit.
    for k in range(len(x)):
        ph[k] *= per_std
    step = innovation * per_std
    add_to_first_state(state, ph[0] * step)
    for k in range(1, len(x)):
        x[k] += ph[k] * step
    add_outer_product(p, -1.0, ph)


@portable
def decay(state: FilterState, index: int, retention: float, steady_variance: float) -> None:
    """Predict one state as a first-order Gauss-Markov process, whose variance tends to `steady_variance`.

    The state keeps the share `retention` of itself, and gains a noise of variance steady_variance (1 - retention^2).
    """
    p = state.p
    state.x[index] *= retention
    scale_row_and_column(p, index, retention)
    p[index, index] = p[index, index] * retention + steady_variance * (1 - retention) * (1 + retention)
