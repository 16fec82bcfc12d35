"""A model that tells the SoC, the temperature and the health from one impedance sweep."""

from dataclasses import dataclass, field
from typing import NamedTuple

from cellgauge._arrays import Floats
from cellgauge.model.regressor import Regressor

METHODS = ("spectrum", "points", "tones")


class Quantity(NamedTuple):
    std_name: str
    least_span: float  # labels that span less teach nothing
    guess_std: float  # of an answer to a sweep that is unlike all in training


QUANTITIES = {
    "soc": Quantity("soc_std", 0.1, 0.29),
    "temperature_c": Quantity("temperature_std_k", 5.0, 15.0),
    "soh": Quantity("soh_std", 0.03, 0.15),
}


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The mean of its members is a share of the way from `low` to `high`, the range of its labels."""

    members: tuple[Regressor, ...]
    low: float
    high: float
    error_std: Floats  # out-of-fold, at evenly spaced answers


@dataclass(frozen=True, eq=False)
class ToneModel:
    """Works on a few of the sweep's frequencies, as a cheap front end measures them."""

    points: tuple[int, ...]
    scale_ohm: float
    feature_low: Floats  # the training range of each feature
    feature_high: Floats
    ensembles: dict[str, Ensemble]  # by quantity

    def __post_init__(self) -> None:
        counts = {len(member.inputs) for it in self.ensembles.values() for member in it.members}
        is_whole = all(it.members and len(it.error_std) > 1 and it.low < it.high for it in self.ensembles.values())
        is_whole &= len({len(it.error_std) for it in self.ensembles.values()}) == 1
        sizes = {2 * len(self.points), len(self.feature_low), len(self.feature_high)}
        if len(counts) != 1 or counts != sizes or not (is_whole and self.ensembles.keys() <= QUANTITIES.keys()):
            raise ValueError("the parts for temperature and health do not fit together")


@dataclass(frozen=True, eq=False)
class SweepModel:
    """`spectrum` takes the whole sweep at once; `points` is Bota's, a vote from each point.

    A spectrum's features are standardised and projected, `(features - centre) @ projection`,
    before the regressor takes them. With `tones` as its method it has no such regressor.
    """

    method: str
    frequency_hz: Floats
    regressor: Regressor | None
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
    tones: ToneModel | None = None

    def __post_init__(self) -> None:
        count, fits = len(self.centre), self.tones is not None and self.method == "tones"
        if self.regressor:
            fits = self.projection.shape == (count, len(self.regressor.inputs)) and len(self.error_std) > 1
        fits &= not self.tones or all(0 <= point < len(self.frequency_hz) for point in self.tones.points)
        if self.method not in METHODS or not fits or {len(self.feature_low), len(self.feature_high)} != {count}:
            raise ValueError("the sweep model's parts do not fit together")

    def kinds(self) -> list[str]:
        """Of its regressors, each once."""
        members = [member for it in (self.tones.ensembles if self.tones else {}).values() for member in it.members]
        return sorted({it.kind for it in (self.regressor, *members) if it})
