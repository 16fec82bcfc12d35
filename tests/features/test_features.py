import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from cellgauge import Log, Pack, simulate_flight
from cellgauge.features.phasors import dominant_frequency_hz, taylor_fourier_rows
from cellgauge.features.resample import Resampler, estimate_lag_samples
from cellgauge.features.row import COLUMNS
from cellgauge.features.settings import forgetting_factor, settings_for_rate
from cellgauge.features.spectra import SpectralTracker, fourier_rows
from cellgauge.features.stream import FeatureStream, log_features


def features(log, rate_hz=10, cells=1, capacity_ah=1, **settings):
    return dict(
        zip(COLUMNS, log_features(log, settings_for_rate(rate_hz, **settings), cells, capacity_ah).rows.T, strict=True)
    )


def test_with_equal_weights_the_tracker_is_scipys_csd_and_coherence():
    rng = np.random.default_rng(0)
    current = rng.normal(size=128 * 50)
    voltage = 4 - scipy.signal.lfilter([0.02, 0.01], [1, -0.5], current) + rng.normal(0, 0.01, len(current))
    rows = fourier_rows(128, np.arange(2, 60) / 128)
    tracked = SpectralTracker(np.zeros(58), 1.0, 0.0).push(
        voltage.reshape(-1, 128) @ rows.T, current.reshape(-1, 128) @ rows.T
    )
    welch = {"window": np.hanning(128), "noverlap": 0, "detrend": "linear"}
    impedance = -scipy.signal.csd(current, voltage, **welch)[1] / scipy.signal.welch(current, **welch)[1]
    np.testing.assert_allclose(tracked.impedance[-1], impedance[2:60], rtol=1e-8)
    np.testing.assert_allclose(
        tracked.coherence[-1], scipy.signal.coherence(current, voltage, **welch)[1][2:60], rtol=1e-8
    )


def test_the_gate_waits_then_holds_the_last_good_value_and_counts_its_age():
    current = np.ones((30, 1), complex)
    voltage = -0.05 * current
    voltage[20:, 0] += 1j * (-1.0) ** np.arange(10)
    tracked = SpectralTracker([0.3], 0.9, 0.99).push(voltage, current)
    np.testing.assert_allclose(tracked.impedance[:, 0], [0.3] * 3 + [0.05] * 27)
    assert tracked.age_blocks[[2, 3, 19, 29], 0].tolist() == [np.inf, 0, 0, 10]


def test_pirets_forgetting_factor():
    assert forgetting_factor(0.25, 3.82) == pytest.approx(0.9, abs=1e-4)


@given(st.lists(st.complex_numbers(max_magnitude=5), min_size=3, max_size=3), st.floats(0.03, 0.4), st.floats(-20, 20))
def test_phasors_are_exact_for_a_quadratic_envelope(phasors, cycles_per_sample, offset):
    n = np.arange(-32, 33)
    signal = offset + 0.01 * n + (np.polyval(phasors[::-1], n / 32) * np.exp(2j * np.pi * cycles_per_sample * n)).real
    np.testing.assert_allclose(taylor_fourier_rows(65, cycles_per_sample) @ signal, phasors, atol=1e-8)


def test_the_dominant_frequency_is_the_motors_not_the_gusts():
    log = simulate_flight(rate_hz=2500, final_soc=0.9).log
    assert dominant_frequency_hz([log.current_a], 2500, 625, 128) == pytest.approx(120, abs=4)


def test_bins_and_phasor_give_a_packs_exact_impedance():
    pack = Pack()
    log, soc = simulate_flight(pack, rate_hz=2500, final_soc=0.85)
    found = {
        name: values[60] for name, values in features(log, 2500, 4, 2.2, phasor_hz=120, coherence_gate=0.5).items()
    }
    exact = pack.impedance_ohm([40, 88, 120], soc[60 * 2500]) * 2.2 / 4
    measured = [found["z_real_1"] + 1j * found["z_imag_1"], found["z_real_2"] + 1j * found["z_imag_2"]]
    np.testing.assert_allclose(
        [*measured, found["phasor_size_0"] * np.exp(1j * found["phasor_angle_0"])], exact, rtol=0.12
    )


def test_averages_and_slope_of_a_ramp():
    time_s = np.arange(3000.0)
    found = features(Log(time_s, 4.2 - 1e-4 * time_s, np.full(3000, 3.6), np.full(3000, 7.0)), 1)
    lag_s = 1 / np.expm1(1 / 64)
    assert found["voltage_64s"][-1] == pytest.approx(4.2 - 1e-4 * (2999 - lag_s))
    assert found["voltage_slope_256s"][-1] == pytest.approx(-0.1, rel=0.02)  # volts a capacity
    assert (found["temperature"][-1], found["current_4s"][-1], found["used"].sum()) == pytest.approx((7, 3.6, 2.999))


@pytest.mark.parametrize("current_a", [0.0, 2.0])
@pytest.mark.parametrize("rate_hz", [0.1, 1, 2500])
def test_features_stay_finite_at_rest_and_under_constant_current(rate_hz, current_a):
    log = Log(np.arange(30_000) / rate_hz, np.full(30_000, 3.8), np.full(30_000, current_a))
    found = features(log, rate_hz)
    assert np.isfinite(list(found.values())).all() and (found["z_age_0"] == 1).all()


@given(st.integers(0, 1000), st.lists(st.integers(0, 1500), max_size=8))
def test_any_chunks_give_what_one_call_gives(seed, cuts):
    rng = np.random.default_rng(seed)
    time_s = np.cumsum(rng.choice([0, 0.1, 0.13, 2.5, 50], 1500, p=[0.05, 0.6, 0.338, 0.01, 0.002]))
    current_a = rng.normal(2, 1, 1500)
    channels = (
        time_s,
        np.where(rng.random(1500) < 0.01, np.nan, 3.8 - 0.03 * current_a),
        current_a,
        rng.normal(20, 1, 1500),
    )
    settings = settings_for_rate(10)
    object.__setattr__(settings, "voltage_lag_samples", 0.4)
    stream = FeatureStream(settings, 1, 1)
    parts = [
        stream.push(*chunk).rows
        for chunk in zip(*(np.split(channel, sorted(cuts)) for channel in channels), strict=True)
    ]
    np.testing.assert_array_equal(np.vstack(parts), FeatureStream(settings, 1, 1).push(*channels).rows)


def test_a_slow_log_on_a_fast_grid_is_taken_in_parts_to_the_same_result(monkeypatch):
    log = simulate_flight(rate_hz=1).log
    log = log.select(abs(log.time_s - 300) > 30)
    whole = log_features(log, settings_for_rate(10), 4, 2.2)
    monkeypatch.setattr("cellgauge.features.stream._CHUNK_GRID", 77)
    np.testing.assert_equal(tuple(log_features(log, settings_for_rate(10), 4, 2.2)), tuple(whole))


@given(st.sampled_from([0.1, 1, 7, 10_000]), st.integers(0, 100))
def test_resampling_conserves_charge(log_rate_hz, seed):
    rng = np.random.default_rng(seed)
    steps_s, current = rng.uniform(0.5, 1.5, 20_000) / log_rate_hz, rng.uniform(1, 3, 20_000)
    grid = Resampler(10, 4.0, 2.0).push(steps_s, np.full(20_000, 4.0), current)
    assert grid[1].sum() / 10 == pytest.approx(steps_s @ current, rel=0.002, abs=0.3)
    assert np.abs(grid[0] - 4.0).max() < 4e-4


@pytest.mark.parametrize("lag", [-0.6, 0.0, 0.3, 1.0])
def test_the_lag_between_channels(lag):
    current = np.random.default_rng(0).normal(size=5000)
    voltage = 4 - 0.03 * np.interp(np.arange(5000) - lag, np.arange(5000), current)
    assert estimate_lag_samples(voltage, current) == pytest.approx(lag, abs=0.02)
