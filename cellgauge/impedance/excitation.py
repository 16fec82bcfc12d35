"""Test currents for active measurement. Each is a table with peak 1, to be scaled and added to the load."""

import numpy as np
import scipy.signal

from cellgauge._arrays import Floats
from cellgauge.errors import CellgaugeError

MAX_TABLE_SAMPLES = 10_000_000
_LEAST_STEP_S = 0.02


def _times_s(duration_s: float, rate_hz: float, frequency_hz: Floats) -> Floats:
    if not (frequency_hz > 0).all() or frequency_hz.max() >= rate_hz / 2:
        raise CellgaugeError(f"frequencies must lie between 0 and half the rate, {rate_hz / 2:g} Hz.")
    if not 8 <= duration_s * rate_hz <= MAX_TABLE_SAMPLES:
        raise CellgaugeError(
            f"the table would hold {duration_s * rate_hz:.3g} samples; 8 to {MAX_TABLE_SAMPLES:,} are possible."
        )
    return np.arange(round(duration_s * rate_hz)) / rate_hz


def prbs(rate_hz: float, block_s: float, cutoff_hz: float) -> Floats:
    """One period of a maximal-length sequence, low-passed so that the current has no sharp edges (Piret)."""
    samples = len(_times_s(block_s, rate_hz, np.array([cutoff_hz])))
    # About two chips to a period of the cutoff keep the spectrum flat below it.
    bits = int(np.clip(np.ceil(np.log2(2 * cutoff_hz * block_s)), 3, np.log2(samples)))
    chips = 2.0 * scipy.signal.max_len_seq(bits)[0] - 1
    spectrum = np.fft.rfft(chips[np.arange(samples) * len(chips) // samples])
    spectrum /= np.sqrt(1 + (np.fft.rfftfreq(samples, 1 / rate_hz) / cutoff_hz) ** 8)
    spectrum[0] = 0
    wave = np.fft.irfft(spectrum, samples)
    return np.asarray(wave / np.abs(wave).max())


def multisine(rate_hz: float, block_s: float, frequencies_hz: tuple[float, ...]) -> Floats:
    """One period of equal tones, with Schroeder's phases for a low peak."""
    frequency_hz = np.unique(frequencies_hz)
    time_s = _times_s(block_s, rate_hz, frequency_hz)
    periods = frequency_hz * len(time_s) / rate_hz
    if (misfits := frequency_hz[np.abs(periods - periods.round()) > 1e-6]).size:
        raise CellgaugeError(f"{misfits[0]:g} Hz has no whole number of periods in {block_s:g} s. Change --block-s.")
    k = np.arange(len(frequency_hz))
    wave = sum(
        np.sin(2 * np.pi * hz * time_s - phase)
        for hz, phase in zip(frequency_hz, np.pi * k * (k + 1) / len(k), strict=True)
    )
    return np.asarray(wave / np.abs(wave).max())


def stepped_sine(rate_hz: float, frequencies_hz: tuple[float, ...], periods: int = 5) -> Floats:
    """Each tone in turn, for whole periods (Bota takes five)."""
    durations_s = [max(periods, np.ceil(_LEAST_STEP_S * hz)) / hz for hz in frequencies_hz if hz > 0]
    _times_s(sum(durations_s), rate_hz, np.array(frequencies_hz))
    steps = zip(frequencies_hz, durations_s, strict=True)
    return np.concatenate(
        [np.sin(2 * np.pi * hz * np.arange(round(seconds * rate_hz)) / rate_hz) for hz, seconds in steps]
    )
