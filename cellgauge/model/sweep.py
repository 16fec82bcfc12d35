"""A model that tells the SoC from one impedance sweep."""

from dataclasses import dataclass, field

from cellgauge._arrays import Floats
from cellgauge.model.regressor import Regressor

METHODS = ("spectrum", "points")


@dataclass(frozen=True, eq=False)
class SweepModel:
    """`spectrum` takes the whole sweep at once; `points` is Bota's, a vote from each point.

    A spectrum's features are standardised and projected, `(features - centre) @ projection`,
    before the regressor takes them.
    """

    method: str
    frequency_hz: Floats
    regressor: Regressor
    reference: int  # the point whose real part stands for the series resistance
    scale_ohm: float
    centre: Floats
    projection: Floats
    feature_low: Floats  # the training range of each feature
    feature_high: Floats
    error_std: Floats  # out-of-fold, at evenly spaced predicted SoCs
    name: str = "gauge"
    run_id: str | None = None
    metrics: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        count = len(self.centre)
        fits = self.projection.shape == (count, len(self.regressor.inputs)) and len(self.error_std) > 1
        if self.method not in METHODS or not fits or {len(self.feature_low), len(self.feature_high)} != {count}:
            raise ValueError("the sweep model's parts do not fit together")
