"""Builds a model's header, replays a log through it on the host or under QEMU, and compares it with `score`."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.export.c_header import to_c_header
from cellgauge.gauge.pack import AS_TAKE_OFF, DEFAULT_LANDING_S
from cellgauge.gauge.replay import log_deficits_v, row_samples, scores_of, trace_log
from cellgauge.model.gauge import GaugeModel

TOLERANCE, _TOLERANCE_K = 0.001, 0.1
STRICT = ("-Wall", "-Wextra", "-Wpedantic", "-Wdouble-promotion", "-Wconversion", "-Werror")
SANITIZERS = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")


class Board(NamedTuple):
    machine: str  # QEMU's
    flags: tuple[str, ...]
    core: str  # that QEMU emulates
    layout: str = "mps2.ld"
    clock_hz: float = 25e6  # of SysTick; under -icount shift=0 an instruction takes 1 ns
    options: tuple[str, ...] = ()


BOARDS = {
    "cortex-m3": Board("mps2-an385", ("-mcpu=cortex-m3", "-mthumb", "-mfloat-abi=soft"), "Cortex-M3"),
    "cortex-m4f": Board(
        "mps2-an386", ("-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"), "Cortex-M4F"
    ),
    # QEMU has no M0+. The M0 has the same instructions, and is given the memory that the harness needs.
    "cortex-m0plus": Board(
        "microbit",
        ("-mcpu=cortex-m0plus", "-mthumb", "-mfloat-abi=soft"),
        "Cortex-M0",
        "microbit.ld",
        16e6,
        ("-global", "nrf51-soc.sram-size=1048576"),
    ),
}
_ARM_GCC = "arm-none-eabi-gcc"
_PACKAGES = {_ARM_GCC: "gcc-arm-none-eabi libnewlib-arm-none-eabi", "qemu-system-arm": "qemu-system-arm"}
_TIMEOUT_S = 1800
# The score columns in the order of the harness's answers, and the field for each one's difference.
_COMPARED = {
    "soc": "soc_difference",
    "soc_std": "soc_std_difference",
    "remaining_s": "remaining_difference_s",
    "usable_soc": "usable_difference",
    "empty_s": "empty_difference_s",
    "safe_s": "safe_difference_s",
    "cell_temperature_c": "temperature_difference_k",
    "cell_temperature_std_k": "temperature_std_difference_k",
}


@dataclass(frozen=True)
class Verification:
    """Differences are the largest over all rows. Instructions are emulated ones, not cycles."""

    target: str
    rows: int
    soc_difference: float
    soc_std_difference: float
    remaining_difference_s: float
    state_bytes: int
    stack_bytes: int | None = None
    flash_bytes: int | None = None
    mean_instructions: float | None = None
    worst_instructions: int | None = None
    usable_difference: float = 0.0
    empty_difference_s: float = 0.0
    safe_difference_s: float = 0.0
    fault_differences: int = 0  # rows
    emulated_core: str | None = None
    temperature_difference_k: float = 0.0
    temperature_std_difference_k: float = 0.0

    @property
    def agrees(self) -> bool:
        largest = max(self.soc_difference, self.soc_std_difference, self.usable_difference)
        kelvin = max(self.temperature_difference_k, self.temperature_std_difference_k)
        return largest <= TOLERANCE and kelvin <= _TOLERANCE_K and not self.fault_differences


def run_tool(command: Sequence[str], folder: Path) -> str:
    tool = command[0]
    if not shutil.which(tool):
        packages = _PACKAGES.get(_ARM_GCC if tool.startswith("arm-") else tool, "gcc")
        raise CellgaugeError(f"{tool} is not installed. On Debian or Ubuntu: apt-get install {packages}")
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            capture_output=True,
            text=True,
            stdin=subprocess.DEVNULL,
            timeout=_TIMEOUT_S,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise CellgaugeError(f"{tool} did not finish in {_TIMEOUT_S} s. Try a shorter log.") from None
    if done.returncode and tool == _ARM_GCC and ("rdimon.specs" in done.stderr or "math.h" in done.stderr):
        raise CellgaugeError(
            "newlib for Arm is not installed. On Debian or Ubuntu: apt-get install libnewlib-arm-none-eabi"
        )
    if done.returncode:
        raise CellgaugeError(f"{tool} failed with status {done.returncode}:\n{done.stderr[-3000:]}")
    return done.stdout


def copy_harness(folder: Path) -> None:
    for source in files(__package__).joinpath("harness").iterdir():
        (folder / source.name).write_bytes(source.read_bytes())


def _arm_compiler(target: str) -> list[str]:
    sections = ("-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections")
    return [_ARM_GCC, *BOARDS[target].flags, "-std=c99", "-O2", *STRICT, *sections, "-I."]


def run_program(
    sources: Sequence[str], target: str, folder: Path, flags: Sequence[str] = (), is_timed: bool = True
) -> str:
    """Build and run, in a folder that holds the harness; returns what the program printed."""
    if target == "host":
        compiler = os.environ.get("CC") or ("cc" if shutil.which("cc") else "gcc")  # MinGW has no cc
        program = "program.exe" if sys.platform == "win32" else "program"
        run_tool([compiler, "-std=c99", "-O2", *STRICT, *flags, "-I.", *sources, "-lm", "-o", program], folder)
        return run_tool([str(folder / program)], folder)
    board = BOARDS[target]
    link = ("startup.c", "--specs=rdimon.specs", f"-T{board.layout}", "-lm", "-o", "program.elf")
    run_tool([*_arm_compiler(target), *flags, *sources, *link], folder)
    alone = ("-display", "none", "-monitor", "none", "-serial", "none", "-nic", "none", "-semihosting")
    return run_tool(
        [
            "qemu-system-arm",
            "-machine",
            board.machine,
            *board.options,
            *alone,
            *("-icount", "shift=0") * is_timed,
            "-kernel",
            "program.elf",
        ],
        folder,
    )


def _footprint_bytes(target: str, folder: Path) -> tuple[int, int]:
    """Flash and static RAM of the gauge alone, with all that it takes from libm and libgcc."""
    roots = ("-nostartfiles", "--specs=nano.specs", "-Wl,--entry=step,-u,start,-u,answer,-u,weaken")
    run_tool([*_arm_compiler(target), *roots, "calls.o", "-lm", "-o", "alone.elf"], folder)
    text, data, zeroed = map(int, run_tool(["arm-none-eabi-size", "alone.elf"], folder).splitlines()[1].split()[:3])
    return text + data, data + zeroed


def verify(
    model: GaugeModel,
    log: Log,
    target: str = "host",
    *,
    sanitize: bool = False,
    header: str | None = None,
    flags: Sequence[str] = (),
) -> Verification:
    """`header` is an export of this model for any pack, and is told of this one. `flags` go to the compiler."""
    if target not in ("host", *BOARDS) or (sanitize and target != "host"):
        raise CellgaugeError(f"the targets are host, {', '.join(BOARDS)}; sanitizers need the host.")
    trace = trace_log(model, log)
    scores = scores_of(model, log, trace)
    samples = np.zeros((len(log), 7), "<f4")
    samples[1:, 0], samples[:, 1], samples[:, 2] = np.diff(log.time_s), log.voltage_v, log.measured_a()
    samples[:, 3] = np.nan if log.temperature_c is None else log.temperature_c
    samples[row_samples(model, log, trace.ticks), 4] = 1
    deficits_v = log_deficits_v(log)
    samples[:, 5] = np.nan if deficits_v is None else deficits_v
    samples[:, 6] = np.nan if log.throttle is None else log.throttle
    macros = (*["-DGAUGE_WITH_VOLTAGE_ONLY"] * bool(np.isnan(samples[0, 2])), *flags)
    pack = np.array(
        [model.cells, model.capacity_ah, model.soh, model.spent_v, DEFAULT_LANDING_S, AS_TAKE_OFF * log.is_vtol], "<f4"
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        copy_harness(folder)
        (folder / "gauge.h").write_text(header or to_c_header(model), "utf-8")
        np.concatenate([pack, samples.ravel()]).tofile(folder / "samples.bin")
        if target != "host":  # once, for the replay and for the footprint
            run_tool([*_arm_compiler(target), *macros, "-c", "calls.c", "-o", "calls.o"], folder)
        sources = ["replay.c", "calls.c" if target == "host" else "calls.o"]
        printed = run_program(sources, target, folder, (*macros, *SANITIZERS * sanitize))
        answers = np.fromfile(folder / "answers.bin", "<f4").reshape(-1, len(_COMPARED) + 1)
        footprint = None if target == "host" else _footprint_bytes(target, folder)
    high, low, worst_ticks, stack_bytes, state_bytes = map(int, printed.split())
    # An answer that is NaN differs without bound.
    largest = np.nan_to_num(
        np.abs(answers[:, :-1] - np.column_stack([getattr(scores, name) for name in _COMPARED])), nan=np.inf
    )
    differences = dict(zip(_COMPARED.values(), largest.max(axis=0).tolist(), strict=True))
    differences["fault_differences"] = int((answers[:, -1] != scores.fault).sum())
    if footprint is None:
        return Verification(target, len(answers), state_bytes=state_bytes, **differences)
    per_tick = 1e9 / BOARDS[target].clock_hz
    return Verification(
        target,
        len(answers),
        **differences,
        state_bytes=footprint[1],
        stack_bytes=stack_bytes,
        flash_bytes=footprint[0],
        mean_instructions=per_tick * ((high << 24) + low) / len(log),
        worst_instructions=round(per_tick * worst_ticks),
        emulated_core=BOARDS[target].core,
    )
