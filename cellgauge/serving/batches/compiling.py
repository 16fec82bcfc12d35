"""Compiles the scoring kernels before their first use, on two cores.

Numba compiles a kernel when it is first called, so the functions here call each one with arguments of the types that it
will later get. Two processes share that work, and each finds the other's results in the cache on disk.
"""

import signal
from collections.abc import Callable

import numpy as np

from cellgauge._cache import awaits_cache
from cellgauge._cores import core_count, process_context
from cellgauge.analysis.assess import ScoreOptions, assess
from cellgauge.analysis.capacity import fit_capacity
from cellgauge.analysis.identify import PackOptions, Source, candidates_of
from cellgauge.analysis.onsets import worst_step
from cellgauge.data.chemistry import AUTO, get_chemistry
from cellgauge.data.log import Log
from cellgauge.features.row import COLUMNS, FeatureRow
from cellgauge.features.stream import Ticks
from cellgauge.gauge.constants import constants_of, noise_record, pack_record
from cellgauge.gauge.endurance.time_to_cutoff import forecast_cutoff
from cellgauge.gauge.faults.detection import check_readings
from cellgauge.gauge.faults.isolation import isolate_fault
from cellgauge.gauge.replay import LogFeatures, row_samples, trace_ticks
from cellgauge.gauge.running import Gauge
from cellgauge.gauge.soc.ekf import ekf_tick
from cellgauge.gauge.soc.start import no_initial_states
from cellgauge.gauge.soc.updates import Learned
from cellgauge.gauge.tick import CoreState
from cellgauge.gauge.timeline import Timeline
from cellgauge.model.builtin import builtin_model
from cellgauge.model.gauge import GaugeModel


def steady_log(model: GaugeModel) -> Log:
    """Return a few minutes of a light, steady load on the model's pack."""
    time_s = np.arange(0.0, 400.0, 2.0)
    voltage_v = np.full(len(time_s), float(model.known.ocv_v(0.8)) * model.cells)
    current_a = np.full(len(time_s), 0.1 * model.capacity_ah)
    return Log(time_s, voltage_v, current_a, cells=model.cells, capacity_ah=model.capacity_ah)


def _lipo() -> GaugeModel:
    return builtin_model(get_chemistry("lipo"))


def _compile_filters() -> None:
    model = _lipo()
    core = CoreState.zeros()
    row = FeatureRow.zeros()
    constants = constants_of(model)
    pack = pack_record(model)
    initial = no_initial_states()
    ekf_tick(core.ekf, constants, pack, noise_record(model.noise), row, Learned(0.0, 0.0), initial, initial, True)
    check_readings(core.monitor, constants, pack, row, 0.0)


def _compile_forecast() -> None:
    model = _lipo()
    core = CoreState.zeros()
    row = FeatureRow.zeros()
    constants = constants_of(model)
    forecast_cutoff(core.endurance, core.memories.present, core.ekf, constants, pack_record(model), row, 0.0, 0.0)
    isolate_fault(core.monitor, core.ekf, constants, row, 0.0)
    Gauge(model).memory()


def _compile_features_and_analysis() -> None:
    model = _lipo()
    log = steady_log(model)
    features = LogFeatures(log)
    ticks = features.of(model)
    fit_capacity(model, ticks.rows)
    candidates_of(model, features, PackOptions())
    worst_step(ticks.rows)
    row_samples(model, log, ticks)
    Timeline(model).push(log.time_s, log.voltage_v, log.current_a)


def _compile_tick_loop() -> None:
    model = _lipo()
    ticks = Ticks(np.ones((1, len(COLUMNS))), np.zeros(1, np.int64))
    trace_ticks(Gauge(model), steady_log(model), ticks, (np.zeros(1), np.zeros(1)))


def _run_as_child(work: Callable[[], None]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C then ends this process without a traceback.
    work()


def _side_by_side(in_child: Callable[[], None], in_this_process: Callable[[], None]) -> None:
    child = process_context().Process(target=_run_as_child, args=(in_child,), daemon=True)
    child.start()
    in_this_process()
    child.join()


def compile_ahead(announce: Callable[[], None]) -> None:
    """Call `announce`, and compile the scoring kernels. Do nothing if they are cached already, or cannot be cached."""
    if not awaits_cache(ekf_tick.__module__):
        return
    announce()
    if core_count() > 1:
        # The tick's loop calls the filters and the forecast, so those must be finished before it starts.
        _side_by_side(_compile_filters, _compile_forecast)
        _side_by_side(_compile_features_and_analysis, _compile_tick_loop)


def warm_up(source: Source, by_voltage: bool = False) -> None:
    """Load or compile the kernels once, so that forked workers inherit them.

    With `by_voltage`, the kernels for a pack without a current sensor are included.
    """
    model = source if isinstance(source, GaugeModel) else _lipo()
    log = steady_log(model)
    assess(source if source == AUTO else model, log, ScoreOptions())
    if by_voltage:
        Gauge(model).step(0.0, log.voltage_v[0], np.nan)
