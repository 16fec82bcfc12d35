"""The SoC filter's steps, called from plain Python."""

from copy import copy

import numpy as np
import pytest
from scipy import stats

from cellgauge.features.row import MIDDLE_BIN
from cellgauge.gauge.soc import states
from cellgauge.gauge.soc.cell import conditions_of, error_std
from cellgauge.gauge.soc.prediction import decay_bias_states, predict_ekf
from cellgauge.gauge.soc.search import search_soc
from cellgauge.gauge.soc.start import no_initial_states, reset_ekf
from cellgauge.gauge.soc.states import BIAS_V, GAIN, OFFSET, POLAR, SERIES, SOC, STATES, STRETCH, EkfState
from cellgauge.gauge.soc.updates import (
    Learned,
    update_by_learned,
    update_by_resistance,
    update_by_voltage,
    update_ekf,
)
from cellgauge.model.cell import RC_TIMES_S, TRANSFER_C
from cellgauge.model.gauge import TYPICAL_SOC
from tests.gauge.filter_checks import (
    MODELS,
    assert_covariance_follows_the_jacobian,
    assert_is_covariance,
    assert_is_textbook_update,
    numerical_jacobian,
    random_covariance,
    records_of,
    steady_row,
)

either_model = pytest.mark.parametrize("gauge_model", MODELS.values(), ids=MODELS)
# The second lies just below the temperatures at which the trained model was fitted. Further out, the filter departs
# from the cell model on purpose, which `test_distance.py` checks.
warm_and_cold = pytest.mark.parametrize("celsius", [20.0, 10.0])


def filter_in_flight():
    """Return a filter in which no state is zero. Its SoC is midway between two knots, where the model is linear."""
    ekf = EkfState.zeros()
    ekf.started = True
    ekf.x[:] = [0.625, 0.02, 0.05, 0.01, 0.004, 0.3, -0.2, 0.1, -0.1, 0.5, -0.4, 0.3]
    ekf.p[:] = random_covariance([0.03, 0.01, 0.02, 0.01, 0.003, 0.2, 0.2, 0.5, 0.4, 1, 1, 1])
    ekf.rc_current_c[:] = [3.9, 3.6, 3.0, 1.5]
    return ekf


def voltage_error_v(gauge_model, ekf, row):
    """Return the error map's value, which the filter takes as given."""
    constants = records_of(gauge_model)[0]
    return error_std(constants.voltage_errors, states.soc_on_curve(ekf), conditions_of(constants, row))


def circuit_v(gauge_model, ekf, row, error_v):
    """Return the voltage that the states predict, written out on the saved model's own table."""
    x = ekf.x
    soc = x[SOC] - (1 - x[SOC]) * x[STRETCH]
    ocv_v, series, transfer, *pairs = gauge_model.cell.parts(np.array([soc]), np.array([row.temperature]))[0]
    current_c = row.current - x[OFFSET]
    pair_currents_c = ekf.rc_current_c - x[OFFSET] + [0, 0, x[states.RC_SLOW], x[states.RC_SLOWEST]]
    polar_v = transfer * current_c / (1 + abs(current_c) / TRANSFER_C) + pairs @ pair_currents_c
    sensor_error_v = x[BIAS_V] + error_v * gauge_model.noise.voltage_lasting * x[states.VOLTAGE_ERROR]
    return ocv_v - (1 + x[SERIES]) * series * current_c - (1 + x[POLAR]) * polar_v + sensor_error_v


def updated_by_voltage(gauge_model, ekf, row, soc_std=0.0):
    constants, _, noise = records_of(gauge_model)
    after = copy(ekf)
    update_by_voltage(after, constants, noise, row, conditions_of(constants, row), soc_std)
    return after


def voltage_jacobians(gauge_model, ekf, row):
    """Return the filter's Jacobian of the voltage, and the numerical one."""
    error_v = voltage_error_v(gauge_model, ekf, row)
    numerical = numerical_jacobian(lambda moved: circuit_v(gauge_model, moved, row, error_v), ekf)
    return updated_by_voltage(gauge_model, ekf, row).h, numerical


@either_model
def test_the_prediction_counts_the_charge_and_relaxes_the_rc_pairs(gauge_model):
    constants, pack, noise = records_of(gauge_model)
    before, row = filter_in_flight(), steady_row(current_c=4.0)
    after = copy(before)
    predict_ekf(after, constants, pack, noise, row, conditions_of(constants, row))
    drawn = (4.0 * (1 + before.x[GAIN]) - before.x[OFFSET]) / 3600
    assert after.x[SOC] == pytest.approx(before.x[SOC] - drawn / 0.9, abs=1e-12)
    relaxed_c = 4.0 + (before.rc_current_c - 4.0) * np.exp(-1 / np.array(RC_TIMES_S))
    np.testing.assert_allclose(after.rc_current_c, relaxed_c)


@either_model
@pytest.mark.parametrize(("current_c", "step_s", "gap_std"), [(4.0, 1.0, 0.0), (-1.0, 1.0, 0.0), (2.0, 90.0, 0.01)])
def test_the_predictions_jacobian_is_its_derivative(gauge_model, current_c, step_s, gap_std):
    constants, pack, noise = records_of(gauge_model)
    row = steady_row(current_c, step_s=step_s)
    row.gap_std = gap_std

    def predict(ekf):
        decay_bias_states(ekf, constants, noise, row)
        predict_ekf(ekf, constants, pack, noise, row, conditions_of(constants, row))

    assert_covariance_follows_the_jacobian(predict, filter_in_flight())


@either_model
@warm_and_cold
def test_the_voltages_jacobian_is_its_derivative_for_a_pack_like_the_model(gauge_model, celsius):
    ekf = filter_in_flight()
    ekf.x[[OFFSET, STRETCH, SERIES, POLAR]] = 0
    jacobian, numerical = voltage_jacobians(gauge_model, ekf, steady_row(celsius=celsius))
    np.testing.assert_allclose(jacobian, numerical, rtol=1e-6, atol=1e-9)


@either_model
def test_for_any_other_pack_two_entries_of_the_voltages_jacobian_are_approximate(gauge_model):
    """h[SOC] leaves out the factor 1 + STRETCH, and h[OFFSET] leaves out the factors 1 + SERIES and 1 + POLAR."""
    ekf = filter_in_flight()
    ekf.x[[SERIES, POLAR]] = 0.3
    jacobian, numerical = voltage_jacobians(gauge_model, ekf, steady_row())
    exact = [k for k in range(STATES) if k not in (SOC, OFFSET)]
    np.testing.assert_allclose(jacobian[exact], numerical[exact], rtol=1e-6, atol=1e-9)
    assert jacobian[SOC] * (1 + ekf.x[STRETCH]) == pytest.approx(numerical[SOC], rel=1e-6)
    assert jacobian[OFFSET] * 1.3 == pytest.approx(numerical[OFFSET], rel=1e-3)


@either_model
def test_an_uncertain_soc_takes_the_secant_between_its_sigma_points(gauge_model):
    ekf, row = filter_in_flight(), steady_row()
    ekf.x[STRETCH] = 0
    secant = numerical_jacobian(lambda moved: circuit_v(gauge_model, moved, row, 0.0), ekf, step=np.sqrt(3) * 0.1)
    assert updated_by_voltage(gauge_model, ekf, row, soc_std=0.1).h[SOC] == pytest.approx(secant[SOC])


@either_model
@warm_and_cold
def test_the_update_by_the_voltage_is_the_textbooks(gauge_model, celsius):
    ekf, row = filter_in_flight(), steady_row(celsius=celsius)
    error_v = voltage_error_v(gauge_model, ekf, row)
    row.voltage = circuit_v(gauge_model, ekf, row, error_v) + 0.01
    variance = (error_v * gauge_model.noise.voltage_white) ** 2
    assert_is_textbook_update(ekf, updated_by_voltage(gauge_model, ekf, row), 0.01, variance)


def test_the_update_by_the_learned_soc_has_its_derivative_and_is_the_textbooks():
    constants, _, noise = records_of(MODELS["trained"])
    before, row, soc_per_offset = filter_in_flight(), steady_row(), 0.04
    conditions = conditions_of(constants, row)
    error = error_std(constants.learned_errors, 0.6, conditions)

    def expected_reading(ekf):
        errors = noise.learned_lasting * ekf.x[states.LEARNED_ERROR] + noise.learned_bias * ekf.x[states.LEARNED_BIAS]
        return ekf.x[SOC] + noise.learned_offset * soc_per_offset * ekf.x[OFFSET] + error * errors

    after = copy(before)
    after.h[:] = 9  # Nothing may be left of the reading before.
    update_by_learned(after, constants, noise, row, conditions, Learned(0.6, 0.0), soc_per_offset)
    np.testing.assert_allclose(after.h, numerical_jacobian(expected_reading, before), rtol=1e-6, atol=1e-9)
    assert_is_textbook_update(before, after, 0.6 - expected_reading(before), (error * noise.learned_white) ** 2)


def test_the_update_by_the_resistance_has_its_derivative_and_is_the_textbooks():
    """The cell model's scale from the typical resistance to this SoC counts as given, so h[SOC] is zero."""
    gauge_model = MODELS["untrained"]
    constants, _, noise = records_of(gauge_model)
    before, row = filter_in_flight(), steady_row()
    parts = gauge_model.cell.parts(np.array([states.soc_on_curve(before), TYPICAL_SOC]), np.array([20.0, 25.0]))
    present, typical = parts[:, 1] + parts[:, 3]  # The series resistance and the fastest pair make the tracked one.
    row.z_real[MIDDLE_BIN] = 1.5 * constants.typical_resistance * present / typical
    row.z_age[MIDDLE_BIN] = 0.0

    after = copy(before)
    after.h[:] = 9
    update_by_resistance(after, constants, noise, row, conditions_of(constants, row))
    np.testing.assert_allclose(after.h, numerical_jacobian(lambda ekf: 1 + ekf.x[SERIES], before), atol=1e-9)
    assert_is_textbook_update(before, after, 1.5 - (1 + before.x[SERIES]), (1.5 * noise.tracked_white) ** 2)


@pytest.mark.parametrize("cell_v", [3.5, 3.8, 4.1])
def test_the_search_is_bayes_rule_on_a_grid(cell_v):
    """At rest nothing sags, so the likelihood is Student's t of the voltage about the open-circuit one."""
    gauge_model = MODELS["trained"]
    constants, _, noise = records_of(gauge_model)
    noise.start_std = noise.start_persistence = 0.0  # No load came before switch-on.
    ekf, row = EkfState.zeros(), steady_row(0.0, cell_v)
    conditions = conditions_of(constants, row)
    reset_ekf(ekf, constants, noise, row, conditions, no_initial_states())
    posterior = getattr(search_soc, "py_func", search_soc)(ekf, constants, noise, row, conditions)

    grid = np.linspace(0, 1, 201)
    ocv_v = gauge_model.cell.parts(grid, np.full(len(grid), row.temperature))[:, 0]
    error_v = np.array([error_std(constants.voltage_errors, soc, conditions) for soc in grid])
    weights = (0.1 + grid) * stats.t.pdf(cell_v, 8, ocv_v, np.hypot(2 * error_v, noise.voltage_offset_v))
    mean = np.average(grid, weights=weights)
    std = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    assert (posterior.soc, posterior.std) == pytest.approx((mean, std), rel=1e-6)


@either_model
@pytest.mark.parametrize("seed", range(3))
def test_the_covariance_stays_symmetric_and_positive_under_any_readings(gauge_model, seed):
    constants, pack, noise = records_of(gauge_model)
    rng, ekf, row = np.random.default_rng(seed), EkfState.zeros(), steady_row()
    reset_ekf(ekf, constants, noise, row, conditions_of(constants, row), no_initial_states())
    ekf.x[SOC] = rng.uniform()
    for _ in range(60):
        step_s = rng.choice([1.0, 1.0, 1.0, 500.0])
        row = steady_row(rng.uniform(-2, 12), rng.uniform(3.0, 4.3), rng.uniform(-20, 50), step_s)
        row.gap_std = rng.uniform(0, 1.5) if step_s > 1 else 0.0
        row.warm_up_weights[:] = rng.uniform()
        row.z_age[:] = rng.uniform()
        row.z_real[:] = constants.typical_resistance * rng.uniform(0.3, 3)
        conditions = conditions_of(constants, row)
        decay_bias_states(ekf, constants, noise, row)
        predict_ekf(ekf, constants, pack, noise, row, conditions)
        assert_is_covariance(ekf.p)
        learned = Learned(rng.uniform(), rng.uniform(0, 2))
        update_ekf(ekf, constants, noise, row, conditions, learned, np.sqrt(ekf.p[SOC, SOC]))
        assert_is_covariance(ekf.p)
        assert ekf.started and 0 <= ekf.x[SOC] <= 1
