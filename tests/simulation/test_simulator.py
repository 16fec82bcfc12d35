import numpy as np
import pytest
import scipy.signal

from cellgauge import Pack, read_log, simulate_flight
from tests.support import ROOT


def test_a_current_step_follows_the_closed_form():
    pack = Pack(capacity_ah=1e4)  # so large that the SoC stands still
    log = pack.run(1000, current_a=np.r_[0, np.full(20_000, 50.0)], soc=0.55).log
    ocv_v, r0, r1, tau1_s, r2, tau2_s = pack.parts(0.55)
    time_s = log.time_s[1:] - 0.0005
    sag_v = 50 * (r0 + r1 * -np.expm1(-time_s / tau1_s) + r2 * -np.expm1(-time_s / tau2_s))
    np.testing.assert_allclose((ocv_v - log.voltage_v[1:])[20:2000], sag_v[20:2000], rtol=0.025)


@pytest.mark.parametrize("chemistry", ["lipo", "lihv", "nmc", "lfp"])
def test_the_exact_impedance_is_what_scipy_measures(chemistry):
    pack, current_a = Pack(chemistry=chemistry), np.random.default_rng(0).normal(0, 0.2, 100_000)
    log = pack.run(5000, current_a=current_a, soc=0.55).log
    hz, cross = scipy.signal.csd(current_a, -log.voltage_v, 5000, nperseg=2000)
    measured = (cross / scipy.signal.welch(current_a, 5000, nperseg=2000)[1])[4:60]
    np.testing.assert_allclose(measured, pack.impedance_ohm(hz[4:60], 0.55), rtol=0.01)
    assert (measured.imag < 0).all()


def test_cold_age_and_low_charge_each_raise_the_resistance():
    usual = Pack().impedance_ohm(1, 0.5).real
    assert (
        min(
            Pack(temperature_c=0).impedance_ohm(1, 0.5).real,
            Pack(soh=0.8).impedance_ohm(1, 0.5).real,
            Pack().impedance_ohm(1, 0.07).real,
        )
        > 1.2 * usual
    )


def test_a_flight_conserves_charge_and_has_its_stages():
    log, soc = simulate_flight(Pack(soh=0.9), rate_hz=1000, final_soc=0.7)
    assert log.counted_ah()[-1] == pytest.approx((1 - soc[-1]) * 2.2 * 0.9, rel=1e-3)
    assert soc[-1] == pytest.approx(0.7, abs=0.03)
    ground, climb, cruise, landed = (
        log.current_a[1000 * start : 1000 * start + 3000].mean() for start in (2, 12, 100, -5)
    )
    assert max(ground, landed) < 0.05 * cruise and climb > cruise
    hz, power = scipy.signal.welch(log.current_a, 1000)
    assert hz[hz > 60][np.argmax(power[hz > 60])] == pytest.approx(120, abs=6)


def test_the_examples_are_what_their_command_makes(cli):
    assert cli("simulate", "--out", "made", "--flights", 4, "--rate-hz", 2)[0] == 0
    examples = sorted((ROOT / "data").glob("*.csv"))
    assert len(examples) == 4
    for example in examples:
        np.testing.assert_allclose(read_log(f"made/{example.name}").voltage_v, read_log(example).voltage_v, atol=2e-4)
