"""export and verify."""

import json
import re
from argparse import Namespace
from dataclasses import asdict, replace
from pathlib import Path

from cellgauge.analysis.identify import Source
from cellgauge.analysis.sizing import size_for_log
from cellgauge.cli.shared import Terminal, longest_log, pack_options
from cellgauge.data.log import Log
from cellgauge.data.source import content_of, named_errors
from cellgauge.errors import CellgaugeError
from cellgauge.export import verify as verification
from cellgauge.export.c_header import identity_of, to_c_header
from cellgauge.gauge.replay import LogFeatures
from cellgauge.jobs.export import export_model, export_script
from cellgauge.jobs.models import gauge_or_chemistry, model_or_chemistry, sized, sweep_model
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.sweep import SweepModel


def _export_script(source: Source | SweepModel, options: Namespace) -> int:
    """The script can take the pack's size from the autopilot, so a chemistry needs none."""
    if options.preflight:
        raise CellgaugeError("an autopilot cannot play a pre-flight check's tones. Use --format c.")
    pack, is_sized = pack_options(options), isinstance(source, GaugeModel | SweepModel)
    some = pack if is_sized else replace(pack, cells=pack.cells or 1, capacity_ah=pack.capacity_ah or 1.0)
    model = source if isinstance(source, SweepModel) else sized(source, some)
    known = (is_sized or bool(pack.cells), is_sized or bool(pack.capacity_ah))
    path = export_script(model, options.out, options.overwrite, *known)
    Terminal(options).tell(f"Wrote {path}. Copy it to the autopilot's card, and set SCR_ENABLE to 1.")
    return 0


def export(options: Namespace) -> int:
    source = model_or_chemistry(options.source, options.cells)
    if options.format == "ardupilot":
        return _export_script(source, options)
    model = source if isinstance(source, SweepModel) else sized(source, pack_options(options))
    check = sweep_model(options.preflight) if options.preflight else None
    path = export_model(model, options.format, options.name, options.out, options.reserve, options.overwrite, check)
    terminal = Terminal(options)
    if options.out.suffix in (".h", ".onnx"):
        terminal.warn(f"--out is a folder, so {options.out} is one. Name the file with --name")
    terminal.tell(f"Wrote {path}")
    return 0


def _header_text(path: Path) -> str:
    """With the default prefix, which the harness uses."""
    with named_errors(path):
        text = content_of(path).decode(errors="replace")
        if not (found := re.search(r"\b(\w+)_set_pack\(", text)):
            raise CellgaugeError("this is not a gauge's header that takes its pack at run time. Export it again.")
    return re.sub(rf"\b(?:({found[1]})|{found[1].upper()})_", lambda it: "gauge_" if it[1] else "GAUGE_", text)


def _disagreement(result: verification.Verification, model: GaugeModel, header: str | None) -> str:
    told = f"the header differs from `score` by more than {100 * verification.TOLERANCE:g} points, or in a fault"
    if header and identity_of(header) != identity_of(to_c_header(model)):
        return f"{told}. It is an export of another model, or by another cellgauge; see its first lines"
    return told


def _verify_script(model: GaugeModel, log: Log, options: Namespace, terminal: Terminal) -> int:
    from cellgauge.export.ardupilot.verification import TOLERANCE_S, verify_script

    if options.header or options.fast_math or options.sanitize:
        raise CellgaugeError("--header, --fast-math and --sanitize are for C, not for the script.")
    it = verify_script(model, log)
    if options.json:
        print(json.dumps(asdict(it) | {"agrees": it.agrees}))
        return int(not it.agrees)
    terminal.tell(f"target        ArduPilot's Lua on an emulated Cortex-M4F, {it.rows} rows compared")
    terminal.tell(f"difference    SoC {100 * it.soc_difference:.5f} points, safe time {it.safe_difference_s:.2f} s")
    terminal.tell(f"heap          {it.held_bytes >> 10} KiB held; it loaded and ran in {it.heap_limit_bytes >> 10}")
    terminal.tell(f"instructions  {it.worst_instructions} a call at worst; {it.calls_per_s:.0f} calls a second")
    if not it.agrees:
        limits = f"{100 * verification.TOLERANCE:g} points or {TOLERANCE_S:g} s"
        terminal.warn(f"the script differs from `score` by more than {limits}, or in a fault")
    return int(not it.agrees)


def verify(options: Namespace) -> int:
    if options.source.endswith(".h"):
        raise CellgaugeError(f"name the model that was exported, and give --header {options.source}.")
    terminal, source = Terminal(options), gauge_or_chemistry(options.source, pack_options(options))
    log = longest_log(options)
    with named_errors(options.log):
        sizing = size_for_log(source, LogFeatures(log), pack_options(options))
    for warning in (*log.warnings, *sizing.notes):
        terminal.warn(f"{log.name}: {warning}")
    if options.target == "ardupilot":
        return _verify_script(sizing.model, log, options, terminal)
    header, flags = options.header and _header_text(options.header), ["-ffast-math"] * options.fast_math
    result = verification.verify(
        sizing.model, log, options.target, sanitize=options.sanitize, header=header, flags=flags
    )
    if options.json:
        print(json.dumps(asdict(result) | {"agrees": result.agrees}))
        return int(not result.agrees)
    core = f" on an emulated {result.emulated_core}" if result.emulated_core else ""
    terminal.tell(f"target        {result.target}{core}, {len(log)} samples, {result.rows} rows compared")
    terminal.tell(
        f"difference    SoC {100 * result.soc_difference:.5f} points, "
        f"soc_std {100 * result.soc_std_difference:.5f} points, "
        f"time left {result.remaining_difference_s:.2f} s"
    )
    terminal.tell(
        f"              usable SoC {100 * result.usable_difference:.5f} points, "
        f"time to the cut-off {result.empty_difference_s:.2f} s, safe time {result.safe_difference_s:.2f} s"
    )
    if result.stack_bytes is None:
        terminal.tell(
            f"RAM           {result.state_bytes} bytes of state; flash, stack and instructions need a Cortex-M target"
        )
    else:
        terminal.tell(f"flash         {result.flash_bytes} bytes, with libm")
        terminal.tell(
            f"RAM           {result.state_bytes + result.stack_bytes} bytes, of which {result.stack_bytes} are stack"
        )
        terminal.tell(
            f"instructions  {result.mean_instructions:.0f} a sample on average, "
            f"{result.worst_instructions} at worst (emulated; not cycles)"
        )
    if not result.agrees:
        terminal.warn(_disagreement(result, sizing.model, header))
    return int(not result.agrees)
