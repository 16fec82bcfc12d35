"""Simulates what the manual's examples read: two tables of sweeps, and a recording of a cold pack."""

import numpy as np
import pandas as pd

from cellgauge import Pack

SPECTRUM_HZ, TONES_HZ = np.geomspace(0.05, 1000, 20), np.array([1.0, 10, 100, 1000])


def sweep(name: object, hz: np.ndarray, z_ohm: np.ndarray, **labels: float) -> pd.DataFrame:
    spectrum = {"frequency_hz": hz, "z_real_ohm": z_ohm.real, "z_imag_ohm": z_ohm.imag}
    return pd.DataFrame({"sweep": name, **spectrum, **labels})


def soc_sweeps() -> pd.DataFrame:
    cells = [Pack(cells=1, resistance_scale=scale) for scale in (0.98, 1.0, 1.02)]
    return pd.concat(
        sweep(f"{number}_{soc:.2f}", SPECTRUM_HZ, cell.impedance_ohm(SPECTRUM_HZ, soc), cell=number, soc=soc)
        for number, cell in enumerate(cells)
        for soc in np.linspace(0.05, 0.95, 10)
    )


def tone_sweeps() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    states = [{"temperature_c": rng.uniform(-10, 40), "soh": rng.uniform(0.7, 1)} for _ in range(40)]
    return pd.concat(
        sweep(number, TONES_HZ, Pack(cells=1, **state).impedance_ohm(TONES_HZ, 0.9), cell=number % 4, **state)
        for number, state in enumerate(states)
    )


def recording() -> pd.DataFrame:
    time_s = np.arange(24_000) / 4000
    tones_a = 0.5 * np.exp(2j * np.pi * np.outer(time_s, TONES_HZ))
    sag_v = (tones_a @ Pack(cells=4, temperature_c=3, soh=0.9).impedance_ohm(TONES_HZ, 0.9)).real
    return pd.DataFrame({"time_s": time_s, "voltage_v": 16.2 - sag_v, "current_a": 2 + tones_a.real.sum(axis=1)})


if __name__ == "__main__":
    for path, table in (("sweeps.csv", soc_sweeps()), ("tones.csv", tone_sweeps()), ("check.csv", recording())):
        table.to_csv(path, index=False, mode="x")
