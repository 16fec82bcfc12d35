"""Features of whole impedance sweeps that disregard a cell's own series resistance."""

import numpy as np

from cellgauge._arrays import Complexes, Floats
from cellgauge.data.sweeps import Sweep

LEAST_SIZE_OHM = 1e-9


def on_grid(sweep: Sweep, frequency_hz: Floats) -> Complexes:
    """Interpolated in log frequency, with repeated points averaged; beyond its ends the sweep is held."""
    known_hz, position = np.unique(sweep.frequency_hz, return_inverse=True)
    sums = np.bincount(position, sweep.impedance_ohm.real) + 1j * np.bincount(position, sweep.impedance_ohm.imag)
    return np.asarray(np.interp(np.log(frequency_hz), np.log(known_hz), sums / np.bincount(position)))


def spectrum_features(spectra: Complexes, reference: int, scale_ohm: float) -> Floats:
    """Shape (sweeps, 4 points + 1): the spectrum's shape, its compressed values, and its log size.

    The real part at point `reference` is subtracted first: contacts and leads add to it freely.
    """
    relative = spectra - spectra.real[:, reference, None]
    parts = np.hstack([relative.real, relative.imag])
    size = np.abs(relative).mean(axis=1, keepdims=True) + LEAST_SIZE_OHM
    return np.hstack([parts / size, np.arcsinh(parts / scale_ohm), np.log(size)])


def point_features(spectra: Complexes) -> Floats:
    """Shape (sweeps * points, 2): each point's place in the Nyquist plane, as Bota takes it."""
    return np.column_stack([spectra.real.ravel(), -spectra.imag.ravel()])


def tone_features(spectra: Complexes, scale_ohm: float) -> Floats:
    """Shape (sweeps, 2 points), compressed: each real part less the next higher frequency's, the imaginary parts, and
    the last real part. Leads change only that one, and a gain shifts all by about as much.
    """
    return np.arcsinh(np.hstack([-np.diff(spectra.real, axis=1), spectra.imag, spectra.real[:, -1:]]) / scale_ohm)
