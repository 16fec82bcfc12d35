"""Levy's fit of a discrete transfer function to impedance bins, and Piret's filter on top of it."""

from typing import NamedTuple

import numpy as np
import scipy.signal

from cellgauge._arrays import Complexes, Floats
from cellgauge.data.chemistry import Chemistry
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.impedance.result import ImpedanceTrack, uniform

_REWEIGHTINGS = 5
_LARGEST_POLE = 0.9999
_SAG_ERROR = 0.5  # as a share of the sag: the bins say nothing of losses slower than the lowest
_VOLTAGE_ERROR_V = 0.01
_ERROR_LASTS_S = 60.0


class TransferFunction(NamedTuple):
    """From current to sag, as `scipy.signal.lfilter` takes it."""

    numerator: Floats
    denominator: Floats
    rate_hz: float

    def impedance_ohm(self, frequency_hz: Floats) -> Complexes:
        return np.asarray(scipy.signal.freqz(self.numerator, self.denominator, frequency_hz, fs=self.rate_hz)[1])


def _real_solution(design: Complexes, target: Complexes) -> Floats:
    stacked = np.vstack([design.real, design.imag]), np.concatenate([target.real, target.imag])
    return np.asarray(np.linalg.lstsq(*stacked, rcond=None)[0])


def levy_fit(frequency_hz: Floats, impedance_ohm: Complexes, rate_hz: float, order: int = 1) -> TransferFunction:
    """Minimises |B - Z A|, reweighted by 1 / |A| to undo that form's bias to high frequencies. Always stable."""
    if not 1 <= order < len(frequency_hz):
        raise CellgaugeError(
            f"a fit of order {order} needs an order from 1 and more coherent bins than {len(frequency_hz)}."
        )
    delays = np.exp(-2j * np.pi * np.outer(frequency_hz / rate_hz, np.arange(order + 1)))
    size_ohm = np.abs(impedance_ohm).mean()
    target, denominator = impedance_ohm / size_ohm, np.eye(order + 1)[0]
    for _ in range(_REWEIGHTINGS):
        weights = 1 / np.abs(delays @ denominator)
        solution = _real_solution(
            np.hstack([delays, -target[:, None] * delays[:, 1:]]) * weights[:, None], target * weights
        )
        poles = np.roots([1, *solution[order + 1 :]])
        radii = np.abs(poles) + 1e-300
        denominator = np.poly(poles / radii * np.minimum(np.minimum(radii, 1 / radii), _LARGEST_POLE)).real
    numerator = _real_solution(delays / (delays @ denominator)[:, None], target)
    return TransferFunction(size_ohm * numerator, denominator, rate_hz)


def latest_fit(track: ImpedanceTrack, rate_hz: float, order: int, blocks: int | None = None) -> TransferFunction:
    """The fit to the bins that have passed the gate within the first `blocks`, by default all."""
    impedance, good = track.impedance_ohm[:blocks][-1], track.updated[:blocks].any(axis=0)
    good &= np.isfinite(impedance)
    return levy_fit(track.frequency_hz[good], impedance[good], rate_hz, order)


def transfer_filter(
    log: Log,
    track: ImpedanceTrack,
    chemistry: Chemistry,
    cells: int,
    capacity_ah: float,
    order: int = 1,
) -> dict[str, Floats]:
    """Piret's one-state EKF (eq. 9 and 10), v = OCV(SoC) - Z * i, with Z refitted to the bins of every block."""
    log = uniform(log)
    ends, rate_hz = np.searchsorted(log.time_s, track.time_s, side="right"), log.rate_hz
    soc = float(chemistry.soc_at(log.voltage_v[0] / cells))
    resting = abs(log.current_a[0]) < 0.2 * capacity_ah
    variance = 0.01**2 if resting else 0.3**2
    coherent = np.cumsum(track.updated, axis=0).astype(bool).sum(axis=1)
    out = np.empty((2, len(ends)))
    for block, (start, stop) in enumerate(zip([0, *ends], ends, strict=False)):
        block_s = (stop - start) / rate_hz
        used = log.current_a[start:stop].mean() * block_s / (3600 * capacity_ah)
        soc, variance = soc - used, variance + 0.01**2 * abs(used)
        if coherent[block] > 2 * order:
            fit = latest_fit(track, rate_hz, order, block + 1)
            # The block before runs the fit in; on its own it may have changed too much to keep the old state.
            recent_a = log.current_a[max(0, 2 * start - stop) : stop]
            steady = scipy.signal.lfilter_zi(fit.numerator, fit.denominator) * recent_a.mean()
            sag_v = (
                scipy.signal.lfilter(fit.numerator, fit.denominator, recent_a, zi=steady)[0][start - stop :].mean()
                / cells
            )
            low_v, high_v = chemistry.ocv_v(np.clip(soc, 0.02, 0.98) + np.array([-0.02, 0.02]))
            slope, middle = (high_v - low_v) / 0.04, log.voltage_v[start:stop].mean() / cells
            noise = (_VOLTAGE_ERROR_V**2 + (_SAG_ERROR * sag_v) ** 2) * max(2 * _ERROR_LASTS_S / block_s, 1)
            gain = variance * slope / (slope**2 * variance + noise)
            soc += gain * (middle - (chemistry.ocv_v(soc + used / 2) - sag_v))
            variance *= 1 - gain * slope
        soc = float(np.clip(soc, 0, 1))
        out[:, block] = soc, np.sqrt(variance)
    return {"time_s": track.time_s, "soc": out[0], "soc_std": out[1]}
