"""The temperature that the impedance tells, for a pack that is like the training packs.

The bins take a minute to fill, so the resistance is also taken from a running regression of each tick's fall in
voltage on its rise in current, and on the rise of the 4 s current. A small polynomial turns both into a temperature.
"""

from typing import Any

import numpy as np

from cellgauge._arrays import Floats, Record, Records, record_type
from cellgauge._jit import kernel, twin
from cellgauge._portable import local_array
from cellgauge.features.row import MIDDLE_BIN, OVER_4S, OVER_64S, as_records
from cellgauge.features.settings import BIN_COUNT, THERMOMETER_INPUTS, FeatureSettings, Thermometer

STEPS = record_type("rise_rise", "rise_lag", "lag_lag", "rise_fall", "lag_fall", "at_v", "at_c", "last_c")
# The polynomial's inputs. The bins' real parts, and then their imaginary ones, follow from the last.
STEP_RESISTANCE, STEP_VOLTAGE, STEP_CURRENT, STEP_LAG, STEP_DOUBT = range(5)
LOAD_INPUT, CURRENT_INPUT, AGE_INPUT, BIN_INPUTS = range(5, 9)
STEPS_KEPT_S = 150.0
STEP_PRIOR_C2 = 0.02  # the typical resistance counts as one step of 0.14 C
LARGE_STEP_C = 0.5  # a larger one counts for no more, or one manoeuvre would rule
LAG_SHARE = 0.35  # of the slower resistance is added, where the two trade their errors
LEAST_STEP_RATIO = 0.1
_LINE_RANGE_K, _LINE_ERROR_K, _LINE_DOUBT_K = 25.0, 5.0, 10.0


def _straight_line(settings: FeatureSettings) -> Thermometer:
    """A model that has no polynomial has a slope, on the logarithm of the middle bin."""
    slope_k, bin_input = settings.kelvin_per_log_resistance, BIN_INPUTS + MIDDLE_BIN
    centres, per_span, weights = np.zeros((3, THERMOMETER_INPUTS))
    centres[bin_input], per_span[bin_input] = np.log(settings.typical_resistance), slope_k / _LINE_RANGE_K
    weights[bin_input] = _LINE_RANGE_K
    line, none = (*weights, settings.typical_temperature_c), (0.0,) * (THERMOMETER_INPUTS + 1)
    return Thermometer(tuple(centres), tuple(per_span), (line, none, none), _LINE_ERROR_K, _LINE_DOUBT_K)


THERMOMETER_FIELDS: dict[str, Any] = {
    "thermometer_centres": THERMOMETER_INPUTS,
    "thermometer_per_span": THERMOMETER_INPUTS,
    "thermometer_weights": (3, THERMOMETER_INPUTS + 1),
    "thermometer_variances": 2,
}


def thermometer_constants(settings: FeatureSettings) -> dict[str, Any]:
    """The values of `THERMOMETER_FIELDS`."""
    it = settings.thermometer or _straight_line(settings)
    return dict(
        zip(THERMOMETER_FIELDS, (it.centres, it.per_span, it.weights, [it.error_k**2, it.doubt_k**2]), strict=True)
    )


@twin
def track_steps(steps: Record, row: Record, model: Record, voltage: float, current: float) -> None:
    """Before the row takes this tick's means. Under a steady load, the little that is known fades ever more slowly."""
    rise, lag = current - steps.last_c, model.average_gains[OVER_4S] * (current - row.currents[OVER_4S])
    fall = (row.voltage - voltage) / model.typical_real[MIDDLE_BIN] - rise
    kept = 1 - model.tick_s / STEPS_KEPT_S * steps.rise_rise / (steps.rise_rise + STEP_PRIOR_C2)
    weight = 1 / (1 + (rise / LARGE_STEP_C) ** 2)
    steps.rise_rise = kept * steps.rise_rise + weight * rise * rise
    steps.rise_lag = kept * steps.rise_lag + weight * rise * lag
    steps.lag_lag = kept * steps.lag_lag + weight * lag * lag
    steps.rise_fall = kept * steps.rise_fall + weight * rise * fall
    steps.lag_fall = kept * steps.lag_fall + weight * lag * fall
    # The resistance depends on the SoC and the current at which the steps were taken.
    steps.at_v = kept * steps.at_v + weight * rise * rise * row.unloaded_voltage
    steps.at_c = kept * steps.at_c + weight * rise * rise * (current + steps.last_c) / 2
    steps.last_c = current  # on a device, the gauge may put its own estimate in the row


@twin
def describe_impedance(steps: Record, row: Record, inputs: Floats) -> None:
    rises, lags = steps.rise_rise + STEP_PRIOR_C2, steps.lag_lag + STEP_PRIOR_C2
    inverse = 1 / max(rises * lags - steps.rise_lag**2, STEP_PRIOR_C2**2)
    quick = (lags * steps.rise_fall - steps.rise_lag * steps.lag_fall) * inverse
    inputs[STEP_LAG] = (rises * steps.lag_fall - steps.rise_lag * steps.rise_fall) * inverse
    inputs[STEP_RESISTANCE] = np.log(max(1 + quick + LAG_SHARE * inputs[STEP_LAG], LEAST_STEP_RATIO))
    inputs[STEP_VOLTAGE] = (steps.at_v + STEP_PRIOR_C2 * row.unloaded_voltage) / rises
    inputs[STEP_CURRENT] = (steps.at_c + STEP_PRIOR_C2 * row.current) / rises
    inputs[STEP_DOUBT] = STEP_PRIOR_C2 / rises
    inputs[LOAD_INPUT], inputs[CURRENT_INPUT], inputs[AGE_INPUT] = (
        row.load,
        row.currents[OVER_64S],
        row.z_age[MIDDLE_BIN],
    )
    for k in range(BIN_COUNT):
        inputs[BIN_INPUTS + k], inputs[BIN_INPUTS + BIN_COUNT + k] = row.z_real[k], row.z_imag[k]
    inputs[BIN_INPUTS + MIDDLE_BIN] = np.log(row.z_real[MIDDLE_BIN])


@twin
def read_thermometer(steps: Record, row: Record, model: Record, gain: float) -> None:
    """Moves the row's temperature by `gain` towards the reading."""
    z, weights, reading_c = local_array(THERMOMETER_INPUTS), model.thermometer_weights, 0.0
    describe_impedance(steps, row, z)
    row.temperature_variance = model.thermometer_variances[0] + z[STEP_DOUBT] * model.thermometer_variances[1]
    for k in range(THERMOMETER_INPUTS):
        z[k] = min(max((z[k] - model.thermometer_centres[k]) * model.thermometer_per_span[k], -1.0), 1.0)
    for k in range(THERMOMETER_INPUTS + 1):
        weight = weights[0, k] + z[STEP_RESISTANCE] * weights[1, k] + z[STEP_VOLTAGE] * weights[2, k]
        reading_c += weight * (z[k] if k < THERMOMETER_INPUTS else 1.0)
    row.temperature += gain * (reading_c - row.temperature)


@kernel
def _inputs(rows: Records, model: Record, states: Records) -> Floats:
    inputs, steps = np.empty((len(rows), THERMOMETER_INPUTS)), 0
    for n in range(len(rows)):
        if rows[n].gap_std > 0 or not n:
            steps += n > 0
            states[steps].last_c = rows[n].current
        else:
            track_steps(states[steps], rows[n - 1], model, rows[n].voltage, rows[n].current)
        describe_impedance(states[steps], rows[n], inputs[n])
    return inputs


def thermometer_inputs(rows: Floats, constants: Record) -> Floats:
    """Of a log's feature rows, for training."""
    records = as_records(rows)
    return _inputs(records, constants, np.zeros(1 + np.count_nonzero(records["gap_std"]), STEPS))
