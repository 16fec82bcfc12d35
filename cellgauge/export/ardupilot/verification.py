"""Replays a log through the script, and compares what it logs with `score` on the readings that it took."""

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

TOLERANCE_S = 2.0
_LOGGED = {
    "soc": 100,
    "soc_std": 196,
    "usable_soc": 100,
    "safe_s": 1,
    "empty_s": 1,
    "fault": 1,
    "cell_temperature_c": 1,
}
_FAR_S = 2000.0  # the difference in a longer time is scaled down to this one


@dataclass(frozen=True)
class ScriptVerification:
    """Differences are the largest over all rows. Instructions are Lua's."""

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
    heap_limit_bytes: int  # within which it loaded and ran

    @property
    def agrees(self) -> bool:
        is_close = max(self.soc_difference, self.soc_std_difference, self.usable_difference) <= TOLERANCE
        return (
            is_close
            and max(self.safe_difference_s, self.empty_difference_s) <= TOLERANCE_S
            and not self.fault_differences
        )


def write_card(model: GaugeModel, card: Path) -> None:
    for path, content in script_files(model).items():
        (card / path).parent.mkdir(parents=True, exist_ok=True)
        (card / path).write_bytes(content)


def _expected(model: GaugeModel, log: Log, run: Run) -> np.ndarray:
    """A row for each that the script logged. It takes its first sample after the one at which it starts."""
    began_s = next(time_s for time_s, _, text in run.texts if " mAh to " in text)
    times_s, taken = run.read_s[run.read_s > began_s], log.select(run.read_samples[run.read_s > began_s])
    unknown = np.full(len(times_s), np.nan)
    throttle = np.nan_to_num(np.round(unknown if taken.throttle is None else taken.throttle, 2))
    channels = taken.voltage_v, taken.measured_a(), unknown if taken.temperature_c is None else taken.temperature_c
    cells_v = np.empty((len(times_s), 0)) if taken.cell_voltages_v is None else taken.cell_voltages_v
    gauge = Gauge(model, is_vtol=log.is_vtol)
    samples = zip(times_s, *channels, unknown, cells_v, throttle, strict=True)
    answers = [gauge.step(*sample) for sample in samples]
    return np.array([[getattr(answers[int(n) - 1], name) for name in _LOGGED] for n in run.logged[:, -1]])


def compare(model: GaugeModel, log: Log, run: Run) -> ScriptVerification:
    if run.error or not len(run.logged):
        said = run.error or (run.texts[-1][2] if run.texts else "the log is too short")
        raise CellgaugeError(f"{log.name}: the script gave no answers: {said}.")
    expected = _expected(model, log, run)
    differences = np.abs(run.logged[:, 1 : 1 + len(_LOGGED)] / list(_LOGGED.values()) - expected)
    differences[:, 3:5] /= np.maximum(expected[:, 3:5] / _FAR_S, 1)
    soc, soc_std, usable, safe_s, empty_s, _, kelvin = np.nan_to_num(differences, nan=np.inf).max(axis=0).tolist()
    return ScriptVerification(
        *(
            "ardupilot",
            len(expected),
            soc,
            soc_std,
            usable,
            safe_s,
            empty_s,
            int((differences[:, 5] > 0).sum()),
            kelvin,
        ),
        *(run.calls / log.duration_s, run.mean_instructions, run.worst_instructions, run.held_bytes, HEAP_BYTES),
    )


def verify_script(model: GaugeModel, log: Log) -> ScriptVerification:
    """The aircraft counts as armed throughout."""
    parameters = {"CG_CELLS": model.cells, "CG_CAP_MAH": 1000 * model.capacity_ah, "Q_ENABLE": int(log.is_vtol)}
    log = log if log.cell_voltages_v is None else replace(log, cell_voltages_v=log.cell_voltages_v[:, :14])
    with tempfile.TemporaryDirectory() as name:
        write_card(model, Path(name))
        return compare(model, log, run_script(Path(name), log, parameters, is_armed=np.ones(len(log), bool)))
