"""Second-order Taylor-Fourier phasors (Felder and Götze 2017, eq. 5 to 7).

    s(n) = c0 + c1 u + Re{(p0 + p1 u + p2 u^2) exp(j w n)},   n = -N_h..N_h,   u = n / N_h

The offset and drift are fitted with the phasors: subtracting the mean would bias a window that
holds no whole number of periods.
"""

from typing import Any

import numpy as np

from cellgauge._arrays import Complexes, Floats, Record, fill_from_plain, new_record, record_type, to_plain
from cellgauge._jit import kernel

ORDERS = 3
_LEAST_PERIODS = 2.999  # three in a window, whatever the rounding
_HIGHEST_SHARE = 0.4  # of the sample rate: clear of the Nyquist frequency
_STATE = record_type("forgetting", "least_power", "typical", "power", mean=np.dtype((complex, ORDERS)))


def taylor_fourier_rows(window_samples: int, cycles_per_sample: float) -> Complexes:
    """Shape (3, window): `rows @ signal` gives p0, p1 and p2 at the window's centre."""
    half = window_samples // 2
    n = np.arange(-half, half + 1)
    envelopes = (n / half)[:, None] ** np.arange(ORDERS)
    angle = 2 * np.pi * cycles_per_sample * n[:, None]
    inverse = np.linalg.pinv(np.hstack([envelopes * np.cos(angle), -envelopes * np.sin(angle), envelopes[:, :2]]))
    return np.asarray(inverse[:ORDERS] + 1j * inverse[ORDERS : 2 * ORDERS])


def dominant_frequency_hz(currents: list[Floats], rate_hz: float, block_samples: int, window_samples: int) -> float:
    """The load's strongest frequency among those of which a window holds three periods.

    Power is weighed per octave, so that a spectral line beats the slow wander of any load.
    """
    frequency_hz = np.fft.rfftfreq(block_samples, 1 / rate_hz)
    power = np.zeros(len(frequency_hz))
    for current in currents:
        blocks = current[: len(current) // block_samples * block_samples].reshape(-1, block_samples)
        blocks = (blocks - blocks.mean(axis=1, keepdims=True)) * np.hanning(block_samples)
        power += (np.abs(np.fft.rfft(blocks)) ** 2).sum(axis=0)
    usable = (frequency_hz >= _LEAST_PERIODS * rate_hz / window_samples) & (frequency_hz <= _HIGHEST_SHARE * rate_hz)
    return float(frequency_hz[usable][np.argmax((power * frequency_hz)[usable])])


@kernel
def track_phasors(state: Record, voltage: Complexes, current: Complexes) -> Complexes:
    referred, fresh = np.empty(voltage.shape, np.complex128), 1 - state.forgetting
    for n in range(len(current)):
        i = current[n, 0]
        state.power = state.forgetting * state.power + fresh * (i.real**2 + i.imag**2)
        for k in range(ORDERS):
            state.mean[k] = state.forgetting * state.mean[k] - fresh * voltage[n, k] * np.conj(i)
            typical = state.least_power * state.typical if k == 0 else 0.0
            referred[n, k] = (state.mean[k] + typical) * (1 / (state.power + state.least_power))
    return referred


class PhasorTracker:
    """Voltage phasors referred to the current's, -<V_k conj(I_0)> / <|I_0|^2>, averaged over windows.

    Order 0 is then the impedance. Where the current's amplitude fades below `min_amplitude` it
    blends into `typical`, and the higher orders into zero, so all stay finite at rest.
    """

    def __init__(self, typical: float, forgetting: float, min_amplitude: float) -> None:
        self._state = new_record(_STATE, forgetting=forgetting, least_power=min_amplitude**2, typical=typical)

    def push(self, voltage: Complexes, current: Complexes) -> Complexes:
        """All shapes are (windows, 3)."""
        return track_phasors(self._state, np.ascontiguousarray(voltage), np.ascontiguousarray(current))

    def save(self) -> dict[str, Any]:
        return to_plain(self._state)

    def load(self, saved: dict[str, Any]) -> None:
        fill_from_plain(self._state, saved)
