"""The voltage observer's steps, called from plain Python."""

from copy import copy

import numpy as np
import pytest

from cellgauge.gauge.faults import voltage_observer as steps
from cellgauge.gauge.faults.voltage_observer import (
    COUNT_ERROR,
    MODEL_ERROR_V,
    OBSERVED_SOC,
    POLAR_FACTOR,
    SERIES_FACTOR,
    UNMEASURED_C,
    ObserverState,
)
from cellgauge.gauge.soc.cell import conditions_of
from cellgauge.model.cell import TRANSFER_C, TRANSFER_PART
from tests.gauge.filter_checks import (
    MODELS,
    assert_covariance_follows_the_jacobian,
    assert_is_covariance,
    numerical_jacobian,
    random_covariance,
    records_of,
    steady_row,
    textbook_update,
)

MODEL = MODELS["trained"]


def observer_in_flight():
    observer = ObserverState.zeros()
    observer.has_reading = True
    observer.x[:] = [0.6, 0.1, 0.8, 1.2, 0.9, 0.01]
    observer.p[:] = random_covariance([0.03, 0.2, 0.3, 0.2, 0.2, 0.01])
    observer.rc_current_c[:] = [4.5, 4.2, 3.0, 1.5]
    return observer


def circuit_v(observer, row):
    """Return the voltage that the states predict, written out on the saved model's own table."""
    x = observer.x
    ocv_v, series, transfer, *pairs = MODEL.cell.parts(x[[OBSERVED_SOC]], np.array([row.temperature]))[0]
    current_c = row.current + x[UNMEASURED_C]
    polar_v = transfer * current_c / (1 + abs(current_c) / TRANSFER_C) + pairs @ observer.rc_current_c
    return ocv_v - x[SERIES_FACTOR] * series * current_c - x[POLAR_FACTOR] * polar_v + x[MODEL_ERROR_V]


def compared(observer, row, constants=None):
    """Return a copy of the observer that has compared the row's voltage."""
    constants = records_of(MODEL)[0] if constants is None else constants
    after = copy(observer)
    steps.compare_voltage(after, constants, row, conditions_of(constants, row))
    return after


@pytest.mark.parametrize(("current_c", "step_s"), [(4.0, 1.0), (0.0, 200.0)])
def test_the_predictions_jacobian_is_its_derivative(current_c, step_s):
    constants, pack, _ = records_of(MODEL)
    row = steady_row(current_c, step_s=step_s)
    assert_covariance_follows_the_jacobian(
        lambda observer: steps.predict_observer(observer, constants, pack, row), observer_in_flight()
    )


@pytest.mark.parametrize("celsius", [20.0, 10.0])
def test_the_innovation_and_the_exact_entries_of_the_jacobian_follow_the_circuit(celsius):
    observer, row = observer_in_flight(), steady_row(celsius=celsius)
    after = compared(observer, row)
    assert after.innovation_v == pytest.approx(row.voltage - circuit_v(observer, row))
    exact = [COUNT_ERROR, SERIES_FACTOR, POLAR_FACTOR, MODEL_ERROR_V]
    numerical = numerical_jacobian(lambda moved: circuit_v(moved, row), observer)
    np.testing.assert_allclose(after.h[exact], numerical[exact], rtol=1e-6, atol=1e-9)


def test_the_slope_against_the_soc_is_a_secant_of_the_open_circuit_voltage_alone():
    """This is approximate on purpose: it leaves out how the resistances depend on the SoC."""
    low_v, high_v = MODEL.cell.parts(np.array([0.55, 0.65]), np.full(2, 20.0))[:, 0]
    assert compared(observer_in_flight(), steady_row()).h[OBSERVED_SOC] == pytest.approx((high_v - low_v) / 0.1)


def test_the_slope_against_an_unmeasured_load_is_that_of_a_few_seconds_later():
    """This is approximate on purpose: it takes the two quick RC pairs as settled, and leaves out charge transfer."""
    constants = copy(records_of(MODEL)[0])
    constants.table[:, :, TRANSFER_PART] = 0
    observer, row = observer_in_flight(), steady_row()

    def settled_v(moved):
        moved.rc_current_c[:2] = row.current + moved.x[UNMEASURED_C]
        return row.voltage - compared(moved, row, constants).innovation_v

    numerical = numerical_jacobian(settled_v, observer)
    assert compared(observer, row).h[UNMEASURED_C] == pytest.approx(numerical[UNMEASURED_C], rel=1e-6)


def test_the_update_is_the_textbooks():
    """A tick that takes no time leaves out the decay of the model's error, so only the update itself remains."""
    constants = records_of(MODEL)[0]
    before, row = observer_in_flight(), steady_row(step_s=0.0)
    row.voltage = circuit_v(before, row) - 0.01
    after = compared(before, row)
    after.noise_variance = 0.0
    steps.update_observer(after, constants, row, steps.PredictedSag(0.1, 0.0, 0.0), False, False)
    x, p = textbook_update(before.x, before.p, after.h, -0.01, steps.WHITE_V**2)
    np.testing.assert_allclose(after.x, x)
    np.testing.assert_allclose(after.p, p)


@pytest.mark.parametrize("seed", range(3))
def test_the_covariance_stays_symmetric_and_positive_under_any_readings(seed):
    constants, pack, _ = records_of(MODEL)
    rng, observer = np.random.default_rng(seed), observer_in_flight()
    for _ in range(100):
        row = steady_row(rng.uniform(-2, 12), rng.uniform(3.0, 4.3), rng.uniform(-20, 50), rng.choice([1.0, 5.0]))
        steps.predict_observer(observer, constants, pack, row)
        assert_is_covariance(observer.p)
        predicted = steps.compare_voltage(observer, constants, row, conditions_of(constants, row))
        steps.update_observer(observer, constants, row, predicted, rng.uniform() < 0.7, rng.uniform() < 0.2)
        assert_is_covariance(observer.p)
