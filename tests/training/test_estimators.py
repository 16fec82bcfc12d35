import numpy as np
import pytest
import scipy.optimize
from sklearn.utils.estimator_checks import parametrize_with_checks

from cellgauge import AnfisRegressor, PolynomialRegressor
from cellgauge.training.anfis import premise_gradient
from cellgauge.training.polynomial import PolynomialTerms
from cellgauge.training.scaling import BoundedScaler
from tests.support import rms

RNG = np.random.default_rng(0)
X, UNSEEN = RNG.uniform(-1, 1, (2, 1500, 3))


@parametrize_with_checks(
    [AnfisRegressor(n_rules=3, epochs=2), PolynomialRegressor(), BoundedScaler(), PolynomialTerms()]
)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_the_polynomial_recovers_a_cubic():
    def cubic(x):
        return 1 + x[:, 0] ** 3 - 2 * x[:, 0] * x[:, 1] * x[:, 2] + x[:, 2]

    fitted = PolynomialRegressor(3, n_premises=2, alpha=1e-10).fit(X, cubic(X))
    np.testing.assert_allclose(fitted.predict(UNSEEN), cubic(UNSEEN), atol=1e-6)


def test_hybrid_learning_trains_the_premises():
    def kinked(x):
        return np.abs(x[:, 0] - 0.5) + np.maximum(x[:, 1], 0)

    placed, trained = (AnfisRegressor(n_rules=6, epochs=epochs).fit(X, kinked(X)) for epochs in (0, 60))
    assert np.abs(trained.centres_ - placed.centres_).max() > 0.2
    assert rms(trained.predict(UNSEEN) - kinked(UNSEEN)) < 0.4 * rms(placed.predict(UNSEEN) - kinked(UNSEEN))


def test_the_premise_gradient_is_the_numerical_one():
    outputs, target, start = RNG.normal(size=(1500, 4)), RNG.normal(size=1500), RNG.normal(0, 0.3, 24)

    def loss_and_gradient(point):
        centres, log_widths = point.reshape(2, 4, 3)
        return premise_gradient(X, centres, np.exp(log_widths), outputs, target)

    numerical = scipy.optimize.approx_fprime(start, lambda point: loss_and_gradient(point)[0], 1e-7)
    assert loss_and_gradient(start)[1].ravel() == pytest.approx(numerical, abs=1e-6)
