"""Piret's time-domain estimators (eq. 1 and 2), and their frequency responses.

    sag[n] = sum_k b_k i[n - k] - sum_k a_k sag[n - k]

The least squares are recursive in information form: sums are updated, and solved once a block.
That gives the estimate of the usual covariance form without its numerical drift.
"""

from dataclasses import replace

import numpy as np
import scipy.signal

from cellgauge._arrays import Floats
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.impedance.fft import TrackerSettings, block_samples, mains_lines_hz, notched, track_fft
from cellgauge.impedance.result import ImpedanceTrack, uniform

FIR_TAPS = (40, 0)
IIR_TAPS = (6, 5)
_MOST_TAPS = 400
_RIDGE = 1e-9


def _band_hz(reference: ImpedanceTrack, settings: TrackerSettings) -> Floats:
    """The frequencies asked for, or else those that the load excites."""
    coherence = np.median(reference.coherence[len(reference.time_s) // 2 :], axis=0)
    excited = reference.frequency_hz[coherence >= min(0.95, coherence.max())]
    return reference.frequency_hz if settings.frequencies_hz else excited


def track_rls(log: Log, settings: TrackerSettings, taps: tuple[int, int]) -> ImpedanceTrack:
    """`taps` counts the b and the a coefficients. The coherence is the FFT tracker's, as RLS has none."""
    if not (1 <= taps[0] <= _MOST_TAPS and 0 <= taps[1] <= _MOST_TAPS):
        raise CellgaugeError(f"an estimator takes 1 to {_MOST_TAPS} coefficients of each kind.")
    reference, log = track_fft(log, settings), uniform(log)
    rate_hz, block, band_hz = log.rate_hz, block_samples(log, settings), _band_hz(reference, settings)
    # The same band-pass on both channels removes the OCV, its drift, and noise that would bias the feedback.
    edges_hz = [0.5 * band_hz[0], min(1.5 * band_hz[-1], 0.45 * rate_hz)]
    sections = scipy.signal.butter(2, edges_hz, "bandpass", fs=rate_hz, output="sos")
    lines_hz = mains_lines_hz(settings.mains_hz, rate_hz)
    sag_v, current_a = (
        scipy.signal.sosfilt(sections, notched(signal - signal[0], lines_hz, rate_hz))
        for signal in (-log.voltage_v, log.current_a)
    )
    # Taps as close as the samples would all say the same about a low band.
    spacing = max(1, int(rate_hz / (6 * band_hz[-1])))
    forward, feedback = spacing * np.arange(taps[0]), spacing * np.arange(1, taps[1] + 1)
    scale_ohm = np.sqrt((sag_v[: 2 * block].var() + 1e-30) / (current_a[: 2 * block].var() + 1e-30))
    delays = np.exp(-2j * np.pi * np.outer(reference.frequency_hz / rate_hz, np.concatenate([forward, feedback])))
    information, moment = np.zeros((sum(taps), sum(taps))), np.zeros(sum(taps))
    impedance = np.full(reference.impedance_ohm.shape, np.nan + 0j)
    for number in range(1, len(impedance)):  # the first block holds the filter's start
        samples = np.arange(max(number * block, spacing * max(taps)), (number + 1) * block)[:, None]
        regressors = np.hstack([current_a[samples - forward], -sag_v[samples - feedback] / scale_ohm])
        information = settings.forgetting * information + regressors.T @ regressors
        moment = settings.forgetting * moment + regressors.T @ sag_v[samples[:, 0]] / scale_ohm
        if size := np.trace(information):
            terms = delays * np.linalg.solve(information + _RIDGE * size * np.eye(len(moment)), moment)
            impedance[number] = scale_ohm * terms[:, : taps[0]].sum(axis=1) / (1 + terms[:, taps[0] :].sum(axis=1))
    impedance[:, (reference.frequency_hz < band_hz[0]) | (reference.frequency_hz > band_hz[-1])] = np.nan
    return replace(reference, impedance_ohm=impedance)
