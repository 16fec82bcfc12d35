"""Standardisation that keeps inputs near what training has seen."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from cellgauge._arrays import Floats

_MARGIN = 0.25
_MOST_DEVIATIONS = 8.0


class BoundedScaler(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Standardises each input and clips it just beyond its training range.

    Polynomials and local linear models run away outside their data; clipping bounds the output,
    and with it the rounding error of float32.
    """

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        features = validate_data(self, X, dtype=np.float64)
        self.mean_ = features.mean(axis=0)
        spread = features.std(axis=0)
        varies = spread > 1e-5 * np.abs(self.mean_) + 1e-12
        self.scale_ = np.where(varies, spread, 1.0)
        scaled = (features - self.mean_) / self.scale_
        self.low_ = varies * np.maximum(scaled.min(axis=0) - _MARGIN, -_MOST_DEVIATIONS)
        self.high_ = varies * np.minimum(scaled.max(axis=0) + _MARGIN, _MOST_DEVIATIONS)
        return self

    def transform(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        features = validate_data(self, X, dtype=np.float64, reset=False)
        return np.asarray(np.clip((features - self.mean_) / self.scale_, self.low_, self.high_))
