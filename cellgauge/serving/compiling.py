"""Compiles the scoring kernels ahead of their first use, on two cores. They meet again in Numba's cache on disk."""

import multiprocessing
import signal
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from cellgauge._arrays import new_record
from cellgauge._cores import core_count
from cellgauge._jit import awaits_cache
from cellgauge.data.chemistry import AUTO, get_chemistry
from cellgauge.data.log import Log
from cellgauge.features.row import COLUMNS, ROW
from cellgauge.features.stream import Ticks
from cellgauge.gauge.capacity import fit_capacity
from cellgauge.gauge.cell import cell_constants
from cellgauge.gauge.expectations import expectations_of
from cellgauge.gauge.filter import filter_tick
from cellgauge.gauge.hearing import Hearing
from cellgauge.gauge.identify import Source
from cellgauge.gauge.outlook import look_ahead
from cellgauge.gauge.running import Gauge, model_features, trace_ticks
from cellgauge.gauge.tick import CORE
from cellgauge.gauge.verdict import cross_examine, give_verdict
from cellgauge.model.builtin import builtin_model
from cellgauge.model.gauge import GaugeModel
from cellgauge.serving.assess import ScoreOptions, assess


def _made_log(model: GaugeModel) -> Log:
    time_s, cell_v = np.arange(0.0, 400.0, 2.0), float(model.known.ocv_v(0.8))
    voltage_v, current_a = np.full(len(time_s), cell_v * model.cells), np.full(len(time_s), 0.1 * model.capacity_ah)
    return Log(time_s, voltage_v, current_a, cells=model.cells, capacity_ah=model.capacity_ah)


def _lipo() -> GaugeModel:
    return builtin_model(get_chemistry("lipo"))


def _compile_one_half() -> None:
    """A kernel is compiled by calling it, with arguments of the types that it will get."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # an interruption ends it without a traceback
    Hearing(model := _lipo()).hear(np.zeros(0, ROW))  # first, since the other half needs its filter at the end
    fit_capacity(model, model_features(model, _made_log(model)).rows)


def _compile_other_half() -> None:
    model, core, row = _lipo(), new_record(CORE), new_record(ROW)
    cell, expected = cell_constants(model), expectations_of(model)
    cross_examine(core["watch"], cell, expected, row, 0.0)
    give_verdict(core["watch"], core["filter"], expected, row, 0.0)
    look_ahead(core["outlook"], core["packs"]["present"], core["filter"], cell, expected, row, 0.0, 0.0)
    ticks = Ticks(np.ones((1, len(COLUMNS))), np.zeros(1, np.int64))
    trace_ticks(Gauge(model), _made_log(model), ticks, (np.zeros(1), np.zeros(1)))


def compile_ahead(tell: Callable[[], None]) -> None:
    """Does nothing once they are cached, or where they cannot be."""
    if not awaits_cache(filter_tick):
        return
    tell()
    if core_count() > 1:
        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        (other := context.Process(target=_compile_one_half, daemon=True)).start()
        _compile_other_half()
        other.join()


def warm_up(source: Source) -> None:
    """Load or compile the kernels once, so that forked workers inherit them."""
    model = source if isinstance(source, GaugeModel) else _lipo()
    assess(source if source == AUTO else model, _made_log(model), ScoreOptions())
