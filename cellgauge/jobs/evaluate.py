"""Measures a model's SoC errors and its low-battery warnings on the user's logs, beside those of simpler methods."""

import os
from collections.abc import Iterable, Sequence

import pandas as pd

from cellgauge import outputs
from cellgauge.data.given import LogLike
from cellgauge.data.options import ReadOptions
from cellgauge.gauge.pack import DEFAULT_LANDING_S
from cellgauge.jobs.console import Console
from cellgauge.jobs.evaluation_records import evaluation_record, table_outputs
from cellgauge.jobs.measurement import Entrant, EvaluateOptions, Measurement, entrant_of, measure, read_for
from cellgauge.jobs.models import ModelLike
from cellgauge.jobs.tracking import Tracking, log_run
from cellgauge.training.evaluation import FAILSAFE, GAUGE, SOC_FIGURES, LogResult, alarm_summary, all_cases, summarise
from cellgauge.training.other_methods import OtherMethods
from cellgauge.training.scenarios import SocRanges
from cellgauge.training.warning.alarms import FIGURES

_COLUMNS = (*SOC_FIGURES, *FIGURES, "discharges", "cutoffs", "failsafe_v")


def evaluate(
    model: ModelLike,
    logs: LogLike | Iterable[LogLike],
    *,
    per_log: bool = False,
    capacity_ah: float | None = None,
    cells: int | None = None,
    soh: float | None = None,
    cutoff_v: float | None = None,
    initial_soc: float | None = None,
    final_soc: float | None = None,
    landing_s: float = DEFAULT_LANDING_S,
    landing_a: float | None = None,
    failsafe_v: float | None = None,
    remember: bool = False,
    fixed_pack: bool = False,
    pack_pattern: str | None = None,
    seed: int = 0,
    cold_start_socs: SocRanges | None = None,
    methods: OtherMethods | None = None,
    read: ReadOptions | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    tracking: Tracking | None = None,
) -> pd.DataFrame:
    """Measure a model's SoC errors and its low-battery warning, beside those of simpler methods.

    These are the figures of `cellgauge evaluate`. The true state of charge (SoC) is the counted charge, as in training.
    Nothing is written unless `out` or `tracking` is given.

    Parameters
    ----------
    model : GaugeModel, Chemistry, str or path
        A model, its folder, its MLflow URI, or a chemistry such as "lipo".
    logs : Log, path or DataFrame, or an iterable of them
        Discharges with a measured current, which the model was not trained on. A path may be a folder or a glob.
    per_log : bool, default False
        Whether to return the figures of each log, in place of their means.
    capacity_ah, cells : float and int, optional
        The pack's rated capacity in Ah, and its cells in series. The defaults are the log's or the model's.
    soh : float, optional
        The pack's present capacity, as a share of the rated one.
    cutoff_v : float, optional
        The voltage of one cell under load at which the pack is empty. The default is the model's.
    initial_soc, final_soc : float, optional
        The SoC at the start and at the end of every log. Without either, it is read from the voltage at rest.
    landing_s : float, default 60
        The time that a landing takes, in seconds. The alarm is a `safe_s` below it.
    landing_a : float, optional
        The current that a landing draws, in amperes, if that is more than the cruise draws.
    failsafe_v : float, optional
        The threshold of the voltage failsafe, in volts per cell. The default is 0.2 V above the cut-off.
    remember : bool, default False
        Whether the warning starts each flight from what its pack's earlier flights taught.
    fixed_pack : bool, default False
        Whether the battery is built in, so that the warning never takes it for another one.
    pack_pattern : str, optional
        A regular expression that picks a pack's name from a log's path, or from its name if it has no path.
    seed : int, default 0
        The seed that draws the cold starts and the sensor errors.
    cold_start_socs : sequence of (float, float), optional
        Ranges of SoC, such as `[(0.5, 0.9)]`. Each log gets one cold start at a random SoC in each range, and must
        pass through all of them. By default, a log gets two cold starts within the span of SoC that it covers itself.
    methods : mapping of str to callable, optional
        Your own ways to estimate the SoC, by name. Each is measured on the same cases as the gauge, and gets a row. It
        is called with a `Log` whose time starts at 0, and which has only the voltage, the current and the temperature.
        It returns the SoC at each sample, from 0 to 1. Nothing checks that it uses only earlier samples.
    read : ReadOptions, optional
        What the files or the DataFrames do not say about themselves, such as their units.
    out : str or path, optional
        A folder for the tables and the plots.
    overwrite : bool, default False
        Whether files in `out` that cellgauge did not write may be replaced.
    tracking : Tracking, optional
        Record the evaluation as an MLflow run. If the model is a logged one, it gets the figures too.

    Returns
    -------
    DataFrame
        A row for each method, such as "gauge", "counting from 100 %" and "voltage failsafe". With `per_log`, the index
        is the log and then the method. A figure that does not apply is NaN.

        `full`, `cold` and `sensor` are the mean root-mean-square errors in points of SoC: from the log's start, from a
        start in mid-discharge, and from such a start with cheap sensors. `worst` is the largest single error.
        `coverage` is how often the 95 % band held the truth, in per cent, and `band` is its half-width in points.

        The warning's figures are in per cent. `warned` counts the cut-offs that had an alarm in time, and `given_up`
        is the flying time that obeying the alarm costs. `kept`, `promised`, `at_empty` and `usable` judge `safe_s` and
        `usable_soc`. They rest on a number of `discharges`, of which `cutoffs` ran out. `failsafe_v` is the threshold.

    Raises
    ------
    CellgaugeError
        If the model cannot be loaded, if a setting is out of range, if no log can be labelled, or if one of the
        `methods` does not return a SoC for each sample.

    Warns
    -----
    UserWarning
        For each log that is left out, as a duplicate is, for the repairs to the logs, and for logs that the model was
        trained on. As in `score`, also for a log outside the training range, and for readings that cannot all be true.

    See Also
    --------
    compare : Measure two models on the same cases.

    Examples
    --------
    >>> import cellgauge
    >>> log = cellgauge.simulate_flight(rate_hz=2).log
    >>> figures = cellgauge.evaluate("lipo", log, capacity_ah=2.2)
    >>> list(figures.index)
    ['gauge', 'voltage look-up', 'counting from 100 %', 'voltage failsafe']
    >>> bool(figures.loc["gauge", "cold"] < figures.loc["counting from 100 %", "cold"])
    True
    """
    options = EvaluateOptions.of(
        capacity_ah=capacity_ah,
        cells=cells,
        soh=soh,
        cutoff_v=cutoff_v,
        initial_soc=initial_soc,
        final_soc=final_soc,
        landing_s=landing_s,
        landing_a=landing_a,
        failsafe_v=failsafe_v,
        remember=remember,
        fixed_pack=fixed_pack,
        pack_pattern=pack_pattern,
        seed=seed,
        cold_start_socs=cold_start_socs,
        methods=methods,
        read=read,
        out=out,
        overwrite=overwrite,
    )
    (results,) = evaluate_model(entrant_of(model, options), logs, options, tracking, Console()).results
    if per_log:
        return pd.concat({result.name: _figure_table([result]) for result in results}, names=["log"])
    return _figure_table(results)


def _figure_table(results: Sequence[LogResult]) -> pd.DataFrame:
    """Return the mean figures of some logs, with a row for each method."""
    cases = all_cases(results)
    rows = summarise(cases) if cases else {GAUGE: {}}
    if alarms := alarm_summary(results):
        counts = {"discharges": alarms.discharges, "cutoffs": alarms.cutoffs}
        rows[GAUGE] |= {**alarms.gauge, **counts}
        rows[FAILSAFE] = {**alarms.failsafe, **counts, "failsafe_v": alarms.failsafe_v}
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="method"), list(_COLUMNS), dtype=float)


def evaluate_model(
    entrant: Entrant,
    logs: LogLike | Iterable[LogLike],
    options: EvaluateOptions,
    tracking: Tracking | None,
    console: Console,
) -> Measurement:
    """Measure a model or a chemistry. Write tables and plots if `options.out` is set, and record the run if asked."""
    inputs = read_for([entrant], logs, options, console)
    if options.out:
        outputs.claim(table_outputs(options.out), options.overwrite, inputs.files)
    measurement = measure([entrant], inputs, options, console)
    if options.out or tracking:
        log_run(evaluation_record(entrant, measurement, options), tracking, console)
    return measurement
