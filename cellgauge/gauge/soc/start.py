"""The filter's start: the prior of every state, and the SoC from the grid search."""

from typing import NamedTuple

from cellgauge._portable import local_array, portable, set_zero
from cellgauge.features.row import FeatureRow
from cellgauge.gauge.model_constants import ModelConstants, NoiseConstants
from cellgauge.gauge.soc.cell import Conditions, error_std, ocv_at, parts_at, terminal_v
from cellgauge.gauge.soc.drive import drive_of, earlier_load_std_c
from cellgauge.gauge.soc.search import SEARCH_STEPS, SocPosterior
from cellgauge.gauge.soc.states import (
    BIAS_V,
    GAIN,
    LEARNED_BIAS,
    LEARNED_ERROR,
    OFFSET,
    POLAR,
    RC_SLOW,
    RC_SLOWEST,
    SERIES,
    SOC,
    STATES,
    STRETCH,
    VOLTAGE_ERROR,
    EkfState,
)
from cellgauge.model.cell import FAST, FASTEST, SLOW, SLOWEST

START_STD = 0.3  # A SoC that could be anything has this standard deviation.
SLOWEST_LOAD_STD = 0.7  # The slowest pair averages over more of the past, so it has this share of the slow pair's std.
SLOW_PAIRS_LINK = 0.4  # Both pairs carried the same load, so their covariance is this share of the slow one's variance.
LIKELY_FULL = 0.2  # From this chance of a full pack on, the filter starts from the search's own posterior.


class InitialStates(NamedTuple):
    """The starting values of the states that a pack's earlier flights can tell."""

    series: float
    polar: float
    bias_v: float
    gain: float
    explained_share: float  # of the variances of the bias and the gain, which those flights have removed


@portable
def no_initial_states() -> InitialStates:
    """Return the initial states of a pack of which nothing is known."""
    return InitialStates(0.0, 0.0, 0.0, 0.0, 0.0)


@portable
def reset_ekf(
    ekf: EkfState,
    model: ModelConstants,
    noise: NoiseConstants,
    row: FeatureRow,
    conditions: Conditions,
    initial: InitialStates,
) -> None:
    """Set every state and the covariance to their priors. The SoC is left for `start_from_search` to set."""
    x = ekf.x
    p = ekf.p
    set_zero(ekf)
    x[SERIES] = initial.series
    x[POLAR] = initial.polar
    x[BIAS_V] = initial.bias_v
    x[GAIN] = initial.gain

    p[SOC, SOC] = START_STD**2
    p[OFFSET, OFFSET] = noise.current_offset_c**2
    p[GAIN, GAIN] = (1 - initial.explained_share) * noise.current_gain**2
    p[STRETCH, STRETCH] = noise.curve_stretch**2
    p[BIAS_V, BIAS_V] = (1 - initial.explained_share) * noise.voltage_offset_v**2
    p[SERIES, SERIES] = noise.series_resistance**2
    p[POLAR, POLAR] = noise.polarisation**2
    p[SERIES, POLAR] = p[POLAR, SERIES] = noise.resistance_link * noise.series_resistance * noise.polarisation
    load_variance = earlier_load_std_c(model, noise, conditions) ** 2
    p[RC_SLOW, RC_SLOW] = load_variance
    p[RC_SLOWEST, RC_SLOWEST] = SLOWEST_LOAD_STD**2 * load_variance
    p[RC_SLOW, RC_SLOWEST] = p[RC_SLOWEST, RC_SLOW] = SLOW_PAIRS_LINK * load_variance
    p[VOLTAGE_ERROR, VOLTAGE_ERROR] = 1.0
    p[LEARNED_ERROR, LEARNED_ERROR] = 1.0
    p[LEARNED_BIAS, LEARNED_BIAS] = 1.0

    # The quicker a pair is, the more of the present current it carries, and the less of the guessed earlier load.
    earlier_load_c = (1 - conditions.rest_weight) * noise.start_share * model.load_c
    ekf.rc_current_c[FASTEST] = row.current
    ekf.rc_current_c[FAST] = (row.current + earlier_load_c) / 2
    ekf.rc_current_c[SLOW] = ekf.rc_current_c[SLOWEST] = earlier_load_c
    ekf.rc_unknown_share[SLOW] = ekf.rc_unknown_share[SLOWEST] = 1 - conditions.rest_weight
    ekf.started = True


@portable
def start_full(
    ekf: EkfState,
    model: ModelConstants,
    noise: NoiseConstants,
    row: FeatureRow,
    conditions: Conditions,
    posterior: SocPosterior,
) -> None:
    """Calibrate the voltage sensor against a pack that is probably full.

    The voltage's residual goes to the two states that describe the voltage's error. If the pack is emptier after all,
    those errors are smaller by as much. The covariance records that link, so the same voltage is not counted twice.
    """
    x = ekf.x
    p = ekf.p
    parts = parts_at(model, posterior.soc, conditions.coldness)
    expected_v = terminal_v(parts, drive_of(ekf, model, noise, row, conditions))
    low_soc = posterior.soc - posterior.std - 1 / SEARCH_STEPS
    rise_v = ocv_at(model, 1.0, conditions.coldness) - ocv_at(model, max(low_soc, 0.0), conditions.coldness)
    slope_v = rise_v / (1 - low_soc)
    error_v = noise.voltage_lasting * error_std(model.voltage_errors, posterior.soc, conditions)
    variance = p[BIAS_V, BIAS_V] + error_v**2 + ((expected_v - parts.ocv) * noise.polarisation) ** 2

    gain = local_array(STATES)
    gain[BIAS_V] = p[BIAS_V, BIAS_V] / variance
    gain[VOLTAGE_ERROR] = error_v / variance
    residual_v = row.voltage - expected_v - x[BIAS_V]
    p[SOC, SOC] = posterior.std**2
    for j in range(1, STATES):
        x[j] += gain[j] * residual_v
        p[SOC, j] = p[j, SOC] = -slope_v * gain[j] * posterior.std**2
        for k in range(1, j + 1):
            p[j, k] = p[k, j] = p[j, k] + gain[j] * gain[k] * ((slope_v * posterior.std) ** 2 - variance)


@portable
def start_from_search(
    ekf: EkfState,
    model: ModelConstants,
    noise: NoiseConstants,
    row: FeatureRow,
    conditions: Conditions,
    posterior: SocPosterior,
) -> None:
    """Initialise the SoC from the grid search. The filter must just have been reset."""
    ekf.x[SOC] = posterior.soc
    if not model.is_trained and posterior.full_chance > LIKELY_FULL:
        start_full(ekf, model, noise, row, conditions, posterior)
