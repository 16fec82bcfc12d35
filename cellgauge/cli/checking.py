"""preflight: the check on a recording, and a gauge that starts from it."""

import json
import math
from argparse import Namespace

import numpy as np

from cellgauge import outputs
from cellgauge.analysis.cold import cold_text
from cellgauge.analysis.sizing import size_for_log
from cellgauge.cli.shared import Terminal, longest_log, pack_options
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.files import write_columns
from cellgauge.gauge.answers import Scores
from cellgauge.gauge.preflight import Preflight, preflight
from cellgauge.gauge.replay import LogFeatures, score
from cellgauge.gauge.temperature import is_cold
from cellgauge.jobs.models import gauge_or_chemistry, sweep_model
from cellgauge.model.gauge import GaugeModel

_ANSWERS = ("temperature_c", "temperature_std_k", "soh", "soh_std", "soc", "soc_std", "coherence")
_BAND_STDS = 1.96


def _gauge_model(options: Namespace, log: Log) -> GaugeModel | None:
    if not options.gauge:
        if options.out:
            raise CellgaugeError("--out takes the scores of a gauge, so it needs --gauge.")
        return None
    pack = pack_options(options)
    return size_for_log(gauge_or_chemistry(options.gauge, pack), LogFeatures(log), pack).model


def _sentences(found: Preflight, scores: Scores | None) -> list[str]:
    parts = (
        ("temperature {:.1f} +- {:.1f} deg C", found.temperature_c, found.temperature_std_k),
        ("health {:.0f} +- {:.0f} %", 100 * found.soh, 100 * found.soh_std),
        ("SoC {:.0f} +- {:.0f} %", 100 * found.soc, 100 * found.soc_std),
    )
    told = [text.format(value, _BAND_STDS * std) for text, value, std in parts if not math.isnan(value)]
    lines = [f"Found {', '.join(told)}; coherence {found.coherence:.5f}."]
    if scores:
        charge = f"{100 * scores.soc[-1]:.0f} +- {100 * _BAND_STDS * scores.soc_std[-1]:.0f} %"
        lines.append(
            f"Started from that, the gauge ends the recording at {charge}, with {scores.safe_s[-1]:.0f} s safe."
        )
    return lines


def _json(found: Preflight, scores: Scores | None) -> str:
    def plain(value: float) -> float | None:
        return value if math.isfinite(value) else None

    impedance_ohm = found.sweep.impedance_ohm
    content = {"problem": found.problem} | {name: plain(getattr(found, name)) for name in _ANSWERS}
    spectrum = {
        "frequency_hz": found.sweep.frequency_hz,
        "z_real_ohm": impedance_ohm.real,
        "z_imag_ohm": impedance_ohm.imag,
    }
    last = scores and {name: plain(values[-1].item()) for name, values in scores.columns().items()}
    return json.dumps(
        content | {name: list(map(plain, it.tolist())) for name, it in spectrum.items()} | {"gauge": last}
    )


def check(options: Namespace) -> int:
    terminal, model, log = Terminal(options), sweep_model(options.source), longest_log(options)
    for warning in log.warnings:
        terminal.warn(f"{log.name}: {warning}")
    gauge, scores = _gauge_model(options, log), None
    cells = gauge.cells if gauge else options.cells
    found = preflight(model, log, series=options.series or cells or 1, parallel=options.parallel, cells=cells)
    if gauge and not found.problem:
        scores = score(gauge, log.select(slice(np.searchsorted(log.time_s, found.start_s), None)), preflight=found)
    if scores and options.out:
        outputs.claim({options.out: outputs.table(list(scores.columns()))}, options.overwrite, [options.log])
        write_columns(options.out, scores.columns())
    if found.problem:
        terminal.warn(f"{log.name}: no result: {found.problem}")
    elif is_cold(found.temperature_c, found.temperature_std_k):
        terminal.warn(f"{log.name}: {cold_text(found.temperature_c, found.temperature_std_k)}")
    if options.json:
        print(_json(found, scores))
    elif not found.problem:
        terminal.tell("\n".join(_sentences(found, scores)))
    return int(bool(found.problem))
