"""Measure a gauge's errors against the counted charge, beside those of simpler ways to estimate the SoC."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.features.row import USED, VOLTAGE_4S
from cellgauge.gauge.replay import trace_log
from cellgauge.model.cell import SOC_KNOTS
from cellgauge.model.gauge import GaugeModel
from cellgauge.training.labels import Labelled
from cellgauge.training.other_methods import OtherMethods, estimate_by
from cellgauge.training.replays import BAND_STDS, WARM_UP_S
from cellgauge.training.scenarios import SCENARIOS, SocRanges, scenario_cases
from cellgauge.training.warning.alarms import AlarmSummary, DischargeFigures

GAUGE = "gauge"  # This is the whole gauge's name among the methods that are compared.
_LEARNED_ALONE = "learned model alone"
_FILTER_ALONE = "filter without it"
_LOOK_UP = "voltage look-up"
_COUNTING = "counting from 100 %"
FAILSAFE = "voltage failsafe"
METHODS = (GAUGE, _LEARNED_ALONE, _FILTER_ALONE, _LOOK_UP, _COUNTING, FAILSAFE)
SOC_FIGURES = (*SCENARIOS, "worst", "coverage", "band")
ERROR = "error"  # This figure is the mean of the scenarios' errors, for when one number must decide.
_PLOTTED_POINTS = 600


@dataclass(frozen=True, eq=False)
class Case:
    """The result of one log in one scenario. The figures leave out the gauge's warm-up.

    Attributes
    ----------
    log, scenario : str
        The log's name, and one of `SCENARIOS`.
    rmse : dict of str to float
        Each method's root-mean-square error, in points of SoC.
    coverage : float
        How much of the time the gauge's 95 % band held the true SoC, in per cent.
    band : float
        The mean half-width of that band, in points of SoC.
    time_s, truth, soc_std : ndarray
        The time, the true SoC and the gauge's standard deviation, thinned for plotting.
    estimates : dict of str to ndarray
        Each method's SoC at those times.
    """

    log: str
    scenario: str
    rmse: dict[str, float]
    coverage: float
    band: float
    time_s: Floats
    truth: Floats
    soc_std: Floats
    estimates: dict[str, Floats]


def evaluate_case(model: GaugeModel, scenario: str, example: Labelled, methods: OtherMethods | None = None) -> Case:
    """Run the gauge, the simpler methods and any other `methods` on one case, and return their errors."""
    trace = trace_log(model, example.log)
    rows = trace.ticks.rows
    truth = example.soc[trace.ticks.sample]
    soc = trace.answers["soc"]
    soc_std = trace.answers["soc_std"]

    estimates = {GAUGE: soc}
    if model.regressor:
        estimates[_LEARNED_ALONE] = trace.learned.clip(0, 1)
        filter_only = replace(model, regressor=None, learned_errors=None)
        estimates[_FILTER_ALONE] = trace_log(filter_only, example.log).answers["soc"]
    rising_ocv_v = np.maximum.accumulate(model.cell.ocv_v(SOC_KNOTS))
    estimates[_LOOK_UP] = np.interp(rows[:, VOLTAGE_4S], rising_ocv_v, SOC_KNOTS)
    estimates[_COUNTING] = (1 - np.cumsum(rows[:, USED])).clip(0, 1)
    for name, method in (methods or {}).items():
        estimates[name] = estimate_by(name, method, example.log)[trace.ticks.sample]

    time_s = example.log.time_s[trace.ticks.sample] - example.log.time_s[0]
    judged = time_s >= min(WARM_UP_S, time_s[-1])
    plotted = slice(None, None, 1 + len(time_s) // _PLOTTED_POINTS)
    return Case(
        log=example.log.name,
        scenario=scenario,
        rmse={name: 100 * float(np.sqrt(np.mean((values - truth)[judged] ** 2))) for name, values in estimates.items()},
        coverage=100 * float(np.mean((np.abs(soc - truth) <= BAND_STDS * soc_std)[judged])),
        band=100 * BAND_STDS * float(soc_std[judged].mean()),
        time_s=time_s[plotted],
        truth=truth[plotted],
        soc_std=soc_std[plotted],
        estimates={name: values[plotted] for name, values in estimates.items()},
    )


def drawn_cases(
    example: Labelled, model: GaugeModel, rng: np.random.Generator, draws: int = 1, start_socs: SocRanges | None = None
) -> list[tuple[str, Labelled]]:
    """Return a log's cases for a model's pack, with their scenarios. Each further draw adds other cold starts."""
    return [
        (scenario, case)
        for draw in range(draws)
        for scenario, case in scenario_cases(example, model.cells, model.capacity_ah, rng, start_socs)
        if draw == 0 or scenario != "full"
    ]


def evaluate(model: GaugeModel, example: Labelled, rng: np.random.Generator) -> Iterator[Case]:
    """Yield a model's results on one labelled log, in every scenario. `rng` draws the starts and the sensor errors."""
    for scenario, case in drawn_cases(example, model, rng):
        yield evaluate_case(model, scenario, case)


def summarise(results: Sequence[Case]) -> dict[str, dict[str, float]]:
    """Return each method's mean error in each scenario, and its worst error.

    The gauge's entry also has its mean `coverage` and `band`.
    """
    table = {}
    for method in results[0].rmse:
        table[method] = {
            scenario: float(np.mean([case.rmse[method] for case in results if case.scenario == scenario]))
            for scenario in SCENARIOS
        }
        table[method]["worst"] = max(case.rmse[method] for case in results)
    table[GAUGE]["coverage"] = float(np.mean([case.coverage for case in results]))
    table[GAUGE]["band"] = float(np.mean([case.band for case in results]))
    return table


@dataclass(frozen=True, eq=False)
class LogResult:
    """Everything that was measured of one model on one log.

    Attributes
    ----------
    name : str
        A name that no other log of the evaluation has.
    pack : str or None
        The log's pack, if it is known.
    cases : list of Case
        The SoC's errors. There are none if the log's true SoC is unknown.
    discharges : list of DischargeFigures
        How the low-battery warning served in each of the log's discharges.
    """

    name: str
    pack: str | None
    cases: list[Case]
    discharges: list[DischargeFigures] = field(default_factory=list)

    def figures(self) -> dict[str, float]:
        """Return those of the gauge's figures that this log gives, for its SoC and for its warning."""
        figures = {}
        if self.cases:
            figures = summarise(self.cases)[GAUGE]
            figures[ERROR] = float(np.mean([figures[scenario] for scenario in SCENARIOS]))
        alarms = AlarmSummary.of(self.discharges)
        return figures | alarms.gauge if alarms else figures


def all_cases(results: Sequence[LogResult]) -> list[Case]:
    """Return the cases of all these logs."""
    return [case for result in results for case in result.cases]


def alarm_summary(results: Sequence[LogResult]) -> AlarmSummary | None:
    """Return the warning's mean figures over these logs, or None if they hold no discharge."""
    return AlarmSummary.of([discharge for result in results for discharge in result.discharges])
