"""Verifies that a model's C header gives the same answers as `score`.

The header is built with the program in harness/, which replays a log through it, on the host or under QEMU.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.export.c_header import is_small_build, to_c_header
from cellgauge.export.expected import ANSWERS, Expected, expected_of_full, expected_of_small
from cellgauge.gauge.pack import AS_TAKE_OFF, DEFAULT_LANDING_S
from cellgauge.gauge.replay import log_deficits_v
from cellgauge.model.gauge import GaugeModel

TOLERANCE = 0.001  # An SoC or an SoH may differ from Python's by this much, which is 0.1 points.
_TOLERANCE_K = 0.1  # A temperature may differ by this much.
STRICT = ("-Wall", "-Wextra", "-Wpedantic", "-Wdouble-promotion", "-Wconversion", "-Werror")
SANITIZERS = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")


class Board(NamedTuple):
    """An emulated board, and the way to build a program for it."""

    machine: str  # QEMU's name for the board
    flags: tuple[str, ...]  # the compiler's flags for the target's core
    core: str  # the core that QEMU emulates
    layout: str = "mps2.ld"  # the linker script
    clock_hz: float = 25e6  # the rate of the SysTick timer
    options: tuple[str, ...] = ()  # further options for QEMU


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
_INSTRUCTIONS_PER_S = 1e9  # With `-icount shift=0`, QEMU's clock advances by 1 ns for each instruction.
_SHOWN_ERROR_CHARACTERS = 3000
_NO_DEVICES = ("-display", "none", "-monitor", "none", "-serial", "none", "-nic", "none")
# This maps each answer to the field that holds its largest difference.
_COMPARED = {
    "soc": "soc_difference",
    "soc_std": "soc_std_difference",
    "remaining_s": "remaining_difference_s",
    "usable_soc": "usable_difference",
    "empty_s": "empty_difference_s",
    "safe_s": "safe_difference_s",
    "cell_temperature_c": "temperature_difference_k",
    "cell_temperature_std_k": "temperature_std_difference_k",
    "soh": "soh_difference",
    "soh_std": "soh_std_difference",
    "full_s": "full_difference_s",
    "available_w": "available_difference_w",
    "remaining_ah": "remaining_difference_ah",
    "full_ah": "full_difference_ah",
    "cycles": "cycles_difference",
}
# This maps each of the other answers to the field that counts the rows in which it differs.
_COUNTED = {"fault": "fault_differences", "is_charging": "charging_differences"}


class SuppliedRegressor(NamedTuple):
    """The user's C code that defines the function which the header of a user's own regressor calls."""

    sources: Sequence[Path]
    include_folders: Sequence[Path] = ()
    prefix: str = "gauge"  # The code defines the function `<prefix>_regressor`.


@dataclass(frozen=True)
class Verification:
    """How far a header's answers lie from Python's, and what the header costs on its target.

    Each difference is the largest over all rows. Stack, flash and instructions are measured only on an emulated
    target. Instructions are counted for each sample, and are not clock cycles. An answer that the small build lacks
    has a difference of 0.
    """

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
    fault_differences: int = 0  # the number of rows whose fault codes differ
    emulated_core: str | None = None
    temperature_difference_k: float = 0.0
    temperature_std_difference_k: float = 0.0
    soh_difference: float = 0.0
    soh_std_difference: float = 0.0
    full_difference_s: float = 0.0  # over the rows in which both say that the pack is being charged
    available_difference_w: float = 0.0
    remaining_difference_ah: float = 0.0
    full_difference_ah: float = 0.0
    cycles_difference: float = 0.0
    charging_differences: int = 0  # the number of rows in which only one says that the pack is being charged
    is_small: bool = False

    @property
    def agrees(self) -> bool:
        """Whether every SoC, SoH and temperature is within its tolerance, and every fault code is equal."""
        largest = max(self.soc_difference, self.soc_std_difference, self.usable_difference)
        largest = max(largest, self.soh_difference, self.soh_std_difference)
        largest_k = max(self.temperature_difference_k, self.temperature_std_difference_k)
        return largest <= TOLERANCE and largest_k <= _TOLERANCE_K and not self.fault_differences


def run_tool(command: Sequence[str], folder: Path) -> str:
    """Run a compiler, an emulator or a built program in a folder, and return what it printed.

    Raise `CellgaugeError` if it is missing, fails or takes too long.
    """
    tool = command[0]
    if not shutil.which(tool):
        packages = _PACKAGES.get(_ARM_GCC if tool.startswith("arm-") else tool, "gcc")
        raise CellgaugeError(f"{tool} is not installed. On Debian or Ubuntu: apt-get install {packages}")
    try:
        process = subprocess.run(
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
    if process.returncode and tool == _ARM_GCC and ("rdimon.specs" in process.stderr or "math.h" in process.stderr):
        raise CellgaugeError(
            "newlib for Arm is not installed. On Debian or Ubuntu: apt-get install libnewlib-arm-none-eabi"
        )
    if process.returncode and re.search(r"(?i)undefined (reference|symbol).*\n?.*gauge_regressor", process.stderr):
        raise CellgaugeError(
            "no file given with --regressor defines gauge_regressor. For another --name, give its --header."
        )
    if process.returncode:
        raise CellgaugeError(
            f"{tool} failed with status {process.returncode}:\n{process.stderr[-_SHOWN_ERROR_CHARACTERS:]}"
        )
    return process.stdout


def copy_harness(folder: Path) -> None:
    """Copy the replay program, the start-up code and the linker scripts into a folder."""
    for source in files(__package__).joinpath("harness").iterdir():
        (folder / source.name).write_bytes(source.read_bytes())


def _host_compiler() -> str:
    return os.environ.get("CC") or ("cc" if shutil.which("cc") else "gcc")  # MinGW has no cc.


def _arm_compiler(target: str, dialect: Sequence[str] = ("-std=c99", *STRICT)) -> list[str]:
    """Return the start of the command that compiles for a board."""
    sections = ("-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections")
    return [_ARM_GCC, *BOARDS[target].flags, "-O2", *dialect, *sections, "-I."]


def run_program(
    sources: Sequence[str], target: str, folder: Path, flags: Sequence[str] = (), is_timed: bool = True
) -> str:
    """Build a program in a folder that holds the harness, run it on the target, and return what it printed.

    If `is_timed` is true, an emulated board's clock counts instructions.
    """
    if target == "host":
        compiler = _host_compiler()
        program = "program.exe" if sys.platform == "win32" else "program"
        run_tool([compiler, "-std=c99", "-O2", *STRICT, *flags, "-I.", *sources, "-lm", "-o", program], folder)
        return run_tool([str(folder / program)], folder)
    board = BOARDS[target]
    link = ("startup.c", "--specs=rdimon.specs", f"-T{board.layout}", "-lm", "-o", "program.elf")
    run_tool([*_arm_compiler(target), *flags, *sources, *link], folder)
    timing = ("-icount", "shift=0") if is_timed else ()
    emulator = ("qemu-system-arm", "-machine", board.machine, *board.options, *_NO_DEVICES, "-semihosting")
    return run_tool([*emulator, *timing, "-kernel", "program.elf"], folder)


def _check_supplied(model: GaugeModel, supplied: SuppliedRegressor | None, is_small: bool) -> None:
    """Raise `CellgaugeError` unless the user's code is given exactly if the model's header calls it."""
    if is_small or not (model.regressor and model.regressor.is_graph_only):
        if supplied:
            raise CellgaugeError("this model's header is complete, and calls no code of yours. Drop --regressor.")
        return
    if not (supplied and supplied.sources):
        raise CellgaugeError(
            f"this model learned its SoC with {model.regressor.kind}, so its header calls gauge_regressor, which you "
            "supply. Name the C file that defines it with --regressor FILE.c."
        )
    for source in supplied.sources:
        if not source.is_file() or source.suffix != ".c":
            raise CellgaugeError(
                f"{source}: --regressor takes a C source file, whose name ends in .c, and this is none."
            )
    for include_folder in supplied.include_folders:
        if not include_folder.is_dir():
            raise CellgaugeError(f"{include_folder}: --include-dir takes a folder, and this is none.")


def _compile_supplied(supplied: SuppliedRegressor, target: str, folder: Path, flags: Sequence[str]) -> list[str]:
    """Compile the user's code, and return the names of the object files. It is not held to the header's warnings."""
    compiler = [_host_compiler(), "-O2", "-I."] if target == "host" else _arm_compiler(target, dialect=())
    compiler += [f"-I{path.absolute()}" for path in supplied.include_folders]
    if supplied.prefix != "gauge":
        compiler.append(f"-D{supplied.prefix}_regressor=gauge_regressor")  # The harness knows only the default prefix.
    objects = [f"regressor{number}.o" for number in range(len(supplied.sources))]
    for source, name in zip(supplied.sources, objects, strict=True):
        run_tool([*compiler, *flags, "-c", str(source.absolute()), "-o", name], folder)
    return objects


def _footprint_bytes(target: str, folder: Path, objects: Sequence[str]) -> tuple[int, int]:
    """Return the flash and the static RAM of the gauge alone, including all that it takes from libm and libgcc."""
    roots = ("-nostartfiles", "--specs=nano.specs", "-Wl,--entry=step,-u,start,-u,answer,-u,weaken")
    run_tool([*_arm_compiler(target), *roots, *objects, "-lm", "-o", "alone.elf"], folder)
    text, data, zeroed = map(int, run_tool(["arm-none-eabi-size", "alone.elf"], folder).splitlines()[1].split()[:3])
    return text + data, data + zeroed


def _pack_floats(model: GaugeModel, log: Log, fixed_pack: bool) -> np.ndarray:
    """Return the pack's settings, in the order that harness/calls.h gives."""
    landing_a = AS_TAKE_OFF * log.is_vtol
    settings = (model.cells, model.capacity_ah, model.soh, model.spent_v, DEFAULT_LANDING_S, landing_a, fixed_pack)
    return np.array(settings, "<f4")


def _sample_floats(log: Log, answered_samples: np.ndarray) -> np.ndarray:
    """Return a row for each sample, with the columns that harness/calls.h gives. A missing reading is NaN."""
    dt_s = np.diff(log.time_s, prepend=log.time_s[0])
    is_answered = np.zeros(len(log))
    is_answered[answered_samples] = 1
    columns = (dt_s, log.voltage_v, log.measured_a(), log.temperature_c, is_answered, log_deficits_v(log), log.throttle)
    missing = np.full(len(log), np.nan)
    return np.column_stack([missing if column is None else column for column in columns]).astype("<f4")


def _differences(answers: np.ndarray, expected: Expected) -> dict[str, Any]:
    """Return the fields of `Verification` that compare the header's answers with Python's."""
    found = dict(zip(ANSWERS, answers.T, strict=True))
    differences: dict[str, Any] = dict.fromkeys(_COMPARED.values(), 0.0)
    for name, wanted in expected.columns.items():
        if name in _COUNTED:
            differences[_COUNTED[name]] = int((found[name] != wanted).sum())
            continue
        is_compared = ~(np.isnan(found[name]) & np.isnan(wanted))
        if name == "full_s":
            is_compared &= found["is_charging"] == expected.columns["is_charging"]
        # An answer that only one of the two has differs without bound.
        errors = np.nan_to_num(np.abs(found[name] - wanted), nan=np.inf)
        differences[_COMPARED[name]] = float(errors[is_compared].max(initial=0.0))
    return differences


def verify(
    model: GaugeModel,
    log: Log,
    target: str = "host",
    *,
    sanitize: bool = False,
    header: str | None = None,
    flags: Sequence[str] = (),
    supplied: SuppliedRegressor | None = None,
    fixed_pack: bool = False,
    small: bool = False,
) -> Verification:
    """Replay a log through a model's header on a target, and compare the answers with `score`.

    `target` is "host" or a key of `BOARDS`. `sanitize` adds the compiler's run-time checks, which need the host.
    `header` is the text of an existing export of this model, in place of a new one. It may be for any pack, because
    the harness sets the pack. `flags` go to the compiler. A model with the user's own regressor needs the code that
    is `supplied` for it, which then counts towards the flash, the RAM and the instructions. `small` verifies
    the small build, as does a `header` that is one. That build is compared with its own tick, as Python runs it.
    """
    if target not in ("host", *BOARDS) or (sanitize and target != "host"):
        raise CellgaugeError(f"the targets are host, {', '.join(BOARDS)}; sanitizers need the host.")
    if header and small and not is_small_build(header):
        raise CellgaugeError("this header is the full build. Export it with --small, or drop --small here.")
    header = header or to_c_header(model, small=small)
    is_small = is_small_build(header)
    _check_supplied(model, supplied, is_small)
    expected = (expected_of_small if is_small else expected_of_full)(model, log, fixed_pack)
    samples = _sample_floats(log, expected.samples)
    if np.isnan(log.measured_a()[0]):
        flags = ("-DGAUGE_WITH_VOLTAGE_ONLY", *flags)
    if sanitize:
        flags = (*flags, *SANITIZERS)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        copy_harness(folder)
        (folder / "gauge.h").write_text(header, "utf-8")
        np.concatenate([_pack_floats(model, log, fixed_pack), samples.ravel()]).tofile(folder / "samples.bin")
        objects = _compile_supplied(supplied, target, folder, flags) if supplied else []
        if target == "host":
            printed = run_program(["replay.c", "calls.c", *objects], target, folder, flags)
            footprint = None
        else:
            # The gauge is compiled once, for both the replay and the footprint.
            run_tool([*_arm_compiler(target), *flags, "-c", "calls.c", "-o", "calls.o"], folder)
            printed = run_program(["replay.c", "calls.o", *objects], target, folder, flags)
            footprint = _footprint_bytes(target, folder, ["calls.o", *objects])
        answers = np.fromfile(folder / "answers.bin", "<f4").reshape(-1, len(ANSWERS))

    # The harness prints its total of timer ticks in two parts, of which the lower has 24 bits.
    high_ticks, low_ticks, worst_ticks, stack_bytes, state_bytes = map(int, printed.split())
    differences = _differences(answers, expected)
    differences["is_small"] = is_small
    if footprint is None:
        return Verification(target, len(answers), state_bytes=state_bytes, **differences)
    flash_bytes, static_ram_bytes = footprint
    instructions_per_tick = _INSTRUCTIONS_PER_S / BOARDS[target].clock_hz
    return Verification(
        target,
        len(answers),
        **differences,
        state_bytes=static_ram_bytes,
        stack_bytes=stack_bytes,
        flash_bytes=flash_bytes,
        mean_instructions=instructions_per_tick * ((high_ticks << 24) + low_ticks) / len(log),
        worst_instructions=round(instructions_per_tick * worst_ticks),
        emulated_core=BOARDS[target].core,
    )
