"""Tests the header's pre-flight check against simulated cells."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import onnxruntime
import pytest

import cellgauge
from cellgauge import to_c_header
from cellgauge.export.verify import SANITIZERS, copy_harness, run_program, verify
from tests.support import FIXTURES, REAL_FILES, needs_arm, needs_cc, needs_real_files
from tests.tones import RATE_HZ, TONES_HZ, recording, spectrum

pytestmark = needs_cc
PASSED, UNFINISHED, BAD_INPUT, INCOHERENT, OUT_OF_RANGE = range(5)
PROGRAM = [str(Path(__file__).with_name("preflight.c"))]


def checked(log, target="host", series=1, rate_hz=RATE_HZ):
    copy_harness(Path.cwd())
    np.r_[rate_hz, series, 1, np.column_stack([log.voltage_v, log.current_a]).ravel()].astype("<f4").tofile(
        "samples.bin"
    )
    printed = run_program(PROGRAM, target, Path.cwd(), SANITIZERS * (target == "host"))
    return np.array(printed.split(), float)


def tones_of_the_header(header, target="host"):
    Path("gauge.h").write_text(header)
    checked(cellgauge.Log(np.arange(30_000.0), np.ones(30_000), np.ones(30_000)), target)
    return np.fromfile("played.bin", "<f4").astype(float)


@needs_arm
@needs_real_files
def test_on_the_m4f_a_real_spectrum_behind_12_bits_gives_the_exact_spectrums_answer():
    sweeps = cellgauge.read_sweeps(REAL_FILES / "bench/data/tones/sweeps.parquet")
    unseen = sorted({it.cell for it in sweeps})[::4]
    model = cellgauge.train_sweeps([it for it in sweeps if it.cell not in unseen], "poly", frequencies_hz=TONES_HZ)
    current_a = 25 * tones_of_the_header(to_c_header(model), "cortex-m4f")  # This is 0.5 C.
    tried = sorted((it for it in sweeps if it.cell in unseen), key=lambda it: it.temperature_c)[::9]
    errors = []
    for seed, sweep in enumerate(tried):
        status, celsius, soh, _ = checked(recording(sweep, current_a, seed=seed), "cortex-m4f")
        exact = cellgauge.score_sweep(model, sweep)
        errors.append((status, celsius - exact.temperature_c, 100 * (soh - exact.soh)))
    print(len(tried), "sweeps; the largest errors:", np.abs(errors).max(axis=0))
    assert len(current_a) == 5 * RATE_HZ and len(tried) > 10 and (np.abs(errors) < 1).all()


def test_the_check_starts_the_gauge_as_python_does(tones_model):
    gauge = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
    current_a = 2 * tones_of_the_header(to_c_header(gauge, preflight=tones_model))
    log = recording(spectrum(2, 0.85, cells=4), current_a, cells=4)
    status, celsius, soh, _, started, *answers = checked(log, series=4)
    found = cellgauge.preflight(tones_model, log, series=4)
    assert (status, started) == (PASSED, 0) and abs(celsius - 2) < 4 and abs(soh - 0.85) < 0.06
    assert (celsius, soh) == (pytest.approx(found.temperature_c, abs=0.3), pytest.approx(found.soh, abs=0.005))
    running = cellgauge.Gauge(gauge, preflight=found)
    *_, last = (running.step(n / 10, log.voltage_v[4000], log.current_a[4000]) for n in range(51))
    expected = last.cell_temperature_c, last.cell_temperature_std_k, last.empty_s, 1
    np.testing.assert_allclose(answers, expected, rtol=0.01, atol=0.3)


@pytest.mark.parametrize(
    ("spoil", "status"),
    [
        (lambda log: replace(log, voltage_v=log.voltage_v - 0.02 * (log.time_s > 3.1)), INCOHERENT),
        (lambda log: replace(log, current_a=0 * log.current_a), INCOHERENT),
        (lambda log: replace(log, current_a=log.current_a / 30), OUT_OF_RANGE),
        (lambda log: replace(log, current_a=-log.current_a), OUT_OF_RANGE),
        (lambda log: replace(log, voltage_v=np.where(log.time_s == 2, np.nan, log.voltage_v)), BAD_INPUT),
        (lambda log: log.select(slice(-1)), UNFINISHED),
    ],
)
def test_a_bad_measurement_gives_no_number_and_leaves_the_gauge_alone(tones_model, model, spoil, status):
    current_a = 2 * tones_of_the_header(to_c_header(model, preflight=tones_model))
    found, celsius, soh, _, started, *_, is_cold = checked(spoil(recording(spectrum(2, 0.85), current_a)))
    assert (found, started, is_cold) == (status, 256, 0) and np.isnan([celsius, soh]).all()


def test_a_count_of_cells_that_the_voltage_rules_out_is_refused(tones_model):
    current_a = 2 * tones_of_the_header(to_c_header(tones_model))
    log = recording(spectrum(2, 0.85, cells=4), current_a, cells=4)
    assert [checked(log, series=cells)[0] for cells in (3, 4, 12)] == [BAD_INPUT, PASSED, BAD_INPUT]


def test_too_slow_a_rate_is_refused(tones_model):
    current_a = tones_of_the_header(to_c_header(tones_model))
    assert checked(recording(spectrum(20, 1), current_a), rate_hz=2000)[0] == BAD_INPUT


@needs_arm
def test_a_firmware_that_does_not_call_it_pays_nothing(tones_model, model, flight):
    log = flight[0].select(slice(200))
    plain, with_check = (
        verify(model, log, "cortex-m4f", header=to_c_header(model, preflight=it)) for it in (None, tones_model)
    )
    assert plain == with_check and "gauge_check_step" not in to_c_header(model)


@pytest.mark.parametrize("name", ["sweep_tones", "sweep_both"])
def test_temperature_and_health_agree_in_python_onnx_and_c(cli, name, tmp_path):
    model = cellgauge.load_model(folder := FIXTURES / "v4" / name)
    sweeps = [
        spectrum(celsius, soh, frequency_hz=model.frequency_hz) for celsius, soh in ((0, 1), (17, 0.9), (35, 0.8))
    ]
    sweeps.append(replace(sweeps[0], impedance_ohm=20 * sweeps[0].impedance_ohm))
    estimates = [cellgauge.score_sweep(model, it) for it in sweeps]
    names, expected = list(estimates[0].by_name()), [list(it.by_name().values()) for it in estimates]
    assert [cli("export", folder, "--format", kind, "--out", ".")[0] for kind in ("c", "onnx")] == [0, 0]
    parts = np.array([(it.impedance_ohm.real, it.impedance_ohm.imag) for it in sweeps], "<f4")
    parts.tofile("sweeps.bin")
    printed = run_program([str(Path(__file__).with_name("sweeps.c"))], "host", tmp_path, SANITIZERS)
    from_c = np.array(printed.split(), float).reshape(-1, 7)
    np.testing.assert_allclose(from_c, np.hstack([estimates, expected]), atol=1e-3)
    given = {"z_real_ohm": parts[:, 0].copy(), "z_imag_ohm": parts[:, 1].copy()}
    np.testing.assert_allclose(
        np.hstack(onnxruntime.InferenceSession("gauge.onnx").run(names, given)), expected, atol=1e-3
    )
    assert list(from_c[:, 2]) == [0, 0, 0, 1]
