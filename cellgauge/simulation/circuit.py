"""A simulated 2RC pack whose parts depend on SoC, temperature and age."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cellgauge._arrays import Complexes, Floats
from cellgauge._checks import check_count, check_number, check_positive
from cellgauge.data.chemistry import get_chemistry
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.simulation.cells import (
    GRID,
    OCV,
    R0,
    R0_KELVIN,
    R1,
    R1_KELVIN,
    R2,
    R2_KELVIN,
    ZERO_C_K,
    Physics,
    run_cells,
)


class Simulated(NamedTuple):
    log: Log  # as the sensors saw it; `discharged_ah` is exact
    soc: Floats


@dataclass(frozen=True, kw_only=True)
class Pack:
    """`soh` is the share of `capacity_ah` that remains; resistance grows as it falls.

    The last three are what kills real packs, and are off by default. `parts` and `impedance_ohm` leave them out.
    """

    chemistry: str = "lipo"
    cells: int = 4
    capacity_ah: float = 2.2
    soh: float = 1.0
    temperature_c: float = 25.0
    resistance_scale: float = 1.0
    cell_shares: tuple[float, ...] = ()  # of the pack's capacity that each cell holds
    diffusion_s: float = 0.0  # the charge of this long at the present load is out of reach; about 20 for a LiPo
    heating_k_per_w: float = 0.0  # of the losses, once settled; about 3 for a 2 Ah pack

    def __post_init__(self) -> None:
        check_count("cells", self.cells)
        for name in ("capacity_ah", "soh"):
            check_positive(name, getattr(self, name))
        check_number("temperature_c", self.temperature_c, least=-ZERO_C_K)
        for name in ("resistance_scale", "diffusion_s", "heating_k_per_w"):
            check_number(name, getattr(self, name), least=0)
        if self.cell_shares and (len(self.cell_shares) != self.cells or min(self.cell_shares) <= 0):
            raise CellgaugeError(f"cell_shares needs a positive share for each of the {self.cells} cells.")

    def parts(self, soc: ArrayLike) -> Floats:
        """Rows of OCV, R0, R1, tau1, R2 and tau2, for the whole pack, in volts, ohms and seconds."""
        soc, chemistry = np.asarray(soc, float), get_chemistry(self.chemistry)
        ohm = self.resistance_scale * self.cells * chemistry.resistance_ohm_ah / self.capacity_ah
        cold, worn, low = 1 / (self.temperature_c + ZERO_C_K) - 1 / (25 + ZERO_C_K), 1 - self.soh, np.exp(-soc / 0.15)
        transfer = (0.75 + 0.5 * (1 - soc) + low) * np.exp(R1_KELVIN * cold) * (1 + 2 * worn)
        return np.stack(
            [
                self.cells * chemistry.ocv_v(soc),
                0.7 * ohm * (1.1 - 0.15 * soc + 0.2 * low) * np.exp(R0_KELVIN * cold) * (1 + 1.2 * worn),
                0.4 * ohm * transfer,
                0.004 * transfer,
                0.8 * ohm * (1 + 0.8 * low) * np.exp(R2_KELVIN * cold) * (1 + worn),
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
        check_positive("rate_hz", rate_hz)
        demand = power_w if current_a is None else current_a
        if demand is None or (current_a is not None and power_w is not None):
            raise TypeError("give either current_a or power_w")
        present_ah = self.capacity_ah * self.soh
        shares, parts = np.array(self.cell_shares or (1.0,), float), self.parts(GRID)
        parts[[OCV, R0, R1, R2]] /= self.cells
        physics = Physics(
            1 / rate_hz, current_a is None, *map(float, (self.temperature_c, self.heating_k_per_w, self.diffusion_s))
        )
        copies = self.cells // len(shares)
        course = run_cells(np.asarray(demand, np.float64), physics, float(soc), present_ah * shares, parts, copies)
        rng, count = np.random.default_rng(seed), len(course.current_a)
        log = Log(
            time_s=np.arange(count) / rate_hz,
            voltage_v=copies * course.cell_voltages_v.sum(axis=1) + noise_v * rng.standard_normal(count),
            current_a=course.current_a + noise_a * rng.standard_normal(count),
            temperature_c=course.temperature_c,
            discharged_ah=course.drawn_ah,
            cell_voltages_v=course.cell_voltages_v if len(shares) > 1 else None,
            name="simulated",
            format="simulated",
            cells=self.cells,
            capacity_ah=self.capacity_ah,
        )
        return Simulated(log, soc - course.drawn_ah / present_ah)
