"""demo, simulate and study."""

from argparse import Namespace
from importlib import import_module
from pathlib import Path

from cellgauge import outputs
from cellgauge.cli.shared import Terminal, tracking_options
from cellgauge.errors import CellgaugeError
from cellgauge.files import write_generated, write_records
from cellgauge.jobs.demo import flight_files, run_demo
from cellgauge.simulation.flight import simulate_fleet


def demo(options: Namespace) -> int:
    run_demo(options.out, Terminal(options), options.overwrite)
    return 0


def simulate(options: Namespace) -> int:
    if not (
        0.1 <= options.rate_hz <= 10_000 and options.flights * options.rate_hz <= 50_000 and options.initial_soc >= 0.25
    ):
        raise CellgaugeError(
            "simulate takes 0.1 to 10,000 Hz, flights times rate up to 50,000, and an initial SoC from 0.25."
        )
    flights = simulate_fleet(
        options.flights,
        chemistry=options.chemistry,
        rate_hz=options.rate_hz,
        initial_soc=options.initial_soc,
        seed=options.seed,
    )
    write_generated(flight_files(flights, options.out), options.overwrite)
    Terminal(options).tell(f"Wrote {len(flights)} simulated flights to {options.out}")
    return 0


def study(options: Namespace) -> int:
    from cellgauge.data.sweeps import read_sweeps
    from cellgauge.jobs.plots import figure_outputs, save_figures
    from cellgauge.jobs.tracking import log_run

    if options.sweeps and options.name != "bota":
        raise CellgaugeError("--sweeps belongs to the bota study.")
    terminal, out = Terminal(options), options.out or Path("studies", options.name)
    table, columns = out / "figures.csv", ("figure", "value")
    record = import_module(f"cellgauge.studies.{options.name}").run(
        *([read_sweeps(options.sweeps)] if options.sweeps else [])
    )
    figures = figure_outputs(record.figures, out, outputs.holds(table, is_own := outputs.table(columns)))
    outputs.claim({table: is_own} | figures, options.overwrite)
    save_figures(record.figures, out)
    write_records(table, columns, ({"figure": name, "value": value} for name, value in record.metrics.items()))
    for name, value in record.metrics.items():
        terminal.tell(f"{name:52}{value:10.3f}")
    terminal.tell(f"All is simulated{', but for the given sweeps' if options.sweeps else ''}. Plots are in {out}")
    log_run(record, tracking_options(options), terminal)
    return 0
