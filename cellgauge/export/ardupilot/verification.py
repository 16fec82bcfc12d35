"""Replays a log through the script, and compares what the script logs with Python's gauge on the same readings."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.export.ardupilot.emulation import HEAP_BYTES, Run, run_script
from cellgauge.export.ardupilot.package import script_files
from cellgauge.export.verify import TOLERANCE
from cellgauge.gauge.running import Gauge
from cellgauge.model.gauge import GaugeModel

TOLERANCE_S = 2.0  # The script's times may differ from Python's by this much.
_MOST_CELLS = 14  # ArduPilot reports no more cell voltages than this.
# The script's log message starts with these answers, each multiplied by this factor. It logs percentages, and gives
# the SoC's uncertainty as a 95 % band of 1.96 standard deviations.
_LOGGED = {
    "soc": 100,
    "soc_std": 196,
    "usable_soc": 100,
    "safe_s": 1,
    "empty_s": 1,
    "fault": 1,
    "cell_temperature_c": 1,
}
_FAR_S = 2000.0  # The tolerance of a time that is longer than this grows in proportion to that time.


@dataclass(frozen=True)
class ScriptVerification:
    """How closely the script agreed with Python on one log, and what it cost.

    Each difference is the largest over all the rows.

    Attributes
    ----------
    target : str
        Always "ardupilot".
    rows : int
        The number of the script's log messages that were compared.
    soc_difference, soc_std_difference, usable_difference : float
        The differences in the SoC, its standard deviation and the usable SoC, as fractions.
    safe_difference_s, empty_difference_s : float
        The differences in the safe time and the time to empty. Those of very long times are scaled down.
    fault_differences : int
        The number of rows whose fault codes differ.
    temperature_difference_k : float
        The difference in the cell's temperature.
    calls_per_s : float
        How often the autopilot called the script.
    mean_instructions, worst_instructions : float, int
        The mean and the largest number of Lua's instructions in one call.
    held_bytes : int
        The most heap that the script held after a garbage collection.
    heap_limit_bytes : int
        The size of the heap in which the script loaded and ran.
    """

    target: str
    rows: int
    soc_difference: float
    soc_std_difference: float
    usable_difference: float
    safe_difference_s: float
    empty_difference_s: float
    fault_differences: int
    temperature_difference_k: float
    calls_per_s: float
    mean_instructions: float
    worst_instructions: int
    held_bytes: int
    heap_limit_bytes: int

    @property
    def agrees(self) -> bool:
        """Whether the charges and the times are within their tolerances, and all the fault codes are equal."""
        charges_agree = max(self.soc_difference, self.soc_std_difference, self.usable_difference) <= TOLERANCE
        times_agree = max(self.safe_difference_s, self.empty_difference_s) <= TOLERANCE_S
        return charges_agree and times_agree and not self.fault_differences


def write_card(model: GaugeModel, card: Path, fixed_pack: bool = False) -> None:
    """Write a model's script into a folder that stands for the root of the autopilot's card."""
    for path, content in script_files(model, fixed_pack=fixed_pack).items():
        (card / path).parent.mkdir(parents=True, exist_ok=True)
        (card / path).write_bytes(content)


def _expected(model: GaugeModel, log: Log, run: Run, fixed_pack: bool) -> np.ndarray:
    """Return Python's answers for each message that the script logged, in the columns of `_LOGGED`."""
    # The script announces the pack when it starts. The gauge gets only the samples that are read after that.
    began_s = next(time_s for time_s, _, text in run.texts if " mAh to " in text)
    is_taken = run.read_s > began_s
    times_s = run.read_s[is_taken]
    taken = log.select(run.read_samples[is_taken])

    unknown = np.full(len(times_s), np.nan)
    # The autopilot gives the throttle in whole percent.
    throttle = np.nan_to_num(np.round(unknown if taken.throttle is None else taken.throttle, 2))
    temperature_c = unknown if taken.temperature_c is None else taken.temperature_c
    cells_v = np.empty((len(times_s), 0)) if taken.cell_voltages_v is None else taken.cell_voltages_v
    gauge = Gauge(model, is_vtol=log.is_vtol, fixed_pack=fixed_pack)
    samples = zip(times_s, taken.voltage_v, taken.measured_a(), temperature_c, unknown, cells_v, throttle, strict=True)
    answers = [gauge.step(*sample) for sample in samples]

    sample_counts = run.logged[:, -1]  # Each message ends with the number of samples that the gauge has taken.
    return np.array([[getattr(answers[int(count) - 1], name) for name in _LOGGED] for count in sample_counts])


def compare(model: GaugeModel, log: Log, run: Run, fixed_pack: bool = False) -> ScriptVerification:
    """Compare a run of the script with Python's gauge. Raise `CellgaugeError` if it failed, or logged nothing."""
    if run.error or not len(run.logged):
        last_text = run.texts[-1][2] if run.texts else "the log is too short"
        raise CellgaugeError(f"{log.name}: the script gave no answers: {run.error or last_text}.")
    expected = _expected(model, log, run, fixed_pack)
    differences = {}
    for column, (name, factor) in enumerate(_LOGGED.items()):
        difference = np.abs(run.logged[:, 1 + column] / factor - expected[:, column])
        if name in ("safe_s", "empty_s"):
            difference /= np.maximum(expected[:, column] / _FAR_S, 1)
        differences[name] = difference
    largest = {name: float(np.nan_to_num(values, nan=np.inf).max()) for name, values in differences.items()}
    return ScriptVerification(
        target="ardupilot",
        rows=len(expected),
        soc_difference=largest["soc"],
        soc_std_difference=largest["soc_std"],
        usable_difference=largest["usable_soc"],
        safe_difference_s=largest["safe_s"],
        empty_difference_s=largest["empty_s"],
        fault_differences=int((differences["fault"] > 0).sum()),
        temperature_difference_k=largest["cell_temperature_c"],
        calls_per_s=run.calls / log.duration_s,
        mean_instructions=run.mean_instructions,
        worst_instructions=run.worst_instructions,
        held_bytes=run.held_bytes,
        heap_limit_bytes=HEAP_BYTES,
    )


def verify_script(model: GaugeModel, log: Log, fixed_pack: bool = False) -> ScriptVerification:
    """Replay a log through a model's script, and compare it with Python. The aircraft is armed throughout."""
    parameters = {"CG_CELLS": model.cells, "CG_CAP_MAH": 1000 * model.capacity_ah, "Q_ENABLE": int(log.is_vtol)}
    if log.cell_voltages_v is not None:
        log = replace(log, cell_voltages_v=log.cell_voltages_v[:, :_MOST_CELLS])
    with tempfile.TemporaryDirectory() as name:
        card = Path(name)
        write_card(model, card, fixed_pack)
        run = run_script(card, log, parameters, is_armed=np.ones(len(log), bool))
    return compare(model, log, run, fixed_pack)
