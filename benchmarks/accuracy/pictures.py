"""Draw `docs/cold_start.png` and `docs/collapse.png`, from real logs that their models have never seen.

python -m benchmarks.accuracy.pictures
"""

import numpy as np
from matplotlib.figure import Figure

import cellgauge
from benchmarks.paths import DOCS
from benchmarks.suites import as_plain_log, load_dataset, reference_soc, suite_logs, suite_model
from cellgauge.gauge.replay import trace_log
from cellgauge.jobs import plots

# Each panel has a suite, a test log, the SoC at which the gauge is switched on, and a title.
COLD_STARTS = (
    ("panasonic", "0C_HWFET", 0.7, "Panasonic 18650PF at 0 °C"),
    ("lg", "25C_US06", 0.6, "LG 18650HG2 at 25 °C"),
    ("lfp", "A004_DYN_P30_FSAE", 0.8, "A123 LFP at 30 °C"),
)
COLLAPSED_FLIGHT = "once046_20241015-1645_G"


def draw_cold_starts() -> Figure:
    """Draw the SoC of three cells whose gauge is switched on in mid-discharge."""
    figure, axes = plots.panels(1, 3, "Real cells, switched on under load. The gauge is not told the starting SoC.")
    for panel, (suite, name, start_soc, title) in zip(axes, COLD_STARTS, strict=True):
        model = suite_model(suite, model="anfis")
        log = next(log for log in suite_logs(suite, "test") if log.name == name)
        start = int(np.argmax(reference_soc(log, model.capacity_ah) <= start_soc))
        log = log.select(slice(start, None))
        scores = cellgauge.score(model, log)
        truth = np.interp(scores.time_s, log.time_s, reference_soc(log, model.capacity_ah))
        references = {"truth": truth, "counting from 100 %": 1 + truth - truth[0]}
        plots.draw_soc(panel, scores.time_s - scores.time_s[0], scores.soc, scores.soc_std, references, title)
    axes[0].legend(fontsize=9)
    return figure


def draw_collapse() -> Figure:
    """Draw a flight in which the pack collapses, scored with no training and no memory of the pack."""
    model = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=3.5)
    flights = load_dataset("amovfly")
    log = as_plain_log(flights[COLLAPSED_FLIGHT])
    end_s = flights.table.loc[COLLAPSED_FLIGHT, "ran_out_s"]
    title = f"A real 3.5 Ah pack collapses in the air after {np.interp(end_s, log.time_s, log.counted_ah()):.1f} Ah"
    figure, (voltage_panel, time_panel) = plots.panels(1, 2, f"{title}. The gauge is untrained, and has never met it.")
    plots.draw_collapse(voltage_panel, time_panel, model, log, trace_log(model, log), "")
    return figure


if __name__ == "__main__":
    plots.save_figures({"collapse": draw_collapse(), "cold_start": draw_cold_starts()}, DOCS)
