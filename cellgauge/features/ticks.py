"""Averages the grid's samples over each tick, and fills its row with moving averages, slopes and a temperature."""

from typing import Annotated

from cellgauge._portable import portable, rounded, set_zero
from cellgauge._state import State, StateArray
from cellgauge.features.constants import FeatureConstants
from cellgauge.features.gate import is_possible_temperature
from cellgauge.features.resample import CellSample
from cellgauge.features.row import LOW_BIN, MIDDLE_BIN, OVER_4S, OVER_16S, OVER_64S, FeatureRow
from cellgauge.features.settings import AVERAGES_S, SLOPE_SPANS, WARM_UP_S
from cellgauge.features.thermometer import StepRegression, read_thermometer, track_steps

# A cell warms by this much for each volt of sag over a whole discharge. A kilogram holds 45 Ah, and takes 1 kJ/K.
WARMING_K_PER_V = 160.0
MOST_WARMING_SAG_V = 0.25  # A pack is chosen so that its load sags it no more than this.
COOLING_S = 600.0  # A pack cools towards the typical temperature with this time constant.


class SlopeRegression(State):
    """A running regression of the voltage and the current on the charge drawn."""

    charge: float  # This is the charge drawn, less its running mean.
    mean_voltage: float
    mean_current: float
    charge_variance: float
    voltage_covariance: float
    current_covariance: float


class TickState(State):
    """The tick that is filling, and the regressions over the ticks before it."""

    # The sums hold departures from the last tick's means, so float32 loses nothing to a large, steady value.
    voltage_sum: float
    current_sum: float
    samples: int  # The sums hold this many samples of the grid.
    tick_count: float  # In float32 this stops at 2^24, long after it matters.
    temperature_count: float
    slopes: Annotated[StateArray[SlopeRegression], len(SLOPE_SPANS)]
    steps: StepRegression


@portable
def update_averages(row: FeatureRow, features: FeatureConstants, least_gain: float) -> None:
    """Move the row's averages, trends and load towards its voltage and current."""
    for k in range(len(AVERAGES_S)):
        gain = max(features.average_gains[k], least_gain)
        row.voltages[k] += gain * (row.voltage - row.voltages[k])
        row.currents[k] += gain * (row.current - row.currents[k])
    for k in range(len(AVERAGES_S) - 1):
        current_trend = row.currents[k + 1] - row.currents[k]
        row.current_trends[k] = current_trend
        row.voltage_trends[k] = row.voltages[k + 1] - row.voltages[k] + features.typical_real[LOW_BIN] * current_trend
    row.load += max(features.average_gains[OVER_16S], least_gain) * (abs(row.current) - row.load)


@portable
def update_slopes(fit: SlopeRegression, row: FeatureRow, features: FeatureConstants, k: int, least_gain: float) -> None:
    """Add the row to regression number `k`, and put that regression's slopes and span into the row."""
    gain = max(features.average_gains[OVER_64S + k], least_gain)
    # All three are measured from their running means. The voltage has its typical sag put back.
    charge = fit.charge + row.used
    voltage = row.voltages[OVER_4S] - fit.mean_voltage + features.typical_real[LOW_BIN] * row.currents[OVER_4S]
    current = row.currents[OVER_16S] - fit.mean_current
    fit.charge_variance = (1 - gain) * (fit.charge_variance + gain * charge * charge)
    fit.voltage_covariance = (1 - gain) * (fit.voltage_covariance + gain * charge * voltage)
    fit.current_covariance = (1 - gain) * (fit.current_covariance + gain * charge * current)
    fit.charge = (1 - gain) * charge
    fit.mean_voltage += gain * voltage
    fit.mean_current += gain * current
    per_variance = 1 / (fit.charge_variance + SLOPE_SPANS[k] ** 2)
    row.voltage_slopes[k] = fit.voltage_covariance * per_variance
    row.current_slopes[k] = fit.current_covariance * per_variance
    row.spans[k] = fit.charge_variance * per_variance


@portable
def follow_temperature(ticks: TickState, row: FeatureRow, features: FeatureConstants, temperature_c: float) -> None:
    """Update the row's temperature from the sensor, or else from the heat of the load if the model allows for that.

    If a sensor falls silent, the row keeps its last temperature.
    """
    if is_possible_temperature(temperature_c):
        ticks.temperature_count += 1
        row.has_temperature = 1.0
        gain = max(features.temperature_gain, 1 / ticks.temperature_count)
        row.temperature += gain * (temperature_c - row.temperature)
    elif not features.needs_temperature and features.warming_sag_v > 0 and row.has_temperature == 0:
        sag_v = min(features.warming_sag_v * abs(row.current), MOST_WARMING_SAG_V)
        cooling_k = (row.temperature - features.typical_temperature_c) * (features.tick_s / COOLING_S)
        row.temperature += WARMING_K_PER_V * sag_v * abs(row.used) - cooling_k


@portable
def update_temperature(ticks: TickState, row: FeatureRow, features: FeatureConstants, temperature_c: float) -> None:
    """Update the row's temperature. A model that needs one, and has no sensor, reads it from the impedance."""
    follow_temperature(ticks, row, features, temperature_c)
    if features.needs_temperature and row.has_temperature == 0:
        read_thermometer(ticks.steps, row, features, max(features.temperature_gain, 1 / ticks.tick_count))


@portable
def take_tick_mean(ticks: TickState, row: FeatureRow, features: FeatureConstants) -> CellSample:
    """Return the mean of the tick that is now full, and begin the next tick. The row is still the last tick's."""
    mean = CellSample(
        row.voltage + ticks.voltage_sum / features.tick_samples, row.current + ticks.current_sum / features.tick_samples
    )
    ticks.voltage_sum = 0.0
    ticks.current_sum = 0.0
    ticks.samples = 0
    return mean


@portable
def fill_averages(ticks: TickState, row: FeatureRow, features: FeatureConstants, mean: CellSample) -> None:
    """Put a tick's mean into the row, with the charge and the moving averages that follow from it."""
    for k in range(len(WARM_UP_S)):
        row.warm_up_weights[k] = WARM_UP_S[k] / (WARM_UP_S[k] + ticks.tick_count * features.tick_s)
    ticks.tick_count += 1
    row.step_s = features.tick_s
    row.used = mean.current * (features.tick_s / 3600)
    row.gap_std = 0.0
    row.voltage = mean.voltage
    row.current = mean.current
    # Until an average has filled, it is the plain mean, so that the first sample does not linger.
    update_averages(row, features, 1 / ticks.tick_count)


@portable
def fill_row(ticks: TickState, row: FeatureRow, features: FeatureConstants) -> None:
    """Turn the last tick's row into that of the tick that is now full, apart from its temperature."""
    mean = take_tick_mean(ticks, row, features)
    if features.needs_temperature:
        if ticks.tick_count == 0:
            ticks.steps.last_c = mean.current
        elif row.has_temperature == 0:
            track_steps(ticks.steps, row, features, mean)
    fill_averages(ticks, row, features, mean)
    least_gain = 1 / ticks.tick_count
    for k in range(len(SLOPE_SPANS)):
        update_slopes(ticks.slopes[k], row, features, k, least_gain)
    row.sag = row.z_real[MIDDLE_BIN] * row.currents[OVER_16S]
    row.unloaded_voltage = row.voltages[OVER_16S] + row.sag


@portable
def start_ticks(ticks: TickState, row: FeatureRow, features: FeatureConstants, sample: CellSample) -> None:
    """Forget all ticks. The first sample is a full tick of its own, so that the gauge answers at once."""
    set_zero(ticks)
    ticks.samples = features.tick_samples
    row.voltage = sample.voltage
    row.current = sample.current
    row.temperature = features.typical_temperature_c


@portable
def add_to_tick(ticks: TickState, row: FeatureRow, sample: CellSample) -> None:
    """Add one sample of the grid to the tick that is filling."""
    ticks.voltage_sum += rounded(sample.voltage - row.voltage)
    ticks.current_sum += rounded(sample.current - row.current)
    ticks.samples += 1
