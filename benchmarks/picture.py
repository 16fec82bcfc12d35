"""Draws docs/cold_start.png: real test logs, each switched on part of the way through."""

import numpy as np
from ablation import EFFORT
from common import ROOT, suite_logs, suite_model

import cellgauge
from cellgauge.jobs import plots

CASES = (
    ("panasonic", "0C_HWFET", 0.7, "Panasonic 18650PF at 0 °C"),
    ("lg", "25C_US06", 0.6, "LG 18650HG2 at 25 °C"),
    ("lfp", "A004_DYN_P30_FSAE", 0.8, "A123 LFP at 30 °C"),
)

if __name__ == "__main__":
    figure, axes = plots.panels(1, 3, "Real cells, switched on under load. The gauge is not told the starting SoC.")
    for panel, (suite, name, start_soc, title) in zip(axes, CASES, strict=True):
        model = suite_model(suite, **EFFORT, model="anfis")
        log = next(log for log in suite_logs(suite, "test") if log.name == name)
        log = log.select(slice(int(np.argmax(log.discharged_ah >= (1 - start_soc) * model.capacity_ah)), None))
        scores = cellgauge.score(model, log)
        truth = 1 - np.interp(scores.time_s, log.time_s, log.discharged_ah) / model.capacity_ah
        others = {"truth": truth, "counting from 100 %": 1 + truth - truth[0]}
        plots.draw_soc(panel, scores.time_s - scores.time_s[0], scores.soc, scores.soc_std, others, title)
    axes[0].legend(fontsize=9)
    plots.save_figures({"cold_start": figure}, ROOT / "docs")
