"""Impedance at a few tones that sound together, from Taylor-Fourier phasors.

    s(u) = sum_d c_d P_d(u) + sum_f Re{sum_k p_fk sqrt(2k + 1) P_k(u) exp(j w_f t)},   u = -1..1

The envelopes are Legendre's polynomials, so p_f0 is a tone's mean amplitude and takes no noise from the others. A cell
answers each order alike, V_k = -Z I_k, so the orders are the averages from which the coherence comes. A loose contact
shows in them, where a residual's variance would hide it.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from cellgauge._arrays import Complexes, Floats
from cellgauge.errors import CellgaugeError

ENVELOPES, DRIFTS = 3, 4  # a quadratic envelope and a cubic drift
LEAST_COHERENCE = 0.9995  # an error of about 1.5 %, twice what training allows for
SETTLING_SHARE = 0.25  # of the window, played before it
LEAST_RATE_RATIO = 2.5  # of the sample rate to the highest tone
LOWEST_CHECKED_V, HIGHEST_CHECKED_V = 1.5, 4.6  # of one cell: an empty titanate cell, and an overcharged LiHV
LOWEST_MODULE_V = 5.6  # two cells in series, both empty
_PERIODS = 4  # of the lowest tone, and of the beat between the closest two
_LONGEST_WINDOW_S, _MOST_CYCLES = 20.0, 50_000
_CHUNK_SAMPLES = 1 << 14


class Tones(NamedTuple):
    impedance_ohm: Complexes
    coherence: Floats


def window_s(frequency_hz: Floats) -> float:
    return float(_PERIODS / np.diff(frequency_hz, prepend=0).min())


def is_playable(frequency_hz: Floats) -> bool:
    """In the seconds before a flight, by a microcontroller."""
    return bool(window_s(frequency_hz) <= min(_LONGEST_WINDOW_S, _MOST_CYCLES / frequency_hz[-1]))


def check_playable(frequency_hz: Floats, name: str) -> None:
    if not is_playable(frequency_hz):
        raise CellgaugeError(
            f"{name}: tones from {frequency_hz[0]:.3g} to {frequency_hz[-1]:.3g} Hz are too slow or too far apart "
            "for a pre-flight check. Train with `--frequencies 1,10,100,1000`."
        )


def _basis(centred_s: Floats, frequency_hz: Floats) -> Floats:
    """A column for each tone, envelope and real or imaginary part, in that order; then one for each drift."""
    legendre = legvander(2 * centred_s / window_s(frequency_hz), DRIFTS - 1)
    envelopes = legendre[:, :ENVELOPES] * np.sqrt(2 * np.arange(ENVELOPES) + 1)
    turning = np.exp(-2j * np.pi * np.outer(centred_s, frequency_hz))[:, :, None] * envelopes[:, None]
    return np.hstack([turning.reshape(len(centred_s), -1).view(np.float64), legendre])


def _moments(centred_s: Floats, frequency_hz: Floats, signals: Floats) -> tuple[Floats, Floats]:
    """The mean products of the basis with itself, and with the signals."""
    products = []
    for start in range(0, len(centred_s), _CHUNK_SAMPLES):
        basis = _basis(centred_s[start : start + _CHUNK_SAMPLES], frequency_hz)
        products.append(basis.T @ np.hstack([basis, signals[start : start + _CHUNK_SAMPLES]]) / len(centred_s))
    gram, sums = np.hsplit(np.sum(products, axis=0), [len(products[0])])
    return gram, sums


def phasor_rows(frequency_hz: Floats) -> Floats:
    """They turn the mean products of a signal with the basis into its phasors, at any rate that holds the tones."""
    length_s = window_s(frequency_hz)
    count = round(8 * frequency_hz[-1] * length_s)
    gram, _ = _moments(length_s * ((np.arange(count) + 0.5) / count - 0.5), frequency_hz, np.empty((count, 0)))
    return np.linalg.inv(gram)[:-DRIFTS]


def measure_tones(time_s: Floats, voltage_v: Floats, current_a: Floats, frequency_hz: Floats) -> Tones:
    """Of the samples of one window."""
    signals = np.column_stack([voltage_v - voltage_v[0], current_a - current_a[0]])
    gram, sums = _moments(time_s - (time_s[0] + time_s[-1]) / 2, frequency_hz, signals)
    parts = np.linalg.lstsq(gram, sums, rcond=None)[0][:-DRIFTS].T.copy()
    voltage, current = parts.view(np.complex128).reshape(2, -1, ENVELOPES)
    cross, power = (voltage * current.conj()).sum(axis=1), (np.abs(current) ** 2).sum(axis=1) + 1e-60
    return Tones(-cross / power, np.abs(cross) ** 2 / (power * ((np.abs(voltage) ** 2).sum(axis=1) + 1e-60)))


def find_window(time_s: Floats, current_a: Floats, frequency_hz: Floats) -> slice | None:
    """The last in which the weakest tone is at its strongest. The voltage has no say, so that it can still disagree."""
    length_s = window_s(frequency_hz)
    stops = np.searchsorted(time_s, time_s + length_s - np.median(np.diff(time_s)) / 2)
    stops = stops[time_s + 0.999 * length_s <= time_s[-1] + np.median(np.diff(time_s))]
    if not len(stops):
        return None
    weakest, swing_a = np.full(len(stops), np.inf), current_a - np.median(current_a)
    for hz in frequency_hz:
        sums = np.concatenate([[0], np.cumsum(swing_a * np.exp(-2j * np.pi * hz * (time_s - time_s[0])))])
        weakest = np.minimum(weakest, np.abs(sums[stops] - sums[: len(stops)]))
    # Such a window may reach a little past the tones' end, where the load steps.
    first_s, last_s = time_s[np.flatnonzero(weakest >= 0.97 * weakest.max())[[0, -1]]]
    start = int(np.searchsorted(time_s, max(last_s - 0.06 * length_s, min((first_s + last_s) / 2, last_s))))
    return slice(start, int(stops[start]))
