"""A simulated 2RC pack whose parts depend on SoC, temperature and age."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cellgauge._arrays import Complexes, Floats
from cellgauge._jit import kernel
from cellgauge.data.chemistry import get_chemistry
from cellgauge.data.log import Log

_GRID = np.linspace(0, 1, 401)


class Simulated(NamedTuple):
    log: Log  # as the sensors saw it; `discharged_ah` is exact
    soc: Floats


@kernel
def _integrate(
    demand: Floats, is_power: bool, step_s: float, soc: float, capacity_ah: float, parts: Floats
) -> tuple[Floats, Floats, Floats]:
    voltage_v, current_a, socs = np.empty(len(demand)), np.empty(len(demand)), np.empty(len(demand))
    fast_v, slow_v, before_a = 0.0, 0.0, 0.0
    now = np.empty(len(parts))
    for n in range(len(demand)):
        position = min(max(soc, 0.0), 1.0) * (len(_GRID) - 1)
        k = min(int(position), len(_GRID) - 2)
        for j in range(len(parts)):
            now[j] = parts[j, k] + (position - k) * (parts[j, k + 1] - parts[j, k])
        ocv_v, r0, r1, tau1_s, r2, tau2_s = now
        i = demand[n]
        if is_power:
            behind_v = ocv_v - fast_v - slow_v
            i = (behind_v - np.sqrt(max(behind_v**2 - 4 * r0 * demand[n], 0.0))) / (2 * r0)
        if n:  # the trapezoid rule, which adds no delay
            fast, slow = step_s / (2 * tau1_s), step_s / (2 * tau2_s)
            fast_v = (fast_v * (1 - fast) + fast * r1 * (i + before_a)) / (1 + fast) if fast < 1 else r1 * i
            slow_v = (slow_v * (1 - slow) + slow * r2 * (i + before_a)) / (1 + slow) if slow < 1 else r2 * i
            soc -= step_s * (i + before_a) / (7200 * capacity_ah)
        voltage_v[n], current_a[n], socs[n], before_a = ocv_v - r0 * i - fast_v - slow_v, i, soc, i
    return voltage_v, current_a, socs


@dataclass(frozen=True, kw_only=True)
class Pack:
    """`soh` is the share of `capacity_ah` that remains; resistance grows as it falls."""

    chemistry: str = "lipo"
    cells: int = 4
    capacity_ah: float = 2.2
    soh: float = 1.0
    temperature_c: float = 25.0
    resistance_scale: float = 1.0

    def parts(self, soc: ArrayLike) -> Floats:
        """Rows of OCV, R0, R1, tau1, R2 and tau2, for the whole pack, in volts, ohms and seconds."""
        soc, chemistry = np.asarray(soc, float), get_chemistry(self.chemistry)
        ohm = self.resistance_scale * self.cells * chemistry.resistance_ohm_ah / self.capacity_ah
        cold, worn, low = 1 / (self.temperature_c + 273.15) - 1 / 298.15, 1 - self.soh, np.exp(-soc / 0.15)
        transfer = (0.75 + 0.5 * (1 - soc) + low) * np.exp(3500 * cold) * (1 + 2 * worn)
        return np.stack(
            [
                self.cells * chemistry.ocv_v(soc),
                0.7 * ohm * (1.1 - 0.15 * soc + 0.2 * low) * np.exp(1500 * cold) * (1 + 1.2 * worn),
                0.4 * ohm * transfer,
                0.004 * transfer,
                0.8 * ohm * (1 + 0.8 * low) * np.exp(2200 * cold) * (1 + worn),
                25 + 10 * soc,
            ]
        )

    def impedance_ohm(self, frequency_hz: ArrayLike, soc: ArrayLike) -> Complexes:
        """Exact, for a small signal. It includes the OCV's own slope, which acts as a capacitor."""
        soc, laplace = np.asarray(soc, float), 2j * np.pi * np.asarray(frequency_hz, float)
        _, r0, r1, tau1_s, r2, tau2_s = self.parts(soc)
        slope_v = (self.parts(soc + 1e-4)[0] - self.parts(soc - 1e-4)[0]) / 2e-4
        storage = slope_v / (3600 * self.capacity_ah * self.soh * laplace)
        return np.asarray(r0 + r1 / (1 + laplace * tau1_s) + r2 / (1 + laplace * tau2_s) + storage)

    def run(
        self,
        rate_hz: float,
        *,
        current_a: Floats | None = None,
        power_w: Floats | None = None,
        soc: float = 1.0,
        noise_v: float = 0.0,
        noise_a: float = 0.0,
        seed: int = 0,
    ) -> Simulated:
        """Drive the rested pack with a current or a power, and measure it with white noise."""
        demand = power_w if current_a is None else current_a
        if demand is None or (current_a is not None and power_w is not None):
            raise TypeError("give either current_a or power_w")
        present_ah = self.capacity_ah * self.soh
        voltage_v, true_a, socs = _integrate(
            np.asarray(demand, np.float64), current_a is None, 1 / rate_hz, float(soc), present_ah, self.parts(_GRID)
        )
        rng = np.random.default_rng(seed)
        log = Log(
            time_s=np.arange(len(socs)) / rate_hz,
            voltage_v=voltage_v + noise_v * rng.standard_normal(len(socs)),
            current_a=true_a + noise_a * rng.standard_normal(len(socs)),
            temperature_c=np.full(len(socs), self.temperature_c),
            discharged_ah=(soc - socs) * present_ah,
            name="simulated",
            format="simulated",
            cells=self.cells,
            capacity_ah=self.capacity_ah,
        )
        return Simulated(log, socs)
