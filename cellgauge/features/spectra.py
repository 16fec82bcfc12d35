"""Impedance and coherence from recursive spectra (Piret et al. 2015, eq. 5 to 8).

    S_vi <- a S_vi + V conj(I)      Z = -S_vi / S_ii      C = |S_vi|^2 / (S_vv S_ii)

The sign makes the real part positive, since current is positive on discharge. The sums are
divided by their total weight, so a = 1 is Welch's estimator.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cellgauge._arrays import Complexes, Floats, Record, Records, fill_from_plain, new_record, record_type, to_plain
from cellgauge._jit import kernel
from cellgauge.features.settings import MIN_BLOCKS

TINY = 1e-30  # keeps the coherence of silence at 0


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


_BIN = np.dtype(
    [*((name, float) for name in ("weight", "power_v", "power_i", "age")), ("cross", complex), ("held", complex)]
)
_GATE = record_type("forgetting", "least_coherence", "least_power", "least_blocks", "blocks")


@kernel
def track_impedance(
    bins: Records, gate: Record, voltage: Complexes, current: Complexes
) -> tuple[Complexes, Floats, Floats]:
    impedance = np.empty(voltage.shape, np.complex128)
    coherence, ages = np.empty(voltage.shape), np.empty(voltage.shape)
    for n in range(voltage.shape[0]):
        gate.blocks += 1
        for k in range(voltage.shape[1]):
            v, i, it = voltage[n, k], current[n, k], bins[k]
            it.weight = gate.forgetting * it.weight + 1
            it.power_v += (v.real**2 + v.imag**2 - it.power_v) / it.weight
            it.power_i += (i.real**2 + i.imag**2 - it.power_i) / it.weight
            it.cross += (v * np.conj(i) - it.cross) * (1 / it.weight)
            coherent = (it.cross.real**2 + it.cross.imag**2) / (it.power_v * (it.power_i + gate.least_power) + TINY)
            it.age += 1
            is_clear = gate.blocks >= gate.least_blocks and coherent >= gate.least_coherence
            if is_clear and it.power_i > gate.least_power and it.cross.real < 0:
                it.held, it.age = it.cross * (-1 / it.power_i), 0
            impedance[n, k], coherence[n, k], ages[n, k] = it.held, coherent, it.age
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
        self._bins = np.zeros(len(held), _BIN)
        self._bins["held"], self._bins["age"] = held, np.inf
        self._gate = new_record(
            _GATE, forgetting=forgetting, least_coherence=gate, least_power=min_amplitude**2, least_blocks=min_blocks
        )

    def push(self, voltage: Complexes, current: Complexes) -> Tracked:
        """Both arguments have shape (blocks, frequencies)."""
        voltage, current = np.ascontiguousarray(voltage), np.ascontiguousarray(current)
        return Tracked(*track_impedance(self._bins, self._gate, voltage, current))

    def save(self) -> dict[str, Any]:
        return {"bins": to_plain(self._bins), "gate": to_plain(self._gate)}

    def load(self, saved: dict[str, Any]) -> None:
        fill_from_plain(self._bins, saved["bins"])
        fill_from_plain(self._gate, saved["gate"])
