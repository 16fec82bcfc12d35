"""Impedance and coherence from recursive spectra (Piret et al. 2015, eq. 5 to 8).

    S_vi <- a S_vi + V conj(I)      Z = -S_vi / S_ii      C = |S_vi|^2 / (S_vv S_ii)

The sign makes the real part positive, since current is positive on discharge. The sums are
divided by their total weight, so a = 1 is Welch's estimator.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cellgauge._arrays import Complexes, Floats, Integers
from cellgauge._jit import kernel
from cellgauge.features.settings import MIN_BLOCKS

_TINY = 1e-30


def fourier_rows(block_samples: int, cycles_per_sample: ArrayLike) -> Complexes:
    """Rows that detrend a block, apply a Hann window and give each frequency's amplitude."""
    centred = np.arange(block_samples) - (block_samples - 1) / 2
    window = np.hanning(block_samples)
    rows = 2 * window / window.sum() * np.exp(-2j * np.pi * np.outer(np.asarray(cycles_per_sample), centred))
    rows -= rows.mean(axis=1, keepdims=True)
    return np.asarray(rows - np.outer(rows @ centred, centred) / (centred @ centred))


class Tracked(NamedTuple):
    """One row a block and one column a frequency."""

    impedance: Complexes  # the last value that passed the gate
    coherence: Floats
    age_blocks: Floats  # blocks since that value; infinite before the first


@kernel
def _track(
    voltage: Complexes,
    current: Complexes,
    forgetting: float,
    gate: float,
    floor: float,
    min_blocks: int,
    blocks: Integers,
    powers: Floats,
    complexes: Complexes,
) -> tuple[Complexes, Floats, Floats]:
    impedance = np.empty(voltage.shape, np.complex128)
    coherence, ages = np.empty(voltage.shape), np.empty(voltage.shape)
    for n in range(voltage.shape[0]):
        blocks[0] += 1
        for k in range(voltage.shape[1]):
            v, i = voltage[n, k], current[n, k]
            weight = powers[0, k] = forgetting * powers[0, k] + 1
            power_v = powers[1, k] = powers[1, k] + (v.real**2 + v.imag**2 - powers[1, k]) / weight
            power_i = powers[2, k] = powers[2, k] + (i.real**2 + i.imag**2 - powers[2, k]) / weight
            cross = complexes[0, k] = complexes[0, k] + (v * np.conj(i) - complexes[0, k]) * (1 / weight)
            coherent = (cross.real**2 + cross.imag**2) / (power_v * (power_i + floor) + _TINY)
            powers[3, k] += 1
            if blocks[0] >= min_blocks and coherent >= gate and power_i > floor and cross.real < 0:
                complexes[1, k] = cross * (-1 / power_i)
                powers[3, k] = 0
            impedance[n, k], coherence[n, k], ages[n, k] = complexes[1, k], coherent, powers[3, k]
    return impedance, coherence, ages


class SpectralTracker:
    """Tracks impedance from the Fourier coefficients of successive blocks.

    A bin holds its last good value, at first `initial`, while its coherence is below `gate`, its
    current's amplitude is below `min_amplitude`, or its resistance comes out negative.
    """

    def __init__(
        self,
        initial: ArrayLike,
        forgetting: float,
        gate: float,
        min_amplitude: float = 0.0,
        min_blocks: int = MIN_BLOCKS,
    ) -> None:
        held = np.asarray(initial, np.complex128)
        self._constants = (float(forgetting), float(gate), float(min_amplitude) ** 2, min_blocks)
        self._blocks = np.zeros(1, np.int64)
        self._powers = np.zeros((4, len(held)))  # weight, S_vv, S_ii, age
        self._powers[3] = np.inf
        self._complexes = np.stack([np.zeros_like(held), held])  # S_vi, held Z

    def push(self, voltage: Complexes, current: Complexes) -> Tracked:
        """Both arguments have shape (blocks, frequencies)."""
        voltage, current = np.ascontiguousarray(voltage), np.ascontiguousarray(current)
        return Tracked(*_track(voltage, current, *self._constants, self._blocks, self._powers, self._complexes))
