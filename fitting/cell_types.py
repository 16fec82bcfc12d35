"""Load, label and fit the types of cell that the built-in models are made from.

A *cell type* is one manufacturer's product, such as the Samsung 30T. The real types are those sets of
`cellgauge.datasets` whose licence lets fitted constants be shipped. The real LFP cells are kept for testing, so the LFP
types are simulated.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from cellgauge import datasets
from cellgauge.data.chemistry import CHEMISTRIES, Chemistry
from cellgauge.data.log import Log
from cellgauge.features.stream import log_features
from cellgauge.model.cell import SOC_KNOTS
from cellgauge.model.gauge import nominal_model
from cellgauge.training.labels import Labelled, Labeller
from cellgauge.training.soc.cell_fit import CellData, cell_data
from fitting.cells import SIZES, CellParameters, fit_parameters, nominal_parameters, to_cell_model
from fitting.loads import random_load, simulate_discharge

REAL = ("turnigy", "maxamps", "melasta", "matrice100", "samsung_30t", "dmegc", "lg_m50", "leaf")
SIMULATED = tuple(f"simulated_lfp{number}" for number in range(8))

# The chemistries of one *family* share their resistances and their filter noise.
FAMILIES = {"lipo": "pouch", "lihv": "pouch", "nmc": "nmc", "lfp": "lfp"}

# This set has no measured SoC. Its SoC is model-labelled from a curve, so the set is evidence of resistances only.
UNLABELLED = "matrice100"

# This manganese cell would distort the typical curve. It serves to show how far from that curve an unseen cell may lie.
ODD = "leaf"

_MOST_LOGS = 14  # At most this many logs of a set are used, evenly spread over it.
_MAXAMPS_START_SOC = 0.88  # These logs start at rest at 4.08 V, which is this SoC for a LiPo. Each ends empty.


@dataclass(frozen=True, eq=False)
class CellType:
    """A type of cell, with its logs and the parameters fitted to them.

    Each log is scaled to one cell of 1 Ah, so its current is in C of the rated capacity.
    """

    name: str
    chemistry: Chemistry
    examples: list[Labelled]
    data: list[CellData]  # the same logs, tick by tick
    parameters: CellParameters

    @property
    def family(self) -> str:
        """Return the name of the chemistry's family."""
        return FAMILIES[self.chemistry.name]


def _label(data: datasets.Dataset, log: Log) -> Labelled:
    """Scale a log to one cell of 1 Ah, and label it with its measured SoC, or else with an estimate."""
    scaled = Log(log.time_s, log.voltage_v / data.cells, log.current_a / data.capacity_ah, log.temperature_c)
    if data.initial_soc is not None:
        return Labelled(scaled, data.true_soc(log).clip(0, 1), 1.0)
    first_and_last_soc = () if data.name == UNLABELLED else (_MAXAMPS_START_SOC, 0.0)
    return Labeller(CHEMISTRIES[data.chemistry], 1, 1.0, *first_and_last_soc).label(scaled)


def _real_examples(name: str) -> tuple[Chemistry, list[Labelled]]:
    data = datasets.load(name)
    logs = list(data)
    if name == UNLABELLED:
        # Only a log that starts at rest can be labelled from its voltage.
        logs = [log for log in logs if (log.current_a[log.time_s < 3] < 1).all()]
    chosen = np.unique(np.linspace(0, len(logs) - 1, _MOST_LOGS).round().astype(int))
    return CHEMISTRIES[data.chemistry], [_label(data, logs[number]) for number in chosen]


def _simulated_lfp_examples(rng: np.random.Generator) -> list[Labelled]:
    """Return four discharges of a random LFP cell.

    Every spread is a judgement. They stand for a shifted knee, hysteresis on the plateau, and a voltage at full charge
    that relaxes after charging.
    """
    chemistry = CHEMISTRIES["lfp"]
    soc = SOC_KNOTS
    shifted_soc = soc + 0.015 * rng.normal() * np.exp(-soc / 0.15) + 0.04 * rng.normal() * np.sin(np.pi * soc) ** 2
    curve_v = chemistry.ocv_v(shifted_soc) + 0.007 * rng.normal() + 0.008 * rng.normal() * (soc - 0.5)
    curve_v[-1] = rng.uniform(3.42, 3.64)
    log_values = nominal_parameters(chemistry).log_values
    resistance_factor = np.exp(0.7 * rng.normal())
    log_values[SIZES] += np.log(resistance_factor)
    cell = to_cell_model(CellParameters(curve_v, log_values + 0.3 * rng.normal(size=len(log_values))))

    examples = []
    for _ in range(4):
        current_c, rate_hz = random_load(rng.uniform(0.3, 2.5) / resistance_factor, rng)
        air_c = rng.uniform(10, 35)
        examples.append(simulate_discharge(cell, current_c, rate_hz, air_c, rng))
    return examples


@cache
def load_cell_type(name: str) -> CellType:
    """Read or simulate the logs of a type in `REAL` or `SIMULATED`, and fit its parameters."""
    if name in SIMULATED:
        chemistry = CHEMISTRIES["lfp"]
        examples = _simulated_lfp_examples(np.random.default_rng(SIMULATED.index(name)))
    else:
        chemistry, examples = _real_examples(name)
    settings = nominal_model(chemistry).features
    data = []
    for example in examples:
        ticks = log_features(example.log, settings, 1, 1.0)
        data.append(cell_data(ticks.rows, example.soc[ticks.sample]))
    return CellType(name, chemistry, examples, data, fit_parameters(data, chemistry))
