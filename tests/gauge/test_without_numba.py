"""The whole gauge runs as plain Python, so that a debugger can step through it."""

import importlib
import inspect
import os
import pkgutil
import subprocess
import sys
from dataclasses import astuple, replace

import numpy as np
import pytest
from numba.extending import is_jitted

import cellgauge
import cellgauge.gauge
from tests.support import FIXTURES, ROOT

CASES = ("thermometer", "chemistry", "no_current", "live")


def short_flight():
    """Return a flight of about a minute, which runs a nearly empty pack into its cut-off."""
    pack = cellgauge.Pack(temperature_c=15, cell_shares=(1, 1, 0.97, 1))
    return cellgauge.simulate_flight(pack, rate_hz=10, initial_soc=0.14, final_soc=0.02, hover_c=8, seed=3).log


def table_of(scores):
    columns = scores.columns()
    del columns["learned_soc"]  # onnxruntime computes it with or without Numba, and a chemistry has none.
    return np.column_stack(list(columns.values()))


def stepped(model, log):
    """Return the estimates and the memory of a gauge that is saved and restored half way through the log."""
    gauge, estimates = cellgauge.Gauge(model, speed_mps=10.0), []
    for n in range(0, len(log), 5):
        if n == len(log) // 10 * 5:
            gauge = cellgauge.Gauge.restore(model, gauge.save())
        estimate = gauge.step(log.time_s[n], log.voltage_v[n], log.current_a[n], 15.0, None, log.cell_voltages_v[n])
        estimates += estimate.as_dict().values()
    return np.array([*estimates, *astuple(gauge.memory())])


def all_answers():
    log, lipo = short_flight(), cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
    anfis = cellgauge.load_model(FIXTURES / "v2/anfis").regressor
    trained = replace(cellgauge.load_model(FIXTURES / "v4/thermometer"), regressor=anfis)
    assert trained.regressor.kind == "anfis" and trained.features.thermometer
    return {
        "thermometer": table_of(cellgauge.score(trained, replace(log, temperature_c=None))),
        "chemistry": table_of(cellgauge.score(lipo, log)),
        "no_current": table_of(cellgauge.score(lipo, log.without_current())),
        "live": stepped(lipo, log),
    }


@pytest.fixture(scope="module")
def plain_run(tmp_path_factory):
    """Return the messages and the answers of a process in which Numba is off, and any warning is an error."""
    path = tmp_path_factory.mktemp("plain") / "answers.npz"
    program = "import sys, numpy, tests.gauge.test_without_numba as t; numpy.savez(sys.argv[1], **t.all_answers())"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-W", "error", "-c", program, path]
    process = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    with np.load(path) as answers:
        return process.stderr, dict(answers)


@pytest.fixture(scope="module")
def compiled_answers():
    return all_answers()


@pytest.mark.parametrize("case", CASES)
def test_plain_python_gives_the_compiled_answers(plain_run, compiled_answers, case):
    assert np.isfinite(compiled_answers[case]).mean() > 0.7  # Without a current, the health is unknown.
    np.testing.assert_allclose(plain_run[1][case], compiled_answers[case], rtol=1e-9, atol=1e-9)


def test_plain_python_gives_no_warning(plain_run):
    assert plain_run[0] == ""


def test_every_portable_function_is_a_plain_function_or_a_kernel():
    """Python can call both kinds. Any other wrapper might crash, or hide the function from a debugger."""
    portable = set()
    for module in pkgutil.walk_packages(cellgauge.gauge.__path__, "cellgauge.gauge."):
        for value in vars(importlib.import_module(module.name)).values():
            if getattr(getattr(value, "py_func", value), "is_portable", False):
                portable.add(value)
    assert len(portable) > 100
    for function in portable:
        is_kernel = is_jitted(function) and not function.targetoptions.get("no_cpython_wrapper")
        assert inspect.isfunction(function) or is_kernel, function
