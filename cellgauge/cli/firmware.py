"""The commands for firmware: `export` writes the gauge for a device, and `verify` compares that with Python."""

import json
import re
from argparse import Namespace
from dataclasses import asdict, replace
from pathlib import Path

from cellgauge.analysis.identify import Source
from cellgauge.analysis.sizing import size_for_log
from cellgauge.cli.shared import longest_log, pack_options
from cellgauge.cli.terminal import Terminal
from cellgauge.data.log import Log
from cellgauge.data.source import content_of, named_errors
from cellgauge.errors import CellgaugeError
from cellgauge.export import verify as verification
from cellgauge.export.c_header import check_self_contained, identity_of, to_c_header
from cellgauge.findings.jobs import HeaderDisagrees, OutNamedLikeFile, ScriptDisagrees
from cellgauge.gauge.replay import LogFeatures
from cellgauge.jobs.export import export_model, export_script
from cellgauge.jobs.models import gauge_or_chemistry, model_or_chemistry, sized, sweep_model
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.sweep import SweepModel


def _export_script(source: Source | SweepModel, options: Namespace) -> int:
    """Export the ArduPilot script. It can take the pack's size from the autopilot, so a chemistry needs no size."""
    if options.preflight:
        raise CellgaugeError("an autopilot cannot play a pre-flight check's tones. Use --format c.")
    pack = pack_options(options)
    is_model = isinstance(source, GaugeModel | SweepModel)
    has_cells = is_model or bool(pack.cells)
    has_capacity = is_model or bool(pack.capacity_ah)
    if not is_model:
        # These are placeholders, which the script replaces with the autopilot's values.
        pack = replace(pack, cells=pack.cells or 1, capacity_ah=pack.capacity_ah or 1.0)
    model = source if isinstance(source, SweepModel) else sized(source, pack)
    path = export_script(model, options.out, options.overwrite, has_cells, has_capacity, options.fixed_pack)
    Terminal(options).tell(f"Wrote {path}. Copy it to the autopilot's card, and set SCR_ENABLE to 1.")
    return 0


def export(options: Namespace) -> int:
    """Run `cellgauge export`."""
    if options.small and options.format != "c":
        raise CellgaugeError("the small build is a C header. Use --format c.")
    source = model_or_chemistry(options.source, options.cells)
    if options.format == "ardupilot":
        return _export_script(source, options)
    model = source if isinstance(source, SweepModel) else sized(source, pack_options(options))
    check = sweep_model(options.preflight) if options.preflight else None
    path = export_model(
        model,
        options.format,
        options.name,
        options.out,
        options.reserve,
        options.overwrite,
        check,
        fixed_pack=options.fixed_pack,
        small=options.small,
    )
    terminal = Terminal(options)
    if options.out.suffix in (".h", ".onnx"):
        terminal.warn(OutNamedLikeFile(options.out))
    terminal.tell(f"Wrote {path}")
    if options.format == "c" and not options.small and model.regressor and model.regressor.is_graph_only:
        terminal.tell(f"Your program must define {options.name}_regressor. The header's API section describes it.")
    return 0


def _read_header(path: Path) -> tuple[str, str]:
    """Return an exported header's text with the default prefix, which the test harness calls, and its own prefix."""
    with named_errors(path):
        text = content_of(path).decode(errors="replace")
        set_pack = re.search(r"\b(\w+)_set_pack\(", text)
        if not set_pack:
            raise CellgaugeError("this is not a gauge's header that takes its pack at run time. Export it again.")
    prefix = set_pack[1]
    # Functions and types have the prefix as it was given, and macros have it in upper case.
    text = re.sub(rf"\b(?:({prefix})|{prefix.upper()})_", lambda match: "gauge_" if match[1] else "GAUGE_", text)
    return text, prefix


def _supplied_regressor(options: Namespace, prefix: str) -> verification.SuppliedRegressor | None:
    """Return the user's code for the regressor, if any is given. It may include the header that is being verified."""
    if not (options.regressor or options.include_dir):
        return None
    beside_header = [options.header.parent] if options.header else []
    return verification.SuppliedRegressor(
        options.regressor or [], [*(options.include_dir or []), *beside_header], prefix
    )


def _verify_script(model: GaugeModel, log: Log, options: Namespace, terminal: Terminal) -> bool:
    """Replay the log through the ArduPilot script, print the result, and return whether it agrees with Python."""
    from cellgauge.export.ardupilot.verification import TOLERANCE_S, verify_script

    if options.header or options.fast_math or options.sanitize:
        raise CellgaugeError("--header, --fast-math and --sanitize are for C, not for the script.")
    if options.small:
        raise CellgaugeError("--small is for C, not for the script.")
    check_self_contained(model, "an ArduPilot script")
    if options.regressor or options.include_dir:
        raise CellgaugeError("--regressor and --include-dir are for C, not for the script.")
    result = verify_script(model, log, options.fixed_pack)
    if options.json:
        print(json.dumps(asdict(result) | {"agrees": result.agrees}))
        return result.agrees
    terminal.tell(
        f"target        ArduPilot's Lua on an emulated Cortex-M4F, {result.rows} rows compared\n"
        f"difference    SoC {100 * result.soc_difference:.5f} points, safe time {result.safe_difference_s:.2f} s\n"
        f"heap          {result.held_bytes >> 10} KiB held; it loaded and ran in {result.heap_limit_bytes >> 10}\n"
        f"instructions  {result.worst_instructions} a call at worst; {result.calls_per_s:.0f} calls a second"
    )
    if not result.agrees:
        terminal.warn(ScriptDisagrees(verification.TOLERANCE, TOLERANCE_S))
    return result.agrees


def _verify_header(model: GaugeModel, log: Log, options: Namespace, terminal: Terminal) -> bool:
    """Replay the log through the C header, print the result, and return whether it agrees with Python."""
    header, prefix = _read_header(options.header) if options.header else (None, "gauge")
    supplied = _supplied_regressor(options, prefix)
    compiler_flags = ["-ffast-math"] if options.fast_math else []
    result = verification.verify(
        model,
        log,
        options.target,
        sanitize=options.sanitize,
        header=header,
        flags=compiler_flags,
        supplied=supplied,
        fixed_pack=options.fixed_pack,
        small=options.small,
    )
    if options.json:
        print(json.dumps(asdict(result) | {"agrees": result.agrees}))
        return result.agrees
    _show_header_result(result, len(log), terminal)
    if not result.agrees:
        is_other_export = header is not None and identity_of(header) != identity_of(
            to_c_header(model, small=result.is_small)
        )
        terminal.warn(HeaderDisagrees(verification.TOLERANCE, is_other_export))
    return result.agrees


def _show_header_result(result: verification.Verification, samples: int, terminal: Terminal) -> None:
    """Print how far the header's answers lie from Python's, and what the header costs on its target."""
    core = f" on an emulated {result.emulated_core}" if result.emulated_core else ""
    terminal.tell(f"target        {result.target}{core}, {samples} samples, {result.rows} rows compared")
    soc = f"SoC {100 * result.soc_difference:.5f} points, soc_std {100 * result.soc_std_difference:.5f} points"
    if result.is_small:
        terminal.tell(f"difference    {soc}")
    else:
        terminal.tell(f"difference    {soc}, time left {result.remaining_difference_s:.2f} s")
        terminal.tell(
            f"              usable SoC {100 * result.usable_difference:.5f} points, "
            f"time to the cut-off {result.empty_difference_s:.2f} s, safe time {result.safe_difference_s:.2f} s"
        )
    terminal.tell(
        f"              SoH {100 * result.soh_difference:.5f} points, time to full {result.full_difference_s:.2f} s, "
        f"available power {result.available_difference_w:.3f} W, cycle count {result.cycles_difference:.5f}"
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


def verify(options: Namespace) -> int:
    """Run `cellgauge verify`. The exit status is 1 if the device's code disagrees with Python."""
    if options.source.endswith(".h"):
        raise CellgaugeError(f"name the model that was exported, and give --header {options.source}.")
    terminal = Terminal(options)
    pack = pack_options(options)
    source = gauge_or_chemistry(options.source, pack)
    log = longest_log(options)
    with named_errors(options.log):
        sizing = size_for_log(source, LogFeatures(log), pack)
    terminal.warn_about(log.name, [*log.findings, *sizing.notes])
    verify_target = _verify_script if options.target == "ardupilot" else _verify_header
    return 0 if verify_target(sizing.model, log, options, terminal) else 1
