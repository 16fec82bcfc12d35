"""Simulated sweeps at four tones, and a simulated cell behind a 12-bit converter."""

import numpy as np

import cellgauge

TONES_HZ = np.array([1.0, 10.0, 100.0, 1000.0])
RATE_HZ = 4000.0
_WIDE_HZ = np.geomspace(0.01, 10_000, 61)


def spectrum(celsius, soh, soc=0.9, cells=1, frequency_hz=_WIDE_HZ):
    pack = cellgauge.Pack(cells=cells, temperature_c=celsius, soh=soh)
    impedance = pack.impedance_ohm(frequency_hz, soc)
    return cellgauge.Sweep(f"{celsius:.2f}_{soh:.3f}", frequency_hz, impedance, temperature_c=celsius, soh=soh)


def played(seconds=5.0):
    return np.sin(2 * np.pi * np.outer(np.arange(round(seconds * RATE_HZ)) / RATE_HZ, TONES_HZ)).mean(axis=1)


def converted(values, low, high, rng):
    step = (high - low) / 4096
    return low + step * np.round((values - low) / step + 0.5 * rng.normal(size=len(values)))


def recording(sweep, current_a, cells=1, seed=0):
    """The cell answers by its whole spectrum, while its voltage still relaxes from an earlier load."""
    rng, time_s, order = (
        np.random.default_rng(seed),
        np.arange(len(current_a)) / RATE_HZ,
        np.argsort(sweep.frequency_hz),
    )
    log_hz = np.log(np.fft.rfftfreq(4 * len(time_s), 1 / RATE_HZ) + 1e-9)
    impedance = np.interp(log_hz, np.log(sweep.frequency_hz[order]), sweep.impedance_ohm[order])
    sag_v = np.fft.irfft(impedance * np.fft.rfft(current_a, 4 * len(time_s)))[: len(time_s)]
    voltage_v, peak_a = cells * (4.05 - 0.02 * np.exp(-time_s / 8)) - sag_v, 1.2 * np.abs(current_a).max()
    return cellgauge.Log(
        time_s, converted(voltage_v, 2.5 * cells, 4.5 * cells, rng), converted(current_a, -peak_a, peak_a, rng)
    )
