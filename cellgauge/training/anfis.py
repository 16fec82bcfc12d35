"""First-order Sugeno ANFIS with Gaussian memberships and hybrid learning (Jang 1993).

    w_r = exp(-1/2 sum_j ((z_j - c_rj) / s_rj)^2)        y = sum_r w_r (a_r . z + b_r) / sum_r w_r

`z` is the standardised input. Each epoch solves the consequents (a, b) by ridge regression and
then moves the premises (c, s) down the gradient of the remaining error.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.cluster import KMeans
from sklearn.utils.validation import check_is_fitted, validate_data

from cellgauge._arrays import Floats
from cellgauge._checks import check_count, check_number
from cellgauge.training.scaling import BoundedScaler

_CLUSTER_ROWS = 4000
_WIDTH_RANGE = (0.08, 30.0)  # narrower rules would not survive float32
_CHUNK_ROWS = 4096


def firing_strengths(premises: Floats, centres: Floats, widths: Floats) -> Floats:
    """Normalised strengths, shape (rows, rules). They stay defined far from every centre."""
    precision = widths**-2.0
    logs = premises @ (centres * precision).T - 0.5 * (premises**2 @ precision.T + (centres**2 * precision).sum(axis=1))
    logs -= logs.max(axis=1, keepdims=True)
    strengths = np.exp(np.maximum(logs, -60, out=logs), out=logs)  # subnormal numbers are slow
    return np.asarray(strengths / strengths.sum(axis=1, keepdims=True))


def _consequents(strengths: Floats, inputs: Floats, target: Floats, alpha: float) -> Floats:
    """Ridge regression that pulls every rule towards the one global linear model."""
    rules, width = strengths.shape[1], inputs.shape[1]
    penalty = alpha * len(target) + 1e-9
    shared = np.linalg.solve(inputs.T @ inputs + penalty * np.eye(width), inputs.T @ target)
    residual = target - inputs @ shared
    gram = penalty * np.eye(rules * width)
    for start in range(0, len(target), _CHUNK_ROWS):
        rows = slice(start, start + _CHUNK_ROWS)
        design = np.einsum("nr,nk->nrk", strengths[rows], inputs[rows]).reshape(-1, rules * width)
        gram += design.T @ design
    moments = (strengths.T * residual) @ inputs
    solution = scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram, check_finite=False), moments.ravel())
    return np.asarray(shared + solution.reshape(rules, width))


def by_premises(premises: Floats, centres: Floats, widths: Floats, pull: Floats) -> Floats:
    """A loss's gradient by the centres and the log-widths, stacked. `pull` is its slope by each rule's logarithm."""
    total, first, second = pull.sum(axis=0)[:, None], pull.T @ premises, pull.T @ premises**2
    gradient = np.stack([first - total * centres, second - 2 * first * centres + total * centres**2])
    return np.asarray(gradient / widths**2)


def premise_gradient(
    premises: Floats, centres: Floats, widths: Floats, rule_outputs: Floats, target: Floats
) -> tuple[float, Floats]:
    """Mean squared error, and its gradient by the centres and the log-widths, stacked."""
    strengths = firing_strengths(premises, centres, widths)
    output = np.einsum("nr,nr->n", strengths, rule_outputs)
    error = output - target
    pull = strengths * (rule_outputs - output[:, None]) * (2 * error / len(error))[:, None]
    return float(np.mean(error**2)), by_premises(premises, centres, widths, pull)


class AnfisRegressor(RegressorMixin, BaseEstimator):
    """Local linear models under Gaussian rules that are placed by k-means and then trained.

    Parameters
    ----------
    n_rules : the number of rules, or fewer if the data has fewer distinct points.
    n_premises : the rules look at the first so many inputs; the consequents use all. None: all.
    epochs : rounds of hybrid learning. 0 keeps the rules where clustering put them.
    premise_steps : gradient steps on the premises in each epoch.
    alpha : ridge penalty, per row.
    learning_rate : Adam's step, in standard deviations.

    Attributes
    ----------
    centres_, widths_ : shape (rules, premises).
    coef_ : shape (rules, inputs + 1), the intercept last.
    loss_curve_ : training RMSE after each least-squares step.
    """

    def __init__(
        self,
        n_rules: int = 16,
        n_premises: int | None = None,
        epochs: int = 10,
        premise_steps: int = 1,
        alpha: float = 1e-6,
        learning_rate: float = 0.05,
        random_state: int | None = 0,
    ) -> None:
        self.n_rules = n_rules
        self.n_premises = n_premises
        self.epochs = epochs
        self.premise_steps = premise_steps
        self.alpha = alpha
        self.learning_rate = learning_rate
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """X has shape (rows, inputs) and y shape (rows,)."""
        self._check_parameters()
        features, target = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        self.scaler_ = BoundedScaler().fit(features)
        inputs, premises = self._split(features)
        centres, widths = self._cluster(premises)
        momentum, variance = np.zeros((2, 2, *centres.shape))
        self.loss_curve_: list[float] = []
        for epoch in range(self.epochs + 1):
            strengths = firing_strengths(premises, centres, widths)
            coef = _consequents(strengths, inputs, target, self.alpha)
            rule_outputs = inputs @ coef.T
            loss = float(np.sqrt(np.mean((np.einsum("nr,nr->n", strengths, rule_outputs) - target) ** 2)))
            if loss <= min(self.loss_curve_, default=np.inf):
                self.centres_, self.widths_, self.coef_ = centres, widths, coef
            self.loss_curve_.append(loss)
            for step in self._steps_of(epoch):
                gradient = premise_gradient(premises, centres, widths, rule_outputs, target)[1]
                momentum += 0.3 * (gradient - momentum)
                variance += 0.05 * (gradient**2 - variance)
                move = momentum / (1 - 0.7**step) / (np.sqrt(variance / (1 - 0.95**step)) + 1e-14)
                centres = centres - self.learning_rate * move[0] * np.minimum(widths, 1)
                widths = np.clip(widths * np.exp(-self.learning_rate * move[1]), *_WIDTH_RANGE)
        return self

    def predict(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        inputs, premises = self._split(validate_data(self, X, dtype=np.float64, reset=False))
        strengths = firing_strengths(premises, self.centres_, self.widths_)
        return np.asarray(np.einsum("nr,nr->n", strengths, inputs @ self.coef_.T))

    def _check_parameters(self) -> None:
        check_count("n_rules", self.n_rules)
        if self.n_premises is not None:
            check_count("n_premises", self.n_premises)
        check_count("epochs", self.epochs, least=0)
        check_count("premise_steps", self.premise_steps, least=0)
        check_number("alpha", self.alpha, least=0)
        check_number("learning_rate", self.learning_rate, least=0)

    def _steps_of(self, epoch: int) -> Sequence[int]:
        first = epoch * self.premise_steps + 1
        return range(first, first + self.premise_steps) if epoch < self.epochs else ()

    def _split(self, features: Any) -> tuple[Floats, Floats]:
        scaled = np.asarray(self.scaler_.transform(features))
        return np.column_stack([scaled, np.ones(len(scaled))]), np.ascontiguousarray(scaled[:, : self.n_premises])

    def _cluster(self, premises: Floats) -> tuple[Floats, Floats]:
        sample = premises[:: 1 + len(premises) // _CLUSTER_ROWS]
        rules = min(self.n_rules, len(np.unique(sample.round(6), axis=0)))
        clusters = KMeans(rules, n_init=1, max_iter=30, random_state=self.random_state).fit(sample)
        spread = np.sqrt(np.mean((sample - clusters.cluster_centers_[clusters.labels_]) ** 2, axis=0))
        return clusters.cluster_centers_, np.tile(np.clip(2 * spread, 0.3, _WIDTH_RANGE[1]), (rules, 1))
