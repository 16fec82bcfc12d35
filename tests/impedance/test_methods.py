import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from cellgauge import Log, Pack, simulate_flight
from cellgauge.impedance import excitation
from cellgauge.impedance.fft import TrackerSettings, track_fft
from cellgauge.impedance.levy import levy_fit
from cellgauge.impedance.sine import measure_sines
from tests.support import REAL_FILES, needs_real_files, write_log

CELL = Pack(cells=1)


def measured(cli, log, *words):
    status, _, told = cli(
        "impedance", log if isinstance(log, Path) else write_log(log, "log.csv"), *words, "--out", "z.csv"
    )
    assert status == 0, told
    last = pd.read_csv("z.csv").groupby("frequency_hz").last()
    return last.index.to_numpy(), (last.z_real_ohm + 1j * last.z_imag_ohm).to_numpy()


def assert_close(found, exact, percent=1.0):
    assert (
        np.abs(np.abs(found / exact) - 1).max() < percent / 100
        and np.abs(np.angle(found / exact, deg=True)).max() < percent
    )


@pytest.mark.parametrize("method", ["fft", "rls-fir", "rls-iir"])
@pytest.mark.parametrize("repeats", [True, False])
def test_pirets_protocol_on_a_circuit_simulated_by_scipy(cli, method, repeats):
    rng, time_s = np.random.default_rng(0), np.arange(22_500) / 2500
    chips = np.repeat(rng.choice([-0.25, 0.25], 2250), 10)
    ripple_a = (
        0.25 * np.tile(excitation.prbs(2500, 0.25, 120), 36)
        if repeats
        else scipy.signal.lfilter(*scipy.signal.butter(4, 120, fs=2500), chips)
    )
    circuit = scipy.signal.lti([0.02 * 0.006, 0.02 + 0.012], [0.006, 1])
    voltage_v = (
        3.8 - 2e-4 * time_s - scipy.signal.lsim(circuit, 0.5 + ripple_a, time_s)[1] + rng.normal(0, 3e-5, 22_500)
    )
    hz, found = measured(
        cli,
        Log(time_s, voltage_v, 0.5 + ripple_a + rng.normal(0, 3e-4, 22_500)),
        "--method",
        method,
        "--frequencies",
        "20,32,48,60,88",
        "--no-plot",
    )
    assert_close(found, circuit.freqresp(2 * np.pi * hz)[1])
    assert list(pd.read_csv("z.csv"))[:5] == ["time_s", "frequency_hz", "z_real_ohm", "z_imag_ohm", "coherence"]


def test_notches_remove_mains_hum_and_its_odd_multiples():
    log = CELL.run(2500, current_a=np.random.default_rng(0).normal(0, 1, 50_000), soc=0.55).log
    hummed = replace(
        log, voltage_v=log.voltage_v + 0.01 * (np.sin(100 * np.pi * log.time_s) + np.sin(300 * np.pi * log.time_s))
    )
    settings = TrackerSettings(frequencies_hz=(44, 50, 100, 144))
    plain, notched = track_fft(hummed, settings), track_fft(hummed, replace(settings, mains_hz=50))
    assert (
        plain.update_share[[0, 3]].max() == 0
        and notched.update_share[[0, 2, 3]].min() > 0.3
        and notched.update_share[1] == 0
    )
    assert_close(notched.impedance_ohm[-1, [0, 2, 3]], CELL.impedance_ohm([44, 100, 144], 0.55))


@pytest.mark.parametrize("given_hz", [None, (7.0, 45.0)])
def test_a_multisine_with_drift_and_jitter(given_hz):
    rng, hz = np.random.default_rng(0), np.array([7.0, 11.0, 45.0, 170.0])
    time_s = np.arange(4000) / 2000 + rng.uniform(-2e-4, 2e-4, 4000)
    tones = np.exp(2j * np.pi * np.outer(time_s, hz) + 1j * rng.uniform(0, 6, 4))
    voltage_v = 3.9 - 0.02 * time_s + 0.004 * time_s**2 - (tones @ CELL.impedance_ohm(hz, 0.5)).real
    track = measure_sines(Log(time_s, voltage_v, 2 + tones.sum(axis=1).real), given_hz)
    assert track.frequency_hz == pytest.approx(given_hz or hz, abs=0.02)
    assert_close(track.impedance_ohm[-1], CELL.impedance_ohm(track.frequency_hz, 0.5), 0.3)


@pytest.mark.parametrize(("wave", "flags"), [("multisine", ("--repeats", 8)), ("stepped", ())])
def test_an_excitation_table_measures_a_cell(cli, wave, flags):
    assert cli("excite", wave, "--frequencies", "4,20,60,120", "--offset-a", 0.5, *flags, "--out", "table.csv")[0] == 0
    current_a = pd.read_csv("table.csv").current_a.to_numpy()
    assert np.abs(current_a - 0.5).max() == pytest.approx(0.25, abs=1e-3)
    log = CELL.run(2500, current_a=current_a, soc=0.55, noise_v=5e-6).log
    hz, found = measured(
        cli, log, "--method", "sine", "--frequencies", "4,20,60,120", *["--stepped"] * (wave == "stepped")
    )
    assert_close(found, CELL.impedance_ohm(hz, 0.55))
    assert Path("z.png").read_bytes().startswith(b"\x89PNG")


def test_the_prbs_fills_its_band_and_no_more():
    sizes = np.abs(np.fft.rfft(excitation.prbs(2500, 0.25, 120)))
    assert sizes[5:23].min() > 0.6 * sizes[5:23].max() and sizes[80:].max() < 0.02 * sizes.max()


@needs_real_files
@pytest.mark.parametrize(
    ("name", "hz", "milliohm"),
    [
        ("1-10", 10, 32.3 - 2.8j),
        ("10-100", 10, 32.3 - 2.8j),
        ("10-100", 100, 28.2 - 2.7j),
        ("100-1000", 100, 28.2 - 2.7j),
    ],
)
def test_the_real_multisine_recording(cli, name, hz, milliohm):
    reading = ("--column", "current=2", "--column", "voltage=3", "--log-rate-hz", 4000, "--positive", "charge")
    _, found = measured(
        cli,
        REAL_FILES / f"eis/multisine/C-DEIS_{name}Hz.txt",
        "--method",
        "sine",
        "--frequencies",
        hz,
        "--no-plot",
        *reading,
    )
    assert abs(1000 * found[0] / milliohm - 1) < 0.02


def test_levy_recovers_a_known_filter():
    hz, numerator, denominator = np.linspace(5, 400, 40), [0.03, -0.042, 0.0144], [1, -1.65, 0.665]
    fit = levy_fit(hz, scipy.signal.freqz(numerator, denominator, hz, fs=2500)[1], 2500, 2)
    np.testing.assert_allclose([fit.numerator, fit.denominator], [numerator, denominator], atol=1e-6)


@given(st.integers(0, 10_000), st.integers(1, 4))
def test_levys_fit_is_stable_whatever_the_bins(seed, order):
    rng = np.random.default_rng(seed)
    fit = levy_fit(np.linspace(10, 300, 20), rng.normal(size=20) + 1j * rng.normal(size=20), 2500, order)
    assert np.abs(np.roots(fit.denominator)).max() < 1


def test_the_fit_serves_as_the_filters_voltage_model(cli):
    log, soc = simulate_flight(rate_hz=1000, initial_soc=0.8, final_soc=0.65)
    measured(
        cli, log, "--coherence-gate", 0.8, "--levy-order", 1, "--chemistry", "lipo", "--capacity-ah", 2.2, "--no-plot"
    )
    assert pd.read_csv("z.soc.csv").soc.iloc[-1] == pytest.approx(soc[-1], abs=0.01)
    fit = json.loads(Path("z.levy.json").read_text())
    assert sum(fit["numerator"]) / sum(fit["denominator"]) == pytest.approx(Pack().impedance_ohm(3, 0.65).real, rel=0.1)


def test_impossible_requests_are_explained(cli, flight):
    path = write_log(flight[0], "log.csv")
    assert "Change --block-s" in cli("impedance", path, "--block-s", 0.25, "--out", "z.csv")[2]
    assert "20 Hz lies outside" in cli("impedance", path, "--frequencies", 20, "--out", "z.csv")[2]
    assert "whole number of periods" in cli("excite", "multisine", "--frequencies", 5, "--out", "z.csv")[2]


def test_unrelated_noise_never_passes_for_impedance_in_a_slow_log():
    voltage_v, current_a = np.random.default_rng(0).normal([[16], [10]], [[0.05], [1]], (2, 3000))
    assert not track_fft(Log(np.arange(3000) / 10, voltage_v, current_a), TrackerSettings()).updated.any()
