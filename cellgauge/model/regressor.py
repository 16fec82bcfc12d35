"""A trained polynomial or ANFIS as plain numbers.

Both have one form, y = sum_r w_r(z) (a_r . z + b_r), with `z` the standardised and clipped input.
The weights are monomials of the leading inputs, or normalised Gaussian rule strengths.
"""

from dataclasses import dataclass

import numpy as np

from cellgauge._arrays import Floats

KINDS = ("poly", "anfis")


@dataclass(frozen=True, eq=False)
class Regressor:
    kind: str
    inputs: tuple[str, ...]
    mean: Floats
    scale: Floats
    low: Floats  # the training range, standardised
    high: Floats
    coefficients: Floats  # shape (terms, inputs + 1), the intercept last
    premises: Floats  # shape (terms, premises): exponents, or the rules' centres
    widths: Floats | None  # of the rules, shaped like their centres
    onnx: bytes = b""

    def __post_init__(self) -> None:
        count, (terms, premises) = len(self.inputs), self.premises.shape
        vectors_fit = {part.shape for part in (self.mean, self.scale, self.low, self.high)} == {(count,)}
        widths_fit = self.kind == "poly" or (self.widths is not None and self.widths.shape == self.premises.shape)
        if self.kind not in KINDS or not (vectors_fit and widths_fit and premises <= count):
            raise ValueError("the regressor's parts do not fit together")
        if self.coefficients.shape != (terms, count + 1):
            raise ValueError(f"the regressor's coefficients have shape {self.coefficients.shape}")

    def evaluate(self, inputs: Floats) -> Floats:
        """Without a graph, for a few rows."""
        scaled = np.clip((inputs - self.mean) / self.scale, self.low, self.high)
        premises = scaled[:, None, : self.premises.shape[1]]
        if self.widths is None:
            weights = np.prod(premises**self.premises, axis=2)
        else:
            distances = (((premises - self.premises) / self.widths) ** 2).sum(axis=2) / 2
            weights = np.exp(distances.min(axis=1, keepdims=True) - distances)
            weights /= weights.sum(axis=1, keepdims=True)
        return np.asarray((weights * (scaled @ self.coefficients[:, :-1].T + self.coefficients[:, -1])).sum(axis=1))

    def bounds(self) -> Floats:
        """Rows of lowest value, highest value and 1 / scale. An input that never varied has no bounds."""
        varied = self.high > self.low
        return np.stack([self.mean + self.low * self.scale, self.mean + self.high * self.scale, varied / self.scale])
