"""Estimate the SoC in the usual way of machine learning: a regressor, smoothed by a Kalman filter with one state.

The regressor sees the temperature, the time since switch-on, and running means of the voltage and the current. It sees
no impedance, and there is no model of the cell. The filter counts charge, and takes the regressor's SoC as its reading.
"""

from collections.abc import Callable, Sequence
from typing import Self

import numba
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.cluster import KMeans
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.accuracy.restarts import Restart, Seconds, in_seconds, mean_rmse
from cellgauge import Log
from cellgauge._arrays import Floats

_MEAN_TIMES_S = (5, 40, 300)
_SETTLED_S = 600  # The time since switch-on is capped here, or the regressor would read the SoC from the clock.
_ROW_STRIDE = 10  # Neighbouring seconds hold the same information, so training uses one in ten.
_FOLDS = 3
# The filter has one setting: the count's variance per second, over the reading's variance. Validation picks from these.
_VARIANCE_RATIOS = np.logspace(-9, -2, 8)


class LocalLinearRegressor(RegressorMixin, BaseEstimator):
    """Linear models around the centres that k-means finds, blended by the distance from each centre."""

    def __init__(self, centres: int = 24) -> None:
        self.centres = centres

    def _weights(self, inputs: Floats) -> Floats:
        squares = self.clusters_.transform(inputs) ** 2
        weights = np.exp((squares.min(axis=1, keepdims=True) - squares) / self.mean_square_)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def fit(self, inputs: Floats, soc: Floats) -> Self:
        """Place the centres, and fit each one's model to the rows near it."""
        self.clusters_ = KMeans(self.centres, n_init=1, random_state=0).fit(inputs)
        self.mean_square_ = self.clusters_.inertia_ / len(inputs)
        self.models_ = [Ridge().fit(inputs, soc, weights) for weights in self._weights(inputs).T]
        return self

    def predict(self, inputs: Floats) -> Floats:
        """Return the blend of the models' answers."""
        answers = np.column_stack([model.predict(inputs) for model in self.models_])
        return np.asarray((self._weights(inputs) * answers).sum(axis=1))


BOOSTING = HistGradientBoostingRegressor(random_state=0)
LOCAL_LINEAR = make_pipeline(StandardScaler(), LocalLinearRegressor())


def _inputs(seconds: Seconds) -> Floats:
    """Return the regressor's inputs at each second."""
    readings = pd.DataFrame({"voltage_v": seconds.voltage_v, "current_a": seconds.current_a})
    means = [readings.ewm(alpha=1 / time_s).mean() for time_s in _MEAN_TIMES_S]
    return np.column_stack([seconds.temperature_c, np.log1p(np.minimum(seconds.time_s, _SETTLED_S)), *means])


@numba.njit
def kalman_filter(readings: Floats, drawn: Floats, variance_ratio: float) -> Floats:
    """Return the filtered SoC at each second, from the readings and from the share of the capacity drawn so far."""
    soc = np.empty(len(readings))
    soc[0] = readings[0]
    variance = 1.0  # in units of the reading's variance
    for n in range(1, len(soc)):
        predicted = soc[n - 1] - (drawn[n] - drawn[n - 1])
        variance += variance_ratio
        gain = variance / (variance + 1)
        soc[n] = predicted + gain * (readings[n] - predicted)
        variance *= 1 - gain
    return soc.clip(0, 1)


def _fitted(regressor: BaseEstimator, restarts: Sequence[Restart]) -> BaseEstimator:
    inputs = np.vstack([_inputs(it.seconds)[::_ROW_STRIDE] for it in restarts])
    return clone(regressor).fit(inputs, np.concatenate([it.soc[::_ROW_STRIDE] for it in restarts]))


def _best_variance_ratio(regressor: BaseEstimator, restarts: Sequence[Restart], capacity_ah: float) -> float:
    """Return the filter's best setting, judged on logs that the regressor was not fitted to."""
    readings = {}
    for known, unseen in GroupKFold(_FOLDS).split(restarts, groups=[it.log_number for it in restarts]):
        fitted = _fitted(regressor, [restarts[number] for number in known])
        readings |= {number: fitted.predict(_inputs(restarts[number].seconds)) for number in unseen}

    def error(ratio: float) -> float:
        filtered = [
            kalman_filter(readings[n], it.seconds.drawn_ah / capacity_ah, ratio) for n, it in enumerate(restarts)
        ]
        return mean_rmse(restarts, filtered)

    return float(min(_VARIANCE_RATIOS, key=error))


def fit_learned_filter(
    regressor: BaseEstimator, restarts: Sequence[Restart], capacity_ah: float
) -> Callable[[Log], Floats]:
    """Fit a copy of the regressor and the filter's setting, and return a function that gives a log's SoC."""
    variance_ratio = _best_variance_ratio(regressor, restarts, capacity_ah)
    fitted = _fitted(regressor, restarts)

    def estimate(log: Log) -> Floats:
        seconds = in_seconds(log)
        soc = kalman_filter(fitted.predict(_inputs(seconds)), seconds.drawn_ah / capacity_ah, variance_ratio)
        return seconds.per_sample(soc, log)

    return estimate
