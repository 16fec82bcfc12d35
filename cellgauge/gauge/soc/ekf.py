"""The extended Kalman filter that fuses the counted charge, the cell's voltage and the learned SoC.

Each tick is a prediction (`prediction.py`), followed by one update for each reading (`updates.py`). The names in
capitals are the states, which `states.py` describes.

    predict      SOC <- SOC + OFFSET hours - counted (1 + GAIN)
                 The RC pairs relax, and the readings' correlated errors decay.
    voltage      = parts(SOC - (1 - SOC) STRETCH) . drive + BIAS_V + error_v voltage_lasting VOLTAGE_ERROR
    learned SoC  = SOC + learned_offset soc_per_offset OFFSET
                   + error (learned_lasting LEARNED_ERROR + learned_bias LEARNED_BIAS)
    resistance   = expected resistance (1 + SERIES), which only an untrained model reads

The drive is 1 for the OCV, -(1 + SERIES) (current - OFFSET) for the series resistance, and -(1 + POLAR) times the
current through each other part. The sizes error_v and error come from the model's error maps. They depend on the SoC,
the load, the temperature and the time since switch-on, and are fitted to the errors on held-out logs.

The errors of the voltage and of the learned SoC last for minutes, which is why they are states too. If they were taken
as white noise, the filter would become far too sure of itself.

The use of an EKF to fuse a drone battery's counted charge with a second estimate follows Piret et al. (2015), "Passive
and active tracking of electrochemical impedance of a drone battery", https://hal.science/hal-01244009.
"""

import numpy as np

from cellgauge._portable import portable, portable_kernel
from cellgauge.data.log import GAP_S
from cellgauge.features.gate import SETTLE_S
from cellgauge.features.row import FeatureRow
from cellgauge.gauge.model_constants import ModelConstants, NoiseConstants
from cellgauge.gauge.numerics import SURE_STDS
from cellgauge.gauge.pack import PackSettings
from cellgauge.gauge.soc.cell import Conditions, conditions_of, error_std, parts_at, rest_weight_at, terminal_v
from cellgauge.gauge.soc.drive import drive_of
from cellgauge.gauge.soc.prediction import MUTED_S, predict_ekf
from cellgauge.gauge.soc.search import SocPosterior, search_soc
from cellgauge.gauge.soc.start import START_STD, InitialStates, reset_ekf, start_from_search
from cellgauge.gauge.soc.states import BIAS_V, SOC, EkfState, excess_innovation, soc_on_curve
from cellgauge.gauge.soc.updates import Learned, update_ekf

(
    CONTINUED,  # The filter went on from the last tick.
    STARTED,  # The filter started, or started again on the same pack.
    SWAPPED,  # The filter started again on another pack.
) = range(3)
SWAP_FLOOR = 0.025  # A pack's own SoC may seem to move this much as it relaxes.
# A resting pack is also another one if it seems emptier by this much SoC, and its voltage is too low by this floor
# plus this many times the error map.
EMPTIER_SOC = 0.08
EMPTIER_V = 0.02
EMPTIER_ERRORS = 1.5
OBSERVED_STD = 0.1  # A SoC that comes from the voltage alone has this standard deviation.
IDLE_STD = 0.02  # Hours of rest and charge add this to the stated deviation.
INNOVATION_BAND = 0.04  # Each unit of excess innovation adds this to the stated deviation.


@portable
def is_other_pack(
    ekf: EkfState,
    model: ModelConstants,
    noise: NoiseConstants,
    row: FeatureRow,
    conditions: Conditions,
    posterior: SocPosterior,
) -> bool:
    """Return whether the voltage after a gap is that of another pack.

    A rested voltage that is only somewhat too low is enough, because to keep the old count would be the worse mistake.
    """
    soc = soc_on_curve(ekf)
    if (posterior.soc - soc) ** 2 > SURE_STDS**2 * (posterior.std**2 + SWAP_FLOOR**2):
        return True
    expected_v = terminal_v(parts_at(model, soc, conditions.coldness), drive_of(ekf, model, noise, row, conditions))
    margin_v = EMPTIER_ERRORS * error_std(model.voltage_errors, soc, conditions) + EMPTIER_V
    is_emptier = row.voltage < expected_v + ekf.x[BIAS_V] - margin_v and posterior.soc < soc - EMPTIER_SOC
    return bool(is_emptier and conditions.rest_weight > 0.5)


@portable_kernel
def ekf_tick(
    ekf: EkfState,
    model: ModelConstants,
    pack: PackSettings,
    noise: NoiseConstants,
    row: FeatureRow,
    learned: Learned,
    same_pack: InitialStates,
    other_pack: InitialStates,
    may_swap: bool,
) -> int:
    """Run one filter step. Return CONTINUED, STARTED or SWAPPED.

    If the filter has to start, it does so from `same_pack`, or from `other_pack` if the pack has been swapped. It
    tests for that after a gap, if `may_swap`.
    """
    conditions = conditions_of(model, row)
    is_gap = row.gap_std > 0
    # The features start again if their first samples had not settled, and so does the filter. A longer step than GAP_S
    # is only that of a slow logger.
    was_unsettled = is_gap and ekf.age_s <= SETTLE_S and row.step_s <= GAP_S
    if not ekf.started or was_unsettled:
        outcome = STARTED
        reset_ekf(ekf, model, noise, row, conditions, same_pack)
    else:
        outcome = CONTINUED
        predict_ekf(ekf, model, pack, noise, row, conditions)
    soc_std = np.sqrt(max(ekf.p[SOC, SOC], 0.0))

    if outcome == STARTED or (is_gap and (may_swap or soc_std > START_STD)):
        # One search serves both to tell another pack and to start on it.
        posterior = search_soc(ekf, model, noise, row, conditions)
        is_swapped = may_swap and outcome == CONTINUED and is_other_pack(ekf, model, noise, row, conditions, posterior)
        if is_swapped or (outcome == CONTINUED and soc_std > START_STD):
            outcome = SWAPPED if is_swapped else STARTED
            reset_ekf(ekf, model, noise, row, conditions, other_pack if is_swapped else same_pack)
        if outcome != CONTINUED:
            start_from_search(ekf, model, noise, row, conditions, posterior)
            soc_std = posterior.std

    update_ekf(ekf, model, noise, row, conditions, learned, soc_std)
    return outcome


@portable
def restart_ekf(
    ekf: EkfState, model: ModelConstants, noise: NoiseConstants, row: FeatureRow, other_pack: InitialStates
) -> int:
    """Start again after the voltage has jumped without a gap. Return SWAPPED, or STARTED if the SoC hardly moved.

    The features' averages still hold the previous pack. So the newest current alone says whether this pack rests, and
    the learned SoC is muted.
    """
    averaged = conditions_of(model, row)
    conditions = Conditions(
        coldness=averaged.coldness,
        resistance_factor=averaged.resistance_factor,
        rest_weight=rest_weight_at(model, row.current),
        warm_up_weight=averaged.warm_up_weight,
        log_load=averaged.log_load,
        error_factor=averaged.error_factor,
    )
    previous_soc = ekf.x[SOC]
    reset_ekf(ekf, model, noise, row, conditions, other_pack)
    posterior = search_soc(ekf, model, noise, row, conditions)
    start_from_search(ekf, model, noise, row, conditions, posterior)
    ekf.p[SOC, SOC] = posterior.std**2
    ekf.learned_muted_s = MUTED_S
    return SWAPPED if abs(ekf.x[SOC] - previous_soc) > EMPTIER_SOC else STARTED


@portable
def coast_ekf(
    ekf: EkfState,
    model: ModelConstants,
    pack: PackSettings,
    noise: NoiseConstants,
    row: FeatureRow,
    observed_soc: float,
) -> None:
    """Run a step while the current is wrong. The filter takes no reading, and follows the voltage observer's SoC."""
    predict_ekf(ekf, model, pack, noise, row, conditions_of(model, row))
    ekf.x[SOC] = observed_soc
    ekf.p[SOC, SOC] = max(ekf.p[SOC, SOC], OBSERVED_STD**2)
    ekf.learned_muted_s = MUTED_S


@portable
def stated_std(ekf: EkfState, model: ModelConstants, noise: NoiseConstants) -> float:
    """Return the standard deviation to state for the SoC: the filter's own, as calibrated on held-out logs."""
    variance = noise.band_scale**2 * max(ekf.p[SOC, SOC], 0.0) + (IDLE_STD * ekf.idle_weight) ** 2
    if not model.is_trained:
        variance += (noise.stretch_band * (soc_on_curve(ekf) - ekf.x[SOC])) ** 2
    return float(np.sqrt(variance + noise.band_floor**2 + (INNOVATION_BAND * excess_innovation(ekf)) ** 2))
