"""Jung 2017: a pack's health from resistance and from counted against voltage-derived charge."""

from dataclasses import replace

import numpy as np

from cellgauge.analysis.health import estimate_health
from cellgauge.data.log import Log
from cellgauge.jobs import plots
from cellgauge.jobs.tracking import Record
from cellgauge.jobs.train import train
from cellgauge.simulation.circuit import Pack
from cellgauge.simulation.flight import simulate_fleet, simulate_flight
from cellgauge.training.settings import TrainSettings

HEALTHS = np.linspace(1, 0.75, 11)
_CELL_HEALTHS = (0.97, 0.96, 0.85, 0.98)


def uneven_pack(healths: tuple[float, ...], seed: int = 0) -> Log:
    """A flight to about half charge on cells of different health, each with its own voltage."""
    flown = simulate_flight(Pack(cells=len(healths), soh=min(healths)), final_soc=0.45, seed=seed).log
    cells_v = np.column_stack(
        [
            Pack(cells=1, soh=soh)
            .run(flown.rate_hz, current_a=flown.current_a, noise_v=5e-4, seed=seed + n)
            .log.voltage_v
            for n, soh in enumerate(healths)
        ]
    )
    return replace(flown, voltage_v=cells_v.sum(axis=1), cell_voltages_v=cells_v)


def run() -> Record:
    pack, rng = Pack(), np.random.default_rng(1)
    settings = TrainSettings(
        capacity_ah=pack.capacity_ah,
        cells=pack.cells,
        chemistry="lipo",
        initial_soc=1.0,
        model="poly",
        degree=2,
        rows=6000,
        tuning_rounds=4,
    )
    model = train([flight.log for flight in simulate_fleet(8)], settings)
    flights = [
        simulate_flight(
            replace(pack, soh=soh, temperature_c=rng.uniform(12, 30)),
            final_soc=0.5,
            hover_c=rng.uniform(3.6, 5.2),
            seed=100 + n,
        )
        for n, soh in enumerate(HEALTHS)
    ]
    found = [estimate_health(model, flight.log) for flight in flights]
    capacity, resistance, blend = np.array([(it.capacity_factor, it.resistance_factor, it.blend) for it in found]).T
    uneven = estimate_health(model, uneven_pack(_CELL_HEALTHS))
    figure, (panel,) = plots.panels(1, 1, "Packs flown to half charge (simulated)")
    panel.errorbar(
        100 * HEALTHS,
        100 * capacity,
        [196 * it.capacity_std_ah / pack.capacity_ah for it in found],
        fmt="o",
        label="capacity factor",
    )
    panel.plot(100 * HEALTHS, 100 * resistance, "s", label="resistance factor")
    panel.plot(100 * HEALTHS, 100 * blend, "x", label="blend, K = 0.5")
    panel.plot([75, 100], [75, 100], "k--", linewidth=1)
    panel.set(xlabel="true health, %", ylabel="estimate, %")
    panel.legend(fontsize=8)
    metrics = {
        "capacity_worst_error_percent": 100 * np.abs(capacity / HEALTHS - 1).max(),
        "resistance_factor_worst_error_percent": 100 * np.abs(resistance / HEALTHS - 1).max(),
        "blend_worst_error_percent": 100 * np.abs(blend / HEALTHS - 1).max(),
        "weakest_cell_found": uneven.weakest_cell or 0,
        "weakest_cell_true": np.argmin(_CELL_HEALTHS) + 1,
        "weakest_cell_error_percent": 100 * abs(uneven.soh / min(_CELL_HEALTHS) - 1),
    }
    return Record(
        name="study jung",
        parameters={"data": "simulated"},
        metrics={name: float(value) for name, value in metrics.items()},
        figures={"health": figure},
    )
