"""Measure the untrained gauge on simulated packs that stay in service for a month.

Each pack has its own curve, resistance, wear and sensor errors, none of which the gauge is told. It is used in one of
three ways: cycled from full to the cut-off, cycled in part and never full again, or kept on standby.

    python -m benchmarks.accuracy.life
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

import cellgauge
from benchmarks.output import Verdict, print_header, print_row, without_log_warnings
from cellgauge.data.chemistry import CHEMISTRIES, Chemistry
from cellgauge.simulation.life import Life, Sensor, ServiceCell, Spell, simulate_life, typical_cell

PACKS = 6  # for each chemistry and use
HOUR_S = 3600
DAY_S = 24 * HOUR_S
STEP_S = 30
CURVE_SHIFT_STD = 0.03  # Each point of a pack's curve is shifted along the SoC by about this much.
CURVE_BULGE_STD_V = 0.02  # All of it but the top also lies about this far above or below the typical curve.
LEAST_COVERAGE_PERCENT = 90


def random_cell(chemistry: Chemistry, rng: np.random.Generator) -> ServiceCell:
    """Return a cell that differs from its chemistry's typical one, as cells of different makes and ages do."""
    cell = typical_cell(chemistry)
    shifts = rng.normal(0, CURVE_SHIFT_STD, 2) @ np.sin(np.pi * np.outer([1, 2], cell.curve_soc))
    bulge_v = rng.normal(0, CURVE_BULGE_STD_V) * np.minimum(10 * (1 - cell.curve_soc), 1)
    factor = rng.lognormal(0, 0.4)
    return cell._replace(
        curve_v=np.interp(cell.curve_soc + shifts, cell.curve_soc, cell.curve_v) + bulge_v,
        series=factor * cell.series,
        pairs=(factor * cell.pairs[0], factor * cell.pairs[1], factor * cell.pairs[2]),
        hysteresis_v=rng.uniform(0, 0.03),
        soh=rng.uniform(0.75, 1.03),
        fade_per_cycle=rng.uniform(0, 0.003),
    )


def rest(rng: np.random.Generator, mean_s: float) -> Spell:
    """Return a rest of random length."""
    return Spell(0, 600 + rng.exponential(mean_s))


def full_charge(chemistry: Chemistry, rng: np.random.Generator) -> Spell:
    """Return a charge at a constant current and then at a constant voltage."""
    return Spell(-rng.uniform(0.3, 0.7), limit_v=chemistry.charge_limit_v, end_c=0.04)


def full_cycle(chemistry: Chemistry, rng: np.random.Generator) -> list[Spell]:
    """Return a discharge to the cut-off, and a full charge."""
    load = Spell(rng.uniform(0.3, 1.2), limit_v=chemistry.cutoff_v, roughness=0.2)
    return [load, rest(rng, HOUR_S), full_charge(chemistry, rng), rest(rng, 6 * HOUR_S)]


def partial_cycle(chemistry: Chemistry, rng: np.random.Generator) -> list[Spell]:
    """Return a discharge and a charge that reach neither end of the curve."""
    load = Spell(rng.uniform(0.05, 0.6), until_soc=rng.uniform(0.25, 0.5), limit_v=chemistry.cutoff_v, roughness=0.3)
    charge = Spell(-rng.uniform(0.1, 0.5), until_soc=rng.uniform(0.6, 0.85), limit_v=chemistry.charge_limit_v)
    return [load, rest(rng, 2 * HOUR_S), charge, rest(rng, 4 * HOUR_S)]


def standby_week(chemistry: Chemistry, rng: np.random.Generator) -> list[Spell]:
    """Return a short discharge, days of rest, and a full charge."""
    load = Spell(rng.uniform(0.1, 0.5), until_soc=rng.uniform(0.4, 0.8), roughness=0.3)
    return [load, Spell(0, 5 * DAY_S), full_charge(chemistry, rng), Spell(0, 2 * DAY_S)]


# Each use has its pattern, and the number of times that the pattern fills about a month.
USES: dict[str, tuple[Callable[[Chemistry, np.random.Generator], list[Spell]], int]] = {
    "Full cycles": (full_cycle, 60),
    "Partial cycles": (partial_cycle, 70),
    "Standby": (standby_week, 4),
}


def random_life(chemistry: Chemistry, use: str, seed: int) -> Life:
    """Simulate a month of one pack, which starts full."""
    rng = np.random.default_rng(seed)
    cell = random_cell(chemistry, rng)
    sensor = Sensor(gain=rng.normal(1, 0.01), offset_c=rng.normal(0, 0.003), bias_v=rng.normal(0, 0.005))
    pattern, count = USES[use]
    spells = [Spell(0, 600), *(spell for _ in range(count) for spell in pattern(chemistry, rng))]
    return simulate_life(cell, spells, step_s=STEP_S, sensor=sensor, seed=seed)


def figures_of(chemistry: str, life: Life) -> dict[str, float]:
    """Return the errors in points, and the shares of the samples in per cent. The health's leave out the first day."""
    scores = cellgauge.score(cellgauge.chemistry_model(chemistry, cells=1, capacity_ah=1.0), life.log)
    soc_error = scores.soc - life.soc
    is_settled = life.log.time_s > DAY_S
    soh_error = (scores.soh - life.soh)[is_settled]
    return {
        "SoC RMSE": 100 * np.sqrt(np.mean(soc_error**2)),
        "SoC band": 196 * np.mean(scores.soc_std),
        "SoC inside it, %": 100 * np.mean(np.abs(soc_error) <= 1.96 * scores.soc_std),
        "SoH RMSE": 100 * np.sqrt(np.mean(soh_error**2)),
        "SoH band": 196 * np.mean(scores.soh_std[is_settled]),
        "SoH inside it, %": 100 * np.mean(np.abs(soh_error) <= 1.96 * scores.soh_std[is_settled]),
        "Fault shown, %": 100 * np.mean(scores.fault != 0),
    }


def main() -> None:
    """Print the mean figures of each use and chemistry, and judge the band's coverage."""
    rows = {}
    with without_log_warnings():
        for use in USES:
            for chemistry in ("nmc", "lfp"):
                lives = (random_life(CHEMISTRIES[chemistry], use, seed) for seed in range(PACKS))
                rows[f"{use}, {chemistry.upper()}"] = pd.DataFrame(figures_of(chemistry, life) for life in lives).mean()
    table = pd.DataFrame(rows).T
    print_header("Simulated use", *table.columns)
    for name, figures in table.iterrows():
        print_row(str(name), *(f"{figure:.1f}" for figure in figures))
    verdict = Verdict()
    verdict.show("The SoC is inside the band, %", table["SoC inside it, %"].mean(), least=LEAST_COVERAGE_PERCENT)
    verdict.exit()


if __name__ == "__main__":
    main()
