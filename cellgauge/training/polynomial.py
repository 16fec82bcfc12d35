"""Scaled, regularised polynomial regression, as a scikit-learn pipeline."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.utils.validation import check_is_fitted, validate_data

from cellgauge._arrays import Floats
from cellgauge._checks import check_count, check_number
from cellgauge.training.scaling import BoundedScaler

_CHUNK_ROWS = 8192


class PolynomialTerms(TransformerMixin, BaseEstimator):
    """Each monomial of the first `n_premises` inputs, below `degree`, times each input and times 1.

    With all inputs as premises these span the full polynomial. With a few, the term count grows
    only in proportion to the other inputs, which keeps the model small enough for firmware.
    """

    def __init__(self, degree: int = 2, n_premises: int | None = None) -> None:
        self.degree = degree
        self.n_premises = n_premises

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        features = validate_data(self, X, dtype=np.float64)
        self.monomials_ = PolynomialFeatures(self.degree - 1).fit(features[:, : self.n_premises])
        return self

    def transform(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        features = validate_data(self, X, dtype=np.float64, reset=False)
        monomials = np.asarray(self.monomials_.transform(features[:, : self.n_premises]))
        inputs = np.column_stack([features, np.ones(len(features))])
        return np.asarray(np.einsum("nm,nk->nmk", monomials, inputs).reshape(len(features), -1))


class PolynomialRegressor(RegressorMixin, BaseEstimator):
    """`BoundedScaler`, `PolynomialTerms` and `Ridge` in a pipeline.

    Parameters
    ----------
    degree : the total degree.
    n_premises : only the first so many inputs enter to a power above one. None: all.
    alpha : ridge penalty, per row.

    Attributes
    ----------
    pipeline_ : the fitted pipeline.
    powers_ : the monomials' exponents, shape (monomials, premises).
    coef_ : shape (monomials, inputs + 1), the intercept last.
    """

    def __init__(self, degree: int = 2, n_premises: int | None = None, alpha: float = 1e-5) -> None:
        self.degree = degree
        self.n_premises = n_premises
        self.alpha = alpha

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """X has shape (rows, inputs) and y shape (rows,)."""
        check_count("degree", self.degree)
        if self.n_premises is not None:
            check_count("n_premises", self.n_premises)
        check_number("alpha", self.alpha, least=0)
        features, target = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        self.scaler_, terms = BoundedScaler(), PolynomialTerms(self.degree, self.n_premises)
        ridge = Ridge(self.alpha * len(target), copy_X=False)
        self.pipeline_ = Pipeline([("scale", self.scaler_), ("terms", terms), ("ridge", ridge)]).fit(features, target)
        self.powers_ = terms.monomials_.powers_
        self.coef_ = ridge.coef_.reshape(len(self.powers_), -1).copy()
        self.coef_[0, -1] += ridge.intercept_
        return self

    def predict(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        features = validate_data(self, X, dtype=np.float64, reset=False)
        starts = range(0, len(features), _CHUNK_ROWS)
        return np.concatenate([self.pipeline_.predict(features[start : start + _CHUNK_ROWS]) for start in starts])
