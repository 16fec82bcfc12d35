"""Bota: a stepped-sine sweep of an LFP cell, and SoC from it at and between the trained levels."""

from collections.abc import Sequence

import numpy as np

from cellgauge.data.sweeps import Sweep
from cellgauge.errors import CellgaugeError
from cellgauge.gauge.sweeps import score_sweep
from cellgauge.impedance.sine import fit_tones
from cellgauge.jobs import plots
from cellgauge.jobs.tracking import Record
from cellgauge.jobs.train import train_sweeps
from cellgauge.simulation.circuit import Pack

FREQUENCY_HZ = np.geomspace(0.05, 1000, 16)
_PERIODS, _SAMPLES_PER_PERIOD, _AMPLITUDE_A = 5, 64, 1.0


def measured_sweep(cell: Pack, soc: float, name: str, rng: np.random.Generator) -> Sweep:
    """Five periods of 64 samples at each frequency, of which the first lets the cell settle."""
    impedance = []
    for hz in FREQUENCY_HZ:
        current_a = _AMPLITUDE_A * np.cos(2 * np.pi * np.arange(_PERIODS * _SAMPLES_PER_PERIOD) / _SAMPLES_PER_PERIOD)
        log = cell.run(
            hz * _SAMPLES_PER_PERIOD,
            current_a=current_a,
            soc=soc,
            noise_v=3e-5,
            noise_a=1e-3,
            seed=int(rng.integers(1 << 31)),
        ).log
        log = log.select(slice(_SAMPLES_PER_PERIOD, None))
        voltage, current = fit_tones(log.time_s, np.column_stack([log.voltage_v, log.current_a]), np.array([hz]))[0][0]
        impedance.append(-voltage / current)
    return Sweep(f"{name}_{soc:.2f}", FREQUENCY_HZ, np.array(impedance), soc, name)


def between_levels(sweeps: Sequence[Sweep], label: str, record: Record) -> None:
    """Train on every other SoC level, and test at the levels between."""
    levels = sorted({sweep.soc for sweep in sweeps if sweep.soc is not None})
    if len(levels) < 5:
        raise CellgaugeError("the study needs sweeps with a soc at five or more levels.")
    known = [sweep for sweep in sweeps if sweep.soc in levels[::2]]
    between = [sweep for sweep in sweeps if sweep.soc in levels[1:-1:2]]
    figure, axes = plots.panels(1, 3, f"At and between the trained levels ({label})")
    for panel, kind in zip(axes, ("bota", "poly", "anfis"), strict=True):
        model = train_sweeps(known, kind)
        for where, group in (("trained", known), ("between", between)):
            truth, soc = 100 * np.array([(sweep.soc, score_sweep(model, sweep).soc) for sweep in group], float).T
            record.metrics[f"{label}_{kind}_{where}_rmse"] = float(np.sqrt(np.mean((soc - truth) ** 2)))
            panel.plot(truth, soc, ".", label=where)
        panel.plot([0, 100], [0, 100], "k--", linewidth=1)
        panel.set(
            xlabel="true SoC, %",
            ylabel="estimate, %",
            title={"bota": "each point votes"}.get(kind, f"whole spectrum, {kind}"),
        )
    axes[0].legend()
    record.figures[label] = figure


def run(given: Sequence[Sweep] = ()) -> Record:
    rng = np.random.default_rng(0)
    record = Record(name="study bota", parameters={"data": "simulated" + " and given" * bool(given)})
    cells = {
        f"cell{n}": Pack(chemistry="lfp", cells=1, capacity_ah=2.5, resistance_scale=scale)
        for n, scale in enumerate((0.97, 0.99, 1.01, 1.03))
    }
    sweeps = [measured_sweep(cell, soc / 100, name, rng) for name, cell in cells.items() for soc in range(12, 93, 5)]
    exact = np.array([cells[sweep.cell or ""].impedance_ohm(FREQUENCY_HZ, sweep.soc or 0) for sweep in sweeps])
    relative = np.array([sweep.impedance_ohm for sweep in sweeps]) / exact - 1
    record.metrics["measurement_error_percent"] = 100 * float(np.sqrt(np.mean(np.abs(relative) ** 2)))
    between_levels(sweeps, "simulated", record)
    if given:
        between_levels(given, "given", record)
    return record
