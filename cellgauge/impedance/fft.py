"""Piret's frequency-domain tracker over a whole log, passive or active."""

from dataclasses import dataclass

import numpy as np
import scipy.signal

from cellgauge._arrays import Complexes, Floats, Integers
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.features.settings import MIN_BLOCKS, settings_for_rate
from cellgauge.features.spectra import SpectralTracker, fourier_rows
from cellgauge.impedance.result import ImpedanceTrack, check_frequencies, uniform

_OVERLAP = 4  # Hann windows to a block; with four, a repeating load's leakage cancels
_MOST_BINS = 256
_LEAST_GATE = 0.9  # among so many bins, noise alone passes the gauge's lower gate
_NOTCH_WIDTH_HZ = 2.0
_BATCH_BLOCKS = 512


@dataclass(frozen=True, kw_only=True)
class TrackerSettings:
    """None suits the log's rate. `active` says that the load repeats every block; None finds out."""

    block_s: float | None = None
    frequencies_hz: tuple[float, ...] | None = None
    forgetting: float = 0.9
    coherence_gate: float | None = None
    mains_hz: float | None = None
    active: bool | None = None

    def __post_init__(self) -> None:
        if not (0 < self.forgetting <= 1 and 0 <= (self.coherence_gate or 0) <= 1):
            raise CellgaugeError("the forgetting factor and the coherence gate lie between 0 and 1.")
        if self.mains_hz is not None and not 10 <= self.mains_hz <= 1000:
            raise CellgaugeError("the mains frequency lies between 10 and 1000 Hz.")


def block_samples(log: Log, settings: TrackerSettings) -> int:
    rate_hz = log.rate_hz
    if settings.block_s is None:
        block = round(rate_hz / 4) if rate_hz >= 200 else settings_for_rate(rate_hz).block_samples
    else:
        block = round(settings.block_s * rate_hz)
    if not 8 <= block <= len(log):
        raise CellgaugeError(
            f"{log.name}: a block holds {block} samples at {rate_hz:.4g} Hz, and needs 8 to {len(log)}. "
            "Change --block-s."
        )
    return block


def mains_lines_hz(mains_hz: float | None, rate_hz: float) -> Floats:
    return np.arange(mains_hz, 0.499 * rate_hz, 2 * mains_hz) if mains_hz else np.empty(0)


def notched(signal: Floats, lines_hz: Floats, rate_hz: float) -> Floats:
    """Both channels pass the same filter, so their ratio keeps its value between the notches."""
    if not len(lines_hz):
        return signal
    sections = [np.concatenate(scipy.signal.iirnotch(hz, hz / _NOTCH_WIDTH_HZ, rate_hz)) for hz in lines_hz]
    return np.asarray(scipy.signal.sosfilt(sections, signal - signal[0]))


def _repeats(current_a: Floats, block: int) -> bool:
    blocks = current_a[: min(len(current_a) // block, 2000) * block].reshape(-1, block)
    blocks = blocks - blocks.mean(axis=1, keepdims=True)
    return len(blocks) > 1 and bool(
        np.median(np.diff(blocks, axis=0).var(axis=1)) < 0.02 * np.median(blocks.var(axis=1))
    )


def _periodic_coefficients(signal: Floats, block: int, bins: Integers) -> Complexes:
    """A plain DFT is exact for a repeating load. Drift is taken from the block means, which that load leaves alone."""
    blocks = signal[: len(signal) // block * block].reshape(-1, block)
    means = blocks.mean(axis=1)
    drift = np.diff(means, prepend=means[0])
    spectra = np.fft.rfft(blocks)[:, bins] - np.outer(drift, np.fft.rfft(np.arange(block) / block)[bins])
    spectra[0] = 0 if len(blocks) > 1 else spectra[0]  # the first block holds the start's transient and unknown drift
    return np.asarray(2 / block * spectra)


def _windowed_coefficients(signal: Floats, starts: Integers, rows: Complexes) -> Complexes:
    windows = np.lib.stride_tricks.sliding_window_view(signal - signal[0], rows.shape[1])
    parts = np.ascontiguousarray(rows.T).view(np.float64)
    batches = np.array_split(starts, 1 + len(starts) // _BATCH_BLOCKS)
    return np.vstack([windows[batch] @ parts for batch in batches]).view(np.complex128)


def track_fft(log: Log, settings: TrackerSettings) -> ImpedanceTrack:
    """Until a frequency first passes the gate, it shows its running estimate, marked as not updated."""
    log = uniform(log)
    rate_hz, block = log.rate_hz, block_samples(log, settings)
    if settings.frequencies_hz:
        frequency_hz = np.unique(settings.frequencies_hz)
        check_frequencies(frequency_hz, rate_hz / block, rate_hz, log.name)
    else:
        frequency_hz = np.arange(2, min(0.4 * block, _MOST_BINS + 2)) * float(f"{rate_hz / block:.6g}")
    lines_hz = mains_lines_hz(settings.mains_hz, rate_hz)
    signals = [notched(signal, lines_hz, rate_hz) for signal in (log.voltage_v, log.current_a)]
    bins = frequency_hz * block / rate_hz
    on_bins = np.abs(bins - bins.round()).max() < 0.01
    if on_bins and (_repeats(log.current_a, block) if settings.active is None else settings.active):
        overlap, spectra = 1, [_periodic_coefficients(signal, block, bins.round().astype(int)) for signal in signals]
    else:
        starts = np.arange((len(log) // block - 1) * _OVERLAP + 1) * block // _OVERLAP
        rows = fourier_rows(block, frequency_hz / rate_hz)
        overlap, spectra = _OVERLAP, [_windowed_coefficients(signal, starts, rows) for signal in signals]
    usual_gate = max(settings_for_rate(rate_hz).coherence_gate, _LEAST_GATE)
    gate = usual_gate if settings.coherence_gate is None else settings.coherence_gate
    unknown, forgetting = np.full(len(bins), np.nan + 0j), settings.forgetting ** (1 / overlap)
    floor_a = 1e-7 * float(np.abs(log.current_a).max())
    gated = SpectralTracker(unknown, forgetting, gate, floor_a, (MIN_BLOCKS - 1) * overlap + 1).push(*spectra)
    running = SpectralTracker(unknown, forgetting, 0, floor_a, 1).push(*spectra).impedance
    impedance = np.where(np.isfinite(gated.age_blocks), gated.impedance, running)[::overlap]
    in_notch = np.abs(frequency_hz[:, None] - lines_hz).min(axis=1, initial=np.inf) < _NOTCH_WIDTH_HZ / 2
    impedance[:, in_notch] = np.nan
    updated = (gated.age_blocks[::overlap] == 0) & ~in_notch
    ends_s = log.time_s[block - 1 :: block]
    return ImpedanceTrack(ends_s, frequency_hz, impedance, gated.coherence[::overlap].clip(0, 1), updated)
