"""Impedance at the tones of a sine, multisine or stepped-sine current (after Bota).

Each tone's amplitude is fitted by least squares, together with a drift, at the samples' own times.
On whole periods of an even grid this is the DFT; unlike the DFT it does not mind jitter or drift.
"""

from itertools import pairwise

import numpy as np
import scipy.signal

from cellgauge._arrays import Complexes, Floats
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.impedance.result import ImpedanceTrack, check_frequencies, uniform

_DRIFT_DEGREE = 2
_LEAST_PERIODS = 2.0
_DEFAULT_BLOCK_S = 0.25
_MOST_TONES = 64
_PRESENT = 0.3  # of a tone's largest amplitude


def fit_tones(time_s: Floats, signals: Floats, frequency_hz: Floats) -> tuple[Complexes, Floats]:
    """Amplitudes, shape (tones, signals), and the share of each one's power that is not noise."""
    centred_s = time_s - (time_s[0] + time_s[-1]) / 2
    angles = 2 * np.pi * np.outer(centred_s, frequency_hz)
    drift = np.polynomial.legendre.legvander(centred_s / (centred_s[-1] or 1), _DRIFT_DEGREE)
    design = np.hstack([np.cos(angles), -np.sin(angles), drift])
    inverse = np.linalg.pinv(design.T @ design, hermitian=True)
    centred = signals - signals.mean(axis=0)
    solution, count = inverse @ (design.T @ centred), len(frequency_hz)
    amplitudes = solution[:count] + 1j * solution[count : 2 * count]
    noise = np.outer(
        np.diag(inverse)[:count] + np.diag(inverse)[count : 2 * count], (centred - design @ solution).var(axis=0)
    )
    return amplitudes, np.abs(amplitudes) ** 2 / (np.abs(amplitudes) ** 2 + noise + 1e-300)


def find_tones_hz(log: Log) -> Floats:
    """The lines in the current's spectrum."""
    even = uniform(log.select(slice(1 << 20)))
    windowed = scipy.signal.detrend(even.current_a) * np.hanning(len(even))
    sizes, step_hz = np.abs(np.fft.rfft(windowed, 4 * len(even))), even.rate_hz / (4 * len(even))
    sizes[:6] = sizes[6]
    peaks = scipy.signal.find_peaks(sizes, height=max(0.08 * sizes.max(), 8 * np.median(sizes)))[0]
    peaks = peaks[np.argsort(-sizes[peaks])[:_MOST_TONES]]
    below, at, above = np.log(sizes[[peaks - 1, peaks, peaks + 1]] + 1e-300)
    return np.sort([float(f"{hz:.5g}") for hz in (peaks + (below - above) / (2 * (below - 2 * at + above))) * step_hz])


def _measure(log: Log, frequency_hz: Floats) -> tuple[Complexes, Floats, Floats]:
    """Impedance, coherence and the current's amplitude."""
    amplitudes, purity = fit_tones(log.time_s, np.column_stack([log.voltage_v, log.current_a]), frequency_hz)
    return -amplitudes[:, 0] / (amplitudes[:, 1] + 1e-300), purity.prod(axis=1), np.abs(amplitudes[:, 1])


def measure_sines(
    log: Log, frequencies_hz: tuple[float, ...] | None = None, block_s: float | None = None
) -> ImpedanceTrack:
    """Tones that sound together. A block is lengthened until it tells the closest two apart."""
    found_hz = find_tones_hz(log)
    wanted_hz = np.unique(frequencies_hz) if frequencies_hz else found_hz
    if not len(wanted_hz):
        raise CellgaugeError(f"{log.name}: the current holds no tone. Give --frequencies, or use --method fft.")
    check_frequencies(wanted_hz, 1 / log.duration_s, log.rate_hz, log.name)
    # Tones that were not asked for are fitted too, or they would leak into those that were.
    others_hz = found_hz[np.abs(found_hz[:, None] - wanted_hz).min(axis=1) > 1 / log.duration_s]
    all_hz = np.concatenate([wanted_hz, others_hz])
    least_s = max(
        _LEAST_PERIODS / all_hz.min(),
        1 / np.diff(np.sort(all_hz), prepend=0).min(),
        (4 * len(all_hz) + 8) / log.rate_hz,
    )
    span_s = log.duration_s + 1 / log.rate_hz
    length_s = min(max(block_s or _DEFAULT_BLOCK_S, least_s), span_s)
    edges = np.searchsorted(
        log.time_s, log.time_s[0] + length_s * np.arange(int(span_s / length_s + 1e-3) + 1) - 0.01 / log.rate_hz
    )
    blocks = [slice(start, stop) for start, stop in pairwise(edges) if stop - start > 2 * len(all_hz) + 4]
    if not blocks:
        raise CellgaugeError(f"{log.name}: too few samples for {len(all_hz)} tones.")
    impedance, coherence, amplitude = (
        np.array(values)[:, : len(wanted_hz)]
        for values in zip(*(_measure(log.select(it), all_hz) for it in blocks), strict=True)
    )
    present = amplitude > _PRESENT * amplitude.max(axis=0)
    ends_s = log.time_s[[block.stop - 1 for block in blocks]]
    return ImpedanceTrack(
        ends_s, wanted_hz, np.where(present, impedance, np.nan), coherence, present & (coherence > 0.9)
    )


def _step_of(log: Log, frequency_hz: float) -> Log:
    """The stretch in which this tone sounds, less its start, where the cell settles."""
    span = max(4, min(round(3 * log.rate_hz / frequency_hz), len(log) // 2))
    turning = np.exp(-2j * np.pi * frequency_hz * log.time_s)
    swing_a = log.current_a - np.median(log.current_a)
    sums, squares = np.cumsum(swing_a * turning), np.cumsum(swing_a**2)
    # The tone's share of the power in each window of three periods is 1 only within its own step.
    power = squares[span:] - squares[:-span]
    share = 2 * np.abs(sums[span:] - sums[:-span]) ** 2 / (span * (power + 0.01 * power.max() + 1e-300))
    best = int(np.argmax(share))
    outside = np.flatnonzero(np.concatenate([[True], share < 0.97 * share[best], [True]])) - 1
    start, stop = outside[outside < best][-1] + 1, outside[outside > best][0] + span
    return log.select(slice(start + (stop - start) // 5, stop - (stop - start) // 20))


def measure_steps(log: Log, frequencies_hz: tuple[float, ...] | None) -> ImpedanceTrack:
    """Tones that sound one after another, each for four periods or more."""
    if not frequencies_hz:
        raise CellgaugeError("a stepped sine needs its --frequencies.")
    frequency_hz = np.unique(frequencies_hz)
    check_frequencies(frequency_hz, 1 / log.duration_s, log.rate_hz, log.name)
    steps = [_step_of(log, hz) for hz in frequency_hz]
    order = np.argsort([step.time_s[-1] for step in steps])
    impedance, coherence = np.full((len(steps), len(steps)), np.nan + 0j), np.zeros((len(steps), len(steps)))
    for row, k in enumerate(order):
        impedance[row, k : k + 1], coherence[row, k : k + 1], _ = _measure(steps[k], frequency_hz[k : k + 1])
    return ImpedanceTrack(
        np.array([steps[k].time_s[-1] for k in order]), frequency_hz, impedance, coherence, coherence > 0.9
    )
