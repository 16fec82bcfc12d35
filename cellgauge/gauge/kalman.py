"""The filter's state, and the two things that any Kalman filter does with one."""

from cellgauge._arrays import Record, record_type
from cellgauge._jit import indices, twin
from cellgauge.model.cell import RC_PAIRS

STATES = 12
(
    SOC,
    OFFSET,  # of the current sensor, in C
    GAIN,  # error of the sensor's gain and the capacity together
    STRETCH,  # of the OCV curve along the charge drawn
    BIAS_V,  # of the voltage
    SERIES,  # excess of the series resistance over the model's, as a share
    POLAR,  # likewise of the other resistances
    RC_SLOW,  # errors of the two slow RC currents, left by the unknown load before switch-on
    RC_SLOWEST,
    ERROR_V,  # the lasting error of the voltage reading, in its standard deviations
    ERROR_L,  # likewise of the learned reading
    BIAS_L,  # and its permanent one
) = indices(STATES)

FILTER = record_type(
    "strain",  # how far the learned reading has lately lain from the SoC, in standard deviations
    "idle",  # from 0 to 1: how far the SoC rests on hours of rest and charge, which no training log held
    "age_s",  # since the filter started
    "muted_s",  # for how much longer the features hold what the learned model must not see
    "surprise",  # minus the log likelihood of the voltages since the start, by which chemistries are told apart
    started=bool,
    x=STATES,
    p=(STATES, STATES),
    h=STATES,  # the present reading's sensitivity to each state
    ph=STATES,
    rc_current_c=RC_PAIRS,
    rc_unknown=RC_PAIRS,  # the share of each that still stems from the time before switch-on
)
OUTLIER_VARIANCES = 16.0  # four standard deviations
ANY_VARIANCES = 1e12  # for a filter whose very job is to follow a surprise


@twin
def clear(state: Record) -> None:
    for a in range(len(state.x)):
        state.x[a] = 0.0
        for b in range(len(state.x)):
            state.p[a, b] = 0.0


@twin
def begin_reading(state: Record) -> None:
    for a in range(STATES):
        state.h[a] = 0.0


@twin
def update(state: Record, innovation: float, variance: float, most_variances: float) -> float:
    """x += K y and P -= K h P, with K = P h' / (h P h' + variance), for a filter of any size.

    An innovation beyond `most_variances` is taken as noisier, not as news. Returns its square, in variances.
    """
    for a in range(len(state.x)):
        total = 0.0
        for b in range(len(state.x)):
            total += state.p[a, b] * state.h[b]
        state.ph[a] = total
        variance += state.h[a] * total
    inverse = 1 / max(variance, innovation**2 / most_variances)
    for a in range(len(state.x)):
        gain = state.ph[a] * inverse
        state.x[a] += gain * innovation
        for b in range(len(state.x)):
            state.p[a, b] -= gain * state.ph[b]
    return innovation**2 * inverse


@twin
def decay(state: Record, index: int, kept: float, steady_variance: float) -> None:
    """One state keeps this share of itself, and its variance tends to `steady_variance`."""
    state.x[index] *= kept
    for b in range(len(state.x)):
        state.p[index, b] *= kept
    for b in range(len(state.x)):
        state.p[b, index] *= kept
    state.p[index, index] += steady_variance * (1 - kept * kept)
