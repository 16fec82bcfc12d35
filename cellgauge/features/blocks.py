"""Impedance and phasor features from sliding blocks of a uniformly sampled stream."""

from functools import lru_cache
from typing import Any

import numpy as np

from cellgauge._arrays import Complexes, Floats, Integers
from cellgauge._jit import vector_kernel
from cellgauge.features.phasors import ORDERS, PhasorTracker, taylor_fourier_rows
from cellgauge.features.settings import BIN_COUNT, STALE_S, FeatureSettings
from cellgauge.features.spectra import SpectralTracker, fourier_rows

MIN_AMPLITUDE_C = 0.002  # a smaller ripple drowns in any current sensor's noise
_NO_ENDS = np.empty(0, np.int64)


@lru_cache(maxsize=16)
def projection_rows(settings: FeatureSettings) -> tuple[Floats, Floats]:
    """Fourier rows and Taylor-Fourier rows, each with real and imaginary parts interleaved."""
    fourier = fourier_rows(settings.block_samples, np.array(settings.bins_hz) / settings.rate_hz)
    taylor = taylor_fourier_rows(settings.phasor_samples, settings.phasor_hz / settings.rate_hz)

    def interleaved(rows: Complexes) -> Floats:
        return np.stack([rows.real, rows.imag], axis=1).reshape(-1, rows.shape[1])

    return interleaved(fourier), interleaved(taylor)


@vector_kernel
def project(signal: Floats, ends: Integers, rows: Floats) -> Complexes:
    """Onto six rows. One pass serves them all."""
    length = rows.shape[1]
    parts = np.empty((len(ends), len(rows)))
    for n in range(len(ends)):
        block = signal[ends[n] - length : ends[n]]
        centre, a, b, c, d, e, f = block[length // 2], 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for k in range(length):
            value = block[k] - centre
            a, b, c = a + rows[0, k] * value, b + rows[1, k] * value, c + rows[2, k] * value
            d, e, f = d + rows[3, k] * value, e + rows[4, k] * value, f + rows[5, k] * value
        parts[n, 0], parts[n, 1], parts[n, 2], parts[n, 3], parts[n, 4], parts[n, 5] = a, b, c, d, e, f
    return parts.view(np.complex128)


class BlockFeatures:
    """Turns grid samples into the feature row's last columns, once for each finished block."""

    def __init__(self, settings: FeatureSettings) -> None:
        self._settings = settings
        self._fourier, self._taylor = projection_rows(settings)
        typical = np.array(settings.typical_real) + 1j * np.array(settings.typical_imag)
        self._spectra = SpectralTracker(typical, settings.forgetting, settings.coherence_gate, MIN_AMPLITUDE_C)
        self._phasors = PhasorTracker(settings.typical_resistance, settings.forgetting, MIN_AMPLITUDE_C)
        self._voltage: Floats = np.empty(0)
        self._current: Floats = np.empty(0)
        coherence, age, sizes_and_angles = np.zeros(BIN_COUNT), np.ones(BIN_COUNT), np.zeros(2 * ORDERS)
        sizes_and_angles[0] = settings.typical_resistance
        self.latest: Floats = np.concatenate([typical.real, typical.imag, coherence, age, sizes_and_angles])

    def push(self, voltage: Floats, current: Floats) -> tuple[Floats, Integers]:
        """The row in force before these samples, then the new rows; and the sample that ends each new one."""
        settings, kept = self._settings, len(self._voltage)
        voltage, current = np.concatenate([self._voltage, voltage]), np.concatenate([self._current, current])
        if len(voltage) < settings.block_samples:
            self._voltage, self._current = voltage, current
            return self.latest[None], _NO_ENDS
        ends = np.arange(settings.block_samples, len(voltage) + 1, settings.hop_samples)
        used = len(ends) * settings.hop_samples
        self._voltage, self._current = voltage[used:].copy(), current[used:].copy()
        tracked = self._spectra.push(project(voltage, ends, self._fourier), project(current, ends, self._fourier))
        phasors = self._phasors.push(project(voltage, ends, self._taylor), project(current, ends, self._taylor))
        age = 1 - STALE_S / (STALE_S + tracked.age_blocks * (settings.hop_samples / settings.rate_hz))
        impedance, angles = tracked.impedance, np.arctan2(phasors.imag, phasors.real)
        new = np.concatenate([impedance.real, impedance.imag, tracked.coherence, age, np.abs(phasors), angles], 1)
        rows = np.concatenate([self.latest[None], new])
        self.latest = new[-1]
        return rows, ends - 1 - kept

    def save(self) -> dict[str, Any]:
        return {
            "spectra": self._spectra.save(),
            "phasors": self._phasors.save(),
            "samples": [self._voltage.tolist(), self._current.tolist()],
            "latest": self.latest.tolist(),
        }

    def load(self, saved: dict[str, Any]) -> None:
        self._spectra.load(saved["spectra"])
        self._phasors.load(saved["phasors"])
        self._voltage, self._current = np.array(saved["samples"], float)
        self.latest = np.array(saved["latest"], float).reshape(self.latest.shape)
