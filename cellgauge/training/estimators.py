"""The gauge's inputs and candidate estimators, and a fitted one as plain data."""

from typing import TypeAlias

from cellgauge.model.regressor import Regressor
from cellgauge.training.anfis import AnfisRegressor
from cellgauge.training.polynomial import PolynomialRegressor
from cellgauge.training.settings import TrainSettings

Estimator: TypeAlias = AnfisRegressor | PolynomialRegressor

_PREMISES = ("unloaded_voltage", "temperature", "span_256s", "voltage_slope_256s", "current_64s")
_AVERAGES = (
    *("young_30s", "young_300s", "load"),
    *(f"{signal}_trend_{seconds}s" for signal in ("voltage", "current") for seconds in (16, 64, 256)),
    *(f"{name}_{seconds}s" for seconds in (64, 256) for name in ("voltage_slope", "current_slope", "span")),
)
_GROUPS = {
    "impedance": ("sag", "z_real_0", "z_real_1", "z_imag_0", "z_age_1", "coherence_0"),
    "phasors": ("phasor_size_0", "phasor_angle_0", "phasor_size_1", "phasor_size_2"),
}


def input_names(without: tuple[str, ...]) -> tuple[str, ...]:
    grouped = [name for group, names in _GROUPS.items() if group not in without for name in names]
    return tuple(dict.fromkeys([*_PREMISES, *_AVERAGES, *grouped]))


def candidates(settings: TrainSettings) -> dict[str, Estimator]:
    both: dict[str, Estimator] = {
        "anfis": AnfisRegressor(
            n_rules=settings.rules,
            n_premises=len(_PREMISES),
            epochs=settings.epochs,
            premise_steps=6,
            alpha=2e-4,
            learning_rate=0.1,
            random_state=settings.seed,
        ),
        "poly": PolynomialRegressor(degree=settings.degree, n_premises=len(_PREMISES), alpha=1e-3),
    }
    return both if settings.model == "auto" else {settings.model: both[settings.model]}


def as_regressor(estimator: Estimator, inputs: tuple[str, ...]) -> Regressor:
    scaler = estimator.scaler_
    shared = (inputs, scaler.mean_, scaler.scale_, scaler.low_, scaler.high_, estimator.coef_)
    if isinstance(estimator, AnfisRegressor):
        return Regressor("anfis", *shared, estimator.centres_, estimator.widths_)
    return Regressor("poly", *shared, estimator.powers_.astype(float), None)
