"""The whole job on simulated flights, and the simulator's logs as files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cellgauge.data.options import ReadOptions
from cellgauge.data.read import read_log
from cellgauge.files import write_columns
from cellgauge.jobs.console import Console
from cellgauge.simulation.circuit import Simulated
from cellgauge.simulation.flight import simulate_fleet

_DECIMALS = {"time_s": 5, "voltage_v": 4, "current_a": 3, "temperature_c": 1, "speed_mps": 1, "discharged_ah": 4}


def write_flights(flights: Sequence[Simulated], folder: Path) -> list[Path]:
    paths = [folder / f"{log.name}.csv" for log, _ in flights]
    for (log, _), path in zip(flights, paths, strict=True):
        write_columns(path, {name: np.round(values, _DECIMALS[name]) for name, values in log.channels().items()})
    return paths


def _unseen_flights() -> dict[str, Simulated]:
    full, in_flight = simulate_fleet(2, seed=1)
    late = slice(len(in_flight.soc) // 3, None)
    flights = {
        "full_pack": full,
        "part_used_pack": simulate_fleet(1, initial_soc=0.62, seed=2)[0],
        "reboot_in_flight": Simulated(in_flight.log.select(late), in_flight.soc[late]),
    }
    return {name: Simulated(replace(log, name=name), soc) for name, (log, soc) in flights.items()}


def run_demo(out: Path, console: Console) -> None:
    from cellgauge.gauge.running import DEFAULT_RESERVE, score
    from cellgauge.jobs import plots
    from cellgauge.jobs.export import export_model
    from cellgauge.jobs.score import REPORT, score_batch
    from cellgauge.jobs.tracking import Tracking
    from cellgauge.jobs.train import train_files
    from cellgauge.serving.batch import Batch, plan
    from cellgauge.training.settings import TrainSettings

    flights, unseen = simulate_fleet(8), _unseen_flights()
    known_paths, unseen_paths = (
        write_flights(flights, out / "logs/train"),
        write_flights(list(unseen.values()), out / "logs/unseen"),
    )
    figure, axes = plots.panels(
        2, len(unseen), "Simulated flights that training never saw. The gauge is not told the starting SoC."
    )
    for row, kind in enumerate(("poly", "anfis")):
        settings = TrainSettings(
            capacity_ah=flights[0].log.capacity_ah or 0,
            cells=flights[0].log.cells or 0,
            chemistry="lipo",
            model=kind,
            rules=12,
            degree=3,
            epochs=5,
            rows=12_000,
            tuning_rounds=8,
        )
        tracking = Tracking(folder=out)
        model, _ = train_files(known_paths, settings, out / "models" / kind, ReadOptions(), tracking, console)
        for export in ("c", "onnx"):
            export_model(model, export, kind, out / "export", DEFAULT_RESERVE)
        score_batch(Batch(source=model, out=out / "scores" / kind), plan(unseen_paths), console, jobs=1)
        for panel, path, (log, soc) in zip(axes[row * len(unseen) :], unseen_paths, unseen.values(), strict=False):
            scores = score(model, read_log(path))
            truth, time_s = np.interp(scores.time_s, log.time_s, soc), scores.time_s - scores.time_s[0]
            error = 100 * np.sqrt(np.mean((scores.soc - truth)[time_s >= 30] ** 2))
            title = f"{kind}, {log.name.replace('_', ' ')}: RMSE {error:.2f} points"
            console.tell(f"{title} (simulated)")
            others = {"truth": truth, "counting from 100 %": 1 + truth - truth[0]}
            plots.draw_soc(panel, time_s, scores.soc, scores.soc_std, others, title)
    axes[0].legend(fontsize=8)
    plots.save_figures({"demo": figure}, out)
    console.tell(
        f"Look at {out / 'demo.png'} and {out / 'scores' / 'anfis' / REPORT}. Exports are in {out / 'export'}."
    )
