"""impedance and excite."""

import json
import re
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from cellgauge import outputs
from cellgauge.analysis.sizing import count_cells
from cellgauge.cli.shared import Terminal, longest_log
from cellgauge.data.chemistry import get_chemistry
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.export import c_syntax
from cellgauge.files import table_bytes, write_bytes, write_columns, write_generated
from cellgauge.impedance import excitation, levy, rls, sine
from cellgauge.impedance.fft import TrackerSettings, track_fft
from cellgauge.impedance.result import ImpedanceTrack


def _track(log: Log, options: Namespace) -> ImpedanceTrack:
    log.check_current("an impedance")
    if options.method == "sine":
        return (
            sine.measure_steps(log, options.frequencies)
            if options.stepped
            else sine.measure_sines(log, options.frequencies, options.block_s)
        )
    settings = TrackerSettings(
        block_s=options.block_s,
        frequencies_hz=options.frequencies,
        forgetting=options.forgetting,
        coherence_gate=options.coherence_gate,
        mains_hz=options.mains_hz,
        active={"auto": None, "passive": False, "active": True}[options.load],
    )
    if options.method == "fft":
        return track_fft(log, settings)
    taps = rls.FIR_TAPS if options.method == "rls-fir" else rls.IIR_TAPS
    return rls.track_rls(log, settings, (options.taps, options.taps - 1 if taps[1] else 0) if options.taps else taps)


def _write_levy(log: Log, track: ImpedanceTrack, options: Namespace) -> None:
    order = options.levy_order or 1
    fit = levy.latest_fit(track, log.rate_hz, order)
    content = {"numerator": fit.numerator.tolist(), "denominator": fit.denominator.tolist(), "rate_hz": fit.rate_hz}
    write_bytes(options.out.with_suffix(".levy.json"), json.dumps(content, indent=1).encode())
    if options.chemistry:
        chemistry = get_chemistry(options.chemistry)
        cells = count_cells(replace(log, cells=options.cells or log.cells), chemistry)
        write_columns(
            options.out.with_suffix(".soc.csv"),
            levy.transfer_filter(log, track, chemistry, cells, options.capacity_ah, order),
        )


def _impedance_outputs(track: ImpedanceTrack, options: Namespace) -> dict[Path, outputs.IsOwn]:
    claimed = {options.out: outputs.table(list(track.columns()))}
    if not options.no_plot:
        claimed[options.out.with_suffix(".png")] = outputs.figure(outputs.holds(options.out, claimed[options.out]))
    if options.levy_order or options.chemistry:
        claimed[options.out.with_suffix(".levy.json")] = outputs.marked(rb'\A\{\s*"numerator"')
    if options.chemistry:
        claimed[options.out.with_suffix(".soc.csv")] = outputs.table(("time_s", "soc", "soc_std"))
    return claimed


def impedance(options: Namespace) -> int:
    if bool(options.chemistry) != bool(options.capacity_ah):
        raise CellgaugeError("Piret's filter needs both --chemistry and --capacity-ah.")
    if options.out.suffix.lower() == ".png":
        raise CellgaugeError(f"{options.out}: name the table, as FILE.csv; the plot goes beside it.")
    terminal = Terminal(options)
    log = longest_log(options)
    for warning in log.warnings:
        terminal.warn(f"{log.name}: {warning}")
    track = _track(log, options)
    if not np.isfinite(track.impedance_ohm).any():
        raise CellgaugeError(f"{options.log}: the current does not vary at these frequencies, so no impedance shows.")
    if not track.updated.any():
        terminal.warn("no frequency reaches the coherence gate; the values are provisional")
    outputs.claim(_impedance_outputs(track, options), options.overwrite, [options.log])
    write_columns(options.out, track.columns())
    if options.levy_order or options.chemistry:
        _write_levy(log, track, options)
    if not options.no_plot:
        from cellgauge.jobs import plots

        plots.save_figures(
            {options.out.stem: plots.impedance_figure(track, f"{log.name}, {options.method}")}, options.out.parent
        )
    terminal.tell(f"Wrote {options.out}: {len(track.time_s)} blocks.\n        Hz  blocks updated")
    for k in np.unique(np.linspace(0, len(track.frequency_hz) - 1, 12).round().astype(int)):
        terminal.tell(f"{track.frequency_hz[k]:10.4g}  {track.update_share[k]:.0%}")
    return 0


def excite(options: Namespace) -> int:
    if options.wave == "prbs":
        wave = excitation.prbs(options.rate_hz, options.block_s, options.cutoff_hz)
    elif not options.frequencies:
        raise CellgaugeError(f"{options.wave} needs --frequencies.")
    elif options.wave == "multisine":
        wave = excitation.multisine(options.rate_hz, options.block_s, options.frequencies)
    else:
        wave = excitation.stepped_sine(options.rate_hz, options.frequencies, options.periods)
    if len(wave) * options.repeats > excitation.MAX_TABLE_SAMPLES:
        raise CellgaugeError(f"the table would hold more than {excitation.MAX_TABLE_SAMPLES:,} samples.")
    current_a = options.offset_a + options.amplitude_a * np.tile(wave, options.repeats)
    if options.out.suffix == ".h":
        name = re.sub("[^a-z0-9]", "_", options.out.stem.lower())
        table = c_syntax.constant(f"{name}_rate_hz", options.rate_hz) + c_syntax.constant(
            f"{name}_current_a", current_a
        )
        outputs.claim({options.out: outputs.marked(rb"\A/\* Generated by cellgauge\. ")}, options.overwrite)
        write_bytes(
            options.out, f"/* Generated by cellgauge. Positive on discharge. */\n#pragma once\n{table}".encode()
        )
    else:
        columns = {"time_s": np.arange(len(current_a)) / options.rate_hz, "current_a": current_a.round(7)}
        write_generated({options.out: table_bytes(columns, options.out.suffix)}, options.overwrite)
    Terminal(options).tell(f"Wrote {len(current_a)} samples to {options.out}")
    return 0
