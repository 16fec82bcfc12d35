"""The current's sign in logs that charge, rest and idle. The truth is that of a simulated circuit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cellgauge import CellgaugeError, Log, ReadOptions
from cellgauge.data.given import as_log
from tests.data.circuits import CELLS, run, sun

# Each use is its phases, and the SoC at its start.
SIGNED_USES = {
    "a charge between rests": ([(0.05, 0), (3.5, -0.3), (0.3, 0)], 0.2),
    "a steady charge alone": ([(2, -0.25)], 0.2),
    "a charge and its taper": ([(3, -0.4)], 0.3),
    "a brief charge": ([(0.05, 0), (0.4, -0.5)], 0.4),
    "solar days": ([(24, sun, 0.2)] * 3, 0.6),
    "days of idling": ([(1, 0.2, 0.1), (60, 0), (1, 0.2, 0.1)], 0.7),
    "a load and a rest": ([(0.6, 0.5), (0.5, 0)], 0.85),
}
CYCLES = {
    "without rests": ([(0.05, 0), (2.2, 0.27, 0.1), (1.1, -0.5), (0.7, 0.27, 0.1)], 0.97),
    "with rests": ([(1.5, 0.5), (0.5, 0), (3.5, -0.3), (0.5, 0), (1, 0.5)], 0.95),
    "a charger weaker than the load": ([(1.2, 0.6, 0.2), (3, -0.2), (0.5, 0.6, 0.2)], 0.95),
    "solar days": ([(24, sun, 0.2)] * 3, 0.6),
}


@pytest.fixture
def read(tmp_path):
    """Return a function that writes a log as a plain file, with another current, and reads it back."""

    def read_back(log, current_a, **options):
        path = tmp_path / "log.csv"
        pd.DataFrame({"time_s": log.time_s, "voltage_v": log.voltage_v, "current_a": current_a}).to_csv(
            path, index=False
        )
        return as_log(path, ReadOptions(**options))

    return read_back


def codes(log):
    return [finding.code for finding in log.findings]


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
@pytest.mark.parametrize("use", SIGNED_USES)
def test_either_sign_and_either_offset_come_out_positive_on_discharge(read, use, chemistry):
    phases, soc = SIGNED_USES[use]
    log = run(phases, chemistry, soc, step_s=60)
    for sign, offset_a in ((1, 0.08), (1, -0.08), (-1, 0.08), (-1, -0.08)):
        found = read(log, sign * (log.current_a + offset_a))
        np.testing.assert_allclose(found.current_a, log.current_a + offset_a, atol=1e-9)
        assert codes(found) == ([] if sign > 0 else ["current_sign_turned"])


def test_the_taper_alone_shows_a_charge(read):
    time_s = np.arange(0.0, 600, 2)
    log = Log(time_s, np.full(len(time_s), 16.8), -2 * np.exp(-time_s / 300))
    np.testing.assert_allclose(read(log, -log.current_a).current_a, log.current_a)


def test_a_charger_that_bypasses_the_sensor_does_not_turn_the_load(read):
    log = run([(3, 0.05, 0.3)], soc=0.3, sag_v=0.3, noise_v=0.0002)
    charged = replace(log, voltage_v=log.voltage_v + CELLS * np.linspace(0, 0.5, len(log)))
    assert codes(read(charged, log.current_a)) == []


@pytest.mark.parametrize("step_s", [1, 60])
@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
@pytest.mark.parametrize("cycle", CYCLES)
def test_a_current_without_a_sign_gets_it_from_the_voltage(read, cycle, chemistry, step_s):
    phases, soc = CYCLES[cycle]
    log = run(phases, chemistry, soc, max(step_s, 30) if cycle == "solar days" else step_s)
    found = read(log, np.abs(log.current_a))
    assert codes(found) == ["current_sign_restored"] and "no sign" in found.warnings[0]
    assert np.abs(found.current_a - log.current_a).sum() / 2 < 0.03 * np.abs(log.current_a).sum()


def test_a_stated_sign_is_taken_as_it_is(read):
    log = run(CYCLES["without rests"][0], soc=0.97)
    assert (read(log, np.abs(log.current_a), positive="discharge").current_a >= 0).all()


def warming(log):
    """Sag a log as a cold pack does, whose resistance falls to a third as its load warms it."""
    return log.voltage_v - CELLS * 0.06 * log.current_a * np.exp(-log.time_s / 500)


def docking(log):
    """Raise the voltage as a charger that bypasses the sensor does, from the end of the first hour."""
    return log.voltage_v + CELLS * (0.05 * (log.time_s >= 3600) + np.interp(log.time_s, [3600, 7200], [0, 0.6]))


def swapping(log):
    return log.voltage_v + CELLS * 0.4 * (log.time_s >= 3600)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("phases", "voltage_of"),
    [
        ([(0.02, 0), (1.5, 0.5)], warming),
        ([(1.5, 0.5)], warming),
        ([(0.2, 0.4), (1, 0.7)], warming),
        ([(1.5, 0.5, 0.2)], warming),
        ([(1, 0.6, 0.1), (1, 0.08)], docking),
        ([(1.7, 0.5)], swapping),
        ([(1, 0.5, 0.2), (0.7, 0.8, 0.2)], swapping),
        ([(0.5, 1, 0.1), (1, 0.08), (0.2, 1, 0.1)], lambda log: log.voltage_v),
    ],
)
def test_a_voltage_that_rises_for_another_reason_is_no_charge(read, phases, voltage_of, seed):
    log = run(phases, soc=0.95, seed=seed)
    np.testing.assert_allclose(read(replace(log, voltage_v=voltage_of(log)), log.current_a).current_a, log.current_a)


def test_a_log_without_a_sign_is_refused_if_the_voltage_leaves_much_unexplained(read):
    log = run([(1, 0.4, 0.3), (0.8, -0.5), (0.1, 0), (2, 0.3, 0.4)], sag_v=0.15)
    unseen_charge_v = CELLS * np.interp(log.time_s, [1.9 * 3600, 3.9 * 3600], [0, 0.8])
    with pytest.raises(CellgaugeError, match="no sign"):
        read(replace(log, voltage_v=log.voltage_v + unseen_charge_v), np.abs(log.current_a))
