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


def test_a_weak_cell_gives_the_pack_its_knee():
    log = Pack(cell_shares=(1, 1, 0.6, 1)).run(1, current_a=np.full(2400, 2.2)).log
    np.testing.assert_allclose(log.cell_voltages_v.sum(axis=1), log.voltage_v)
    assert log.discharged_ah[np.argmax(log.cell_voltages_v[:, 2] < 3)] == pytest.approx(0.6 * 2.2, rel=0.02)
    assert log.cell_voltages_v[2200, 0] > 3.7 and log.voltage_v[2260] < 13.2


def test_diffusion_holds_back_charge_under_load_and_gives_it_back_at_rest():
    current_a = np.repeat([8.8, 0], [600, 600])
    quick, slow = (Pack(diffusion_s=seconds).run(1, current_a=current_a) for seconds in (0, 45))
    expected_v = Pack().parts(quick.soc[599])[0] - Pack().parts(quick.soc[599] - 4 * 45 / 3600)[0]
    assert quick.log.voltage_v[599] - slow.log.voltage_v[599] == pytest.approx(expected_v, rel=0.03)
    assert quick.log.voltage_v[-1] == pytest.approx(slow.log.voltage_v[-1], abs=1e-3)


def test_the_losses_warm_the_pack_and_lift_its_voltage():
    plain, warming = (
        Pack(capacity_ah=1e4, temperature_c=0, heating_k_per_w=it).run(0.2, current_a=np.full(1500, 2e3), soc=0.9)
        for it in (0, 0.02)
    )
    loss_w = 2e3 * (Pack().parts(warming.soc[-1])[0] - warming.log.voltage_v[-1])
    assert warming.log.temperature_c[-1] == pytest.approx(0.02 * loss_w, rel=0.05)
    assert warming.log.voltage_v[-1] > plain.log.voltage_v[-1] + 0.002


def test_a_flight_ends_in_the_air_at_the_cut_off():
    log = simulate_flight(Pack(cell_shares=(0.6, 1, 1, 1)), cutoff_v=3.3).log
    assert log.time_s[-1] - log.time_s[np.argmax(log.voltage_v <= 13.2)] == pytest.approx(2) and log.current_a[-1] > 5
