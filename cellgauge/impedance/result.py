"""What every impedance method takes and gives."""

from dataclasses import dataclass

import numpy as np

from cellgauge._arrays import Complexes, Floats, Mask
from cellgauge.data.log import Log
from cellgauge.data.source import MAX_SAMPLES
from cellgauge.errors import CellgaugeError
from cellgauge.features.resample import Resampler


@dataclass(frozen=True, eq=False)
class ImpedanceTrack:
    """A row for each block and a column for each frequency. Impedance is the whole pack's."""

    time_s: Floats  # each block's end
    frequency_hz: Floats
    impedance_ohm: Complexes
    coherence: Floats
    updated: Mask  # the block's estimate passed the method's test; otherwise it is held or provisional

    @property
    def update_share(self) -> Floats:
        return np.asarray(self.updated.mean(axis=0))

    def columns(self) -> dict[str, Floats | Mask]:
        known = np.isfinite(self.impedance_ohm)
        blocks, bins = np.nonzero(known)
        return {
            "time_s": self.time_s[blocks],
            "frequency_hz": self.frequency_hz[bins],
            "z_real_ohm": self.impedance_ohm.real[known],
            "z_imag_ohm": self.impedance_ohm.imag[known],
            "coherence": self.coherence[known],
            "updated": self.updated[known],
        }


def uniform(log: Log) -> Log:
    """The log on an even grid at its own rate. Stamps that are only rounded or jittered keep their samples."""
    rate_hz = float(f"{log.rate_hz:.5g}")
    if log.duration_s * rate_hz > MAX_SAMPLES:
        raise CellgaugeError(f"{log.name}: with its gaps it spans more than {MAX_SAMPLES:,} samples. Split it.")
    even_s = np.linspace(log.time_s[0], log.time_s[-1], len(log))
    if np.abs(log.time_s - even_s).max() < 0.75 / rate_hz:
        return Log(even_s, log.voltage_v, log.current_a, name=log.name)
    resampler = Resampler(rate_hz, log.voltage_v[0], log.current_a[0])
    voltage_v, current_a, _ = resampler.push(np.diff(log.time_s), log.voltage_v[1:], log.current_a[1:])
    return Log(log.time_s[0] + np.arange(1, len(voltage_v) + 1) / rate_hz, voltage_v, current_a, name=log.name)


def check_frequencies(frequency_hz: Floats, lowest_hz: float, rate_hz: float, name: str) -> None:
    for hz in frequency_hz:
        if not 0.999 * lowest_hz <= hz < rate_hz / 2:
            raise CellgaugeError(
                f"{name}: {hz:g} Hz lies outside {lowest_hz:.3g} to {rate_hz / 2:.4g} Hz, which the block length "
                "and the log's rate allow."
            )
