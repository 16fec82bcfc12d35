"""What the training logs say before any fit: their rate, lag, usual impedance and usual load."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.data.log import Log
from cellgauge.features.phasors import dominant_frequency_hz
from cellgauge.features.resample import Resampler, estimate_lag_samples
from cellgauge.features.row import (
    BLOCK,
    CURRENT,
    CURRENT_64S,
    FRESH_AGE,
    HAS_TEMPERATURE,
    RESISTANCE,
    RESISTANCE_AGE,
    TEMPERATURE,
)
from cellgauge.features.settings import BIN_COUNT, FeatureSettings, settings_for_rate
from cellgauge.model.gauge import Duty
from cellgauge.training.settings import TrainSettings

_SURVEYED_SAMPLES = 300_000
_THERMAL_SPREAD_K = 4.0
_NO_LAG = (-0.25, 0.05)  # under a smooth load, a cell's own phase shows as a small lead
_LONGEST_PHASOR_SAMPLES = 128  # bounds the firmware's tables


def feature_geometry(logs: Sequence[Log], settings: TrainSettings) -> FeatureSettings:
    """Windows for the logs' rate, the lag between their channels, and the load's dominant frequency."""
    rate_hz = settings.rate_hz or float(np.median([log.rate_hz for log in logs]))

    def geometry(phasor_hz: float | None) -> FeatureSettings:
        return settings_for_rate(
            rate_hz,
            block_s=settings.block_s,
            settle_s=settings.settle_s,
            bins_hz=settings.bins_hz,
            coherence_gate=settings.coherence_gate,
            phasor_hz=phasor_hz,
        )

    first = geometry(settings.phasor_hz)
    grids = []
    for log in logs:
        part = log.select(slice(_SURVEYED_SAMPLES))
        steps_s = np.minimum(np.diff(part.time_s), 5 / first.rate_hz)
        resampler = Resampler(first.rate_hz, part.voltage_v[0], part.current_a[0])
        grids.append(resampler.push(steps_s, part.voltage_v[1:], part.current_a[1:])[:2])
    window = min(first.block_samples, _LONGEST_PHASOR_SAMPLES)
    dominant_hz = dominant_frequency_hz([current for _, current in grids], first.rate_hz, first.block_samples, window)
    lag = float(np.median([estimate_lag_samples(*grid) for grid in grids]))
    return replace(
        geometry(settings.phasor_hz or dominant_hz),
        voltage_lag_samples=round(lag, 2) * (not _NO_LAG[0] <= lag <= _NO_LAG[1]),
    )


def with_typical_values(features: FeatureSettings, rows: Floats) -> FeatureSettings:
    """Fill in what stands in for an impedance not yet tracked, or a missing temperature."""
    medians = np.median(rows[:, BLOCK : BLOCK + 2 * BIN_COUNT], axis=0).tolist()
    features = replace(features, typical_real=tuple(medians[:BIN_COUNT]), typical_imag=tuple(medians[BIN_COUNT:]))
    measured = rows[rows[:, HAS_TEMPERATURE] > 0]
    if not len(measured):
        return features
    features = replace(features, typical_temperature_c=float(measured[:, TEMPERATURE].mean()))
    tracked = measured[measured[:, RESISTANCE_AGE] < FRESH_AGE]
    if len(tracked) < 100 or tracked[:, TEMPERATURE].std() < _THERMAL_SPREAD_K:
        return features
    log_ratio = np.log(tracked[:, RESISTANCE] / features.typical_resistance)
    slope, at_typical = np.polyfit(log_ratio, tracked[:, TEMPERATURE], 1)
    return replace(
        features, typical_temperature_c=float(at_typical), kelvin_per_log_resistance=min(float(slope), -1e-3)
    )


def usual_duty(rows_by_log: Sequence[Floats], speeds_by_log: Sequence[Floats | None]) -> Duty:
    rows = np.vstack(rows_by_log)
    load_c = max(float(np.average(rows[:, CURRENT_64S].clip(0), weights=np.abs(rows[:, CURRENT]) + 1e-12)), 0.01)
    working: list[Floats] = [np.zeros(1)]
    speeds: list[Floats] = [np.empty(0)]
    for log_rows, speed_mps in zip(rows_by_log, speeds_by_log, strict=True):
        if len(loaded := np.flatnonzero(log_rows[:, CURRENT] > load_c / 2)):
            working.append(log_rows[loaded[0] : loaded[-1] + 1, CURRENT])
            speeds += [] if speed_mps is None else [speed_mps[loaded][np.isfinite(speed_mps[loaded])]]
    # A drone's load never pauses; a car's stops are part of its duty.
    idle_c = 0.5 * max(float(np.quantile(np.concatenate(working), 0.1)), 0.0)
    known_mps = np.concatenate(speeds)
    return Duty(load_c, idle_c if idle_c > 0.1 * load_c else 0.0, float(known_mps.mean()) if len(known_mps) else None)
