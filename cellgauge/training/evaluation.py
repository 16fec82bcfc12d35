"""A gauge's errors against counted charge, beside simpler ways to tell the SoC."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.features.row import USED, VOLTAGE_4S
from cellgauge.gauge.replay import trace_log
from cellgauge.model.cell import SOC_KNOTS
from cellgauge.model.gauge import GaugeModel
from cellgauge.training.labels import Labelled
from cellgauge.training.replays import WARM_UP_S
from cellgauge.training.scenarios import SCENARIOS, cases

GAUGE = "gauge"
_PLOTTED_POINTS = 600


@dataclass(frozen=True, eq=False)
class Case:
    """Errors are in points and coverage in per cent. The series are thinned, for plots."""

    log: str
    scenario: str
    rmse: dict[str, float]
    coverage: float
    band: float
    time_s: Floats
    truth: Floats
    soc_std: Floats
    estimates: dict[str, Floats]


def _case(model: GaugeModel, scenario: str, example: Labelled) -> Case:
    trace = trace_log(model, example.log)
    rows, truth = trace.ticks.rows, example.soc[trace.ticks.sample]
    soc, soc_std = trace.answers["soc"], trace.answers["soc_std"]
    estimates = {GAUGE: soc}
    if model.regressor:
        estimates["learned model alone"] = trace.learned.clip(0, 1)
        estimates["filter without it"] = trace_log(
            replace(model, regressor=None, learned_errors=None), example.log
        ).answers["soc"]
    estimates["voltage look-up"] = np.interp(
        rows[:, VOLTAGE_4S], np.maximum.accumulate(model.cell.ocv_v(SOC_KNOTS)), SOC_KNOTS
    )
    estimates["counting from 100 %"] = (1 - np.cumsum(rows[:, USED])).clip(0, 1)
    time_s = example.log.time_s[trace.ticks.sample] - example.log.time_s[0]
    judged, shown = time_s >= min(WARM_UP_S, time_s[-1]), slice(None, None, 1 + len(time_s) // _PLOTTED_POINTS)
    return Case(
        log=example.log.name,
        scenario=scenario,
        rmse={name: 100 * float(np.sqrt(np.mean((values - truth)[judged] ** 2))) for name, values in estimates.items()},
        coverage=100 * float(np.mean((np.abs(soc - truth) <= 1.96 * soc_std)[judged])),
        band=196 * float(soc_std[judged].mean()),
        time_s=time_s[shown],
        truth=truth[shown],
        soc_std=soc_std[shown],
        estimates={name: values[shown] for name, values in estimates.items()},
    )


def evaluate(model: GaugeModel, example: Labelled, rng: np.random.Generator) -> Iterator[Case]:
    return (_case(model, *case) for case in cases(example, model.cells, model.capacity_ah, rng))


def summarise(results: Sequence[Case]) -> dict[str, dict[str, float]]:
    """For each method, the mean error by scenario and the worst; for the gauge also its coverage and band."""
    table = {
        method: {
            **{name: float(np.mean([it.rmse[method] for it in results if it.scenario == name])) for name in SCENARIOS},
            "worst": max(it.rmse[method] for it in results),
        }
        for method in results[0].rmse
    }
    table[GAUGE]["coverage"] = float(np.mean([it.coverage for it in results]))
    table[GAUGE]["band"] = float(np.mean([it.band for it in results]))
    return table
