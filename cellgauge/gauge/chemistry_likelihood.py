"""How well a chemistry predicts a pack's voltage, as a negative log likelihood.

Each chemistry's own filter is tuned for the SoC, and the one with the widest noise would always win. So each is run
through a second filter, with the same noise for all.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from cellgauge._arrays import Floats, Record, Records, new_record, record_type
from cellgauge._jit import kernel
from cellgauge.features.row import FIRST_30S, OVER_256S
from cellgauge.gauge.constants import constants_of, noise_record, pack_record
from cellgauge.gauge.soc.ekf import CONTINUED, ekf_tick
from cellgauge.gauge.soc.prediction import CHARGER_C, decay_bias_states, mute_after_charge
from cellgauge.gauge.soc.start import no_initial_states
from cellgauge.gauge.soc.states import EKF, SOC
from cellgauge.gauge.soc.updates import Learned
from cellgauge.gauge.soc.voltage_only import lacks_current
from cellgauge.model.cell import SOC_KNOTS
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.noise import REST_SHARE, ErrorMap, FilterNoise

# Wide in all that differs between packs of one chemistry, and narrow in the curve.
_NOISE = FilterNoise(
    current_offset_c=0.004,
    current_gain=0.04,
    count_walk=0.01,
    curve_stretch=0.03,
    voltage_offset_v=0.02,
    series_resistance=1.0,
    polarisation=1.0,
    resistance_drift=0.15,
    start_persistence=3.0,
    voltage_white=12.0,
    voltage_lasting=1.0,
    voltage_lasting_s=1000.0,
    young_fading=0.01,
    resistance_link=0.4,
    tracked_white=3.0,
    full_odds=3.0,
    gain_growth=1.0,
    most_relief=0.5,
    voltage_passing=2.0,
)
_ERROR_V, _ERROR_SOC = 0.02, 0.01  # of a curve: in its level, and in where its steep parts lie
_TOP_SOC, _TOP_ERROR_SOC = 0.92, 0.04  # a surface charge above the curve may pass at once or slowly
_AT_REST = -0.7  # the logarithm of the share of these errors that shows without a load
_MOST_RATE = 30.0  # in a whole discharge: a weak cell's brief plunge must not pass for another chemistry
_EARLY_CHARGE = 0.15  # no such plunge comes sooner
_MOST_HELD, _OVERDRAWN = 1.25, 300.0  # what a pack can have held, and the penalty for a whole discharge more
_SENSOR_SHARE, _TOO_HIGH_V = (
    1.02,
    0.02,
)  # above the charging limit: what a sensor explains, and the excess that costs 1 a tick
_SURFACE_SOC, _SURFACE_V, _SURFACE_S = 0.97, 0.12, 20.0  # a load takes a cell this near that SoC's voltage this soon
_LOAD_STD = 0.8  # of the logarithm of a lasting load, above the chemistry's typical one
_TALLY = record_type(
    "highest_v",
    "highest_loaded_v",
    "most_left",  # the charge that the pack can still hold
    "drawn",
    "of_innovations",  # the filter's negative log likelihood, limited in its rate
    "of_impossibilities",
    "heaviest_c",
)


@lru_cache(maxsize=16)
def _constants(model: GaugeModel) -> Record:
    span = np.where(SOC_KNOTS > _TOP_SOC, _TOP_ERROR_SOC, _ERROR_SOC)
    error_v = np.hypot(_ERROR_V, (model.cell.ocv_v(SOC_KNOTS + span) - model.cell.ocv_v(SOC_KNOTS - span)) / 2)
    errors = ErrorMap(np.log(error_v), np.zeros(len(error_v)), np.array([_AT_REST, 0.0, 0.0, 0.0]))
    return constants_of(replace(model, voltage_errors=errors))


@kernel
def _accumulate(ekf: Record, tally: Record, model: Record, pack: Record, noise: Record, rows: Records) -> Floats:
    totals, initial = np.empty(len(rows)), no_initial_states()
    for n in range(len(rows)):
        row = rows[n]
        if not (lacks_current(row) and ekf.started):  # without a current, only the first voltage tells
            mute_after_charge(ekf, row)
            decay_bias_states(ekf, model, noise, row)
            if ekf_tick(ekf, model, pack, noise, row, Learned(0.0, 0.0), initial, initial) != CONTINUED:
                tally.most_left = _MOST_HELD * ekf.x[SOC] + min(np.sqrt(ekf.p[SOC, SOC]), ekf.x[SOC])
                tally.drawn = tally.of_impossibilities = 0.0
            tally.drawn += row.used
            most = _MOST_RATE * abs(row.used) if tally.drawn > _EARLY_CHARGE else np.inf
            tally.of_innovations += min(ekf.negative_log_likelihood - tally.of_innovations, most)
            tally.most_left -= row.used
            tally.of_impossibilities += _OVERDRAWN * max(row.used, 0.0) * (tally.most_left < 0)
        if row.current > -CHARGER_C:
            tally.of_impossibilities += min(max(row.voltage - tally.highest_v, 0.0) / _TOO_HIGH_V, 1.0)
        if row.current > REST_SHARE * model.load_c and row.voltage > tally.highest_loaded_v:
            tally.of_impossibilities += min(row.step_s, _SURFACE_S) / _SURFACE_S
        tally.heaviest_c = max(tally.heaviest_c, row.currents[OVER_256S] * (1 - row.young[FIRST_30S]))
        overload = np.log(max(tally.heaviest_c / model.load_c, 1.0)) / _LOAD_STD
        totals[n] = tally.of_innovations + tally.of_impossibilities + overload**2 / 2
    return totals


class ChemistryLikelihood:
    def __init__(self, model: GaugeModel) -> None:
        known = model.known
        tally = new_record(
            _TALLY,
            highest_v=_SENSOR_SHARE * known.charge_limit_v,
            highest_loaded_v=known.ocv_v(_SURFACE_SOC) + _SURFACE_V,
        )
        self._state = (new_record(EKF), tally, _constants(model), pack_record(model), noise_record(_NOISE))

    def negative_logs(self, rows: Records) -> Floats:
        """Of all the voltages so far, at each of these further ticks."""
        return _accumulate(*self._state, rows)
