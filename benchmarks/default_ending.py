"""Fits the knee's law in `Ending`'s defaults, to simulated flights and to the real sets whose constants may ship."""

import tomllib
from dataclasses import replace

import numpy as np
import scipy.optimize
from common import BENCH

import cellgauge
from cellgauge.analysis.discharges import discharges_of
from cellgauge.gauge.replay import trace_log
from cellgauge.model.ending import Ending
from cellgauge.simulation.flight import drone_load
from cellgauge.training.ending_fit import moments_of, negative_log_likelihood

# Each source's weight. Only the simulated flights have both a drone's load and a weak cell.
SIMULATED_WEIGHT = 4.0
SETS = {
    "matrice100": 1,
    "turnigy": 0.4,
    "maxamps": 0.4,
    "melasta": 0.3,
    "samsung_30t": 0.4,
    "lg_m50": 0.3,
    "dmegc": 0.6,
}
LAW = ("plateau", "knee", "power", "scatter")
RATE_HZ = 5


def rough_flight(rng: np.random.Generator) -> cellgauge.Log:
    """A third have a weak cell. The pilot lands by the clock, unless the pack gives out first."""
    cells = int(rng.choice([3, 4, 4, 6]))
    shares = rng.uniform(0.97, 1.03, cells)
    shares[0] = rng.uniform(0.5, 0.95) if rng.uniform() < 1 / 3 else shares[0]
    pack = cellgauge.Pack(
        cells=cells,
        cell_shares=tuple(shares),
        soh=rng.uniform(0.88, 1.02),
        temperature_c=rng.uniform(5, 30),
        resistance_scale=rng.uniform(0.7, 1.6),
        diffusion_s=rng.uniform(5, 35),
        heating_k_per_w=rng.uniform(1, 5),
    )
    hover_c = rng.uniform(3, 6.5)
    share = drone_load(3600 * rng.uniform(0.65, 1.05) * pack.soh / hover_c, RATE_HZ, rng)[0]
    turning = np.arange(len(share)) / RATE_HZ % rng.uniform(10, 60) < rng.uniform(1, 4)
    legs = np.repeat(1 + 0.06 * rng.normal(size=200), int(RATE_HZ * rng.uniform(30, 200)))[: len(share)]
    power_w = share * legs * (1 + rng.uniform(0, 0.5) * turning) * hover_c * pack.capacity_ah * cells * 3.65
    log = pack.run(RATE_HZ, power_w=power_w, noise_v=0.003 * cells, noise_a=0.2, seed=int(rng.integers(1 << 31))).log
    log = log.select(slice(next(iter(np.flatnonzero(log.voltage_v <= 3.2 * cells)), len(log)) + 1))
    return replace(log, voltage_v=log.voltage_v * rng.normal(1, 0.007), temperature_c=None, cell_voltages_v=None)


def moments(cases: list[tuple[object, cellgauge.Log]], weight: float) -> np.ndarray:
    found = []
    for model, log in cases:
        trace = trace_log(model, log)
        found += [moments_of(trace, discharge) for discharge in discharges_of(model, log, trace)]
    joined = np.concatenate(found)
    joined["weight"] *= weight / len(found)
    return joined


def real_cases(name: str) -> list[tuple[object, cellgauge.Log]]:
    pack = tomllib.loads((BENCH / "field.toml").read_text())["sets"][name]
    model = cellgauge.chemistry_model(pack["chemistry"], cells=pack["cells"], capacity_ah=pack["capacity_ah"])
    paths = sorted((BENCH / "data" / "packs" / name).glob("*.parquet"))
    # Pulse tests and slow discharges are no pack's work.
    paths = [path for path in paths if not any(word in path.name for word in ("HPPC", "C20", "0p1C", "char"))]
    return [(model, log) for path in paths for log in cellgauge.read_logs(path)]


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    flights = [rough_flight(rng) for _ in range(300)]
    simulated = [(cellgauge.chemistry_model("lipo", cells=log.cells, capacity_ah=2.2), log) for log in flights]
    sources = [moments(simulated, SIMULATED_WEIGHT), *(moments(real_cases(name), it) for name, it in SETS.items())]
    pooled = np.concatenate(sources)

    def loss(point: np.ndarray) -> float:
        return negative_log_likelihood(pooled, replace(Ending(), **dict(zip(LAW, np.exp(point), strict=True))))

    fitted = np.exp(scipy.optimize.minimize(loss, np.log([1.0, 0.1, 1.0, 0.5]), method="L-BFGS-B").x)
    for name, value in zip(LAW, fitted, strict=True):
        print(f"{name:8} fitted {value:.3g}, shipped {getattr(Ending(), name):g}")
