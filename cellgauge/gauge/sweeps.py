"""SoC, temperature and health from one impedance sweep."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Complexes, Floats
from cellgauge._tuples import WithAttributes
from cellgauge.data.sweeps import Sweep
from cellgauge.errors import CellgaugeError
from cellgauge.features.spectrum import on_grid, point_features, spectrum_features, tone_features
from cellgauge.gauge.soc.inference import predict
from cellgauge.model.regressor import Regressor
from cellgauge.model.sweep import QUANTITIES, Ensemble, SweepModel, ToneModel

CONDITION_COLUMNS = ("temperature_c", "temperature_std_k", "soh", "soh_std")
OUTSIDE_SHARE = 0.1  # of the features outside their training range
OUTSIDE_STD = QUANTITIES["soc"].guess_std
_REACH = 1.3  # a sweep may stop short of the model's end frequencies by this factor


class _SweepFields(NamedTuple):
    soc: float
    soc_std: float
    out_of_range: bool  # unlike every training sweep, or short of the model's frequencies


class SweepEstimate(WithAttributes, _SweepFields):  # type: ignore[misc]
    """What a sweep tells. What the model has not learned is NaN.

    As a tuple it has only three values. The others are attributes, and `as_dict` gives them all.
    """

    FURTHER_NAMES = CONDITION_COLUMNS
    temperature_c = temperature_std_k = soh = soh_std = math.nan

    def by_name(self) -> dict[str, float]:
        """Return the values that are not in the tuple."""
        return {name: getattr(self, name) for name in CONDITION_COLUMNS}


def _ensemble_answer(ensemble: Ensemble, features: Floats) -> tuple[float, float]:
    """With its deviation."""
    share = np.mean([member.evaluate(features) for member in ensemble.members]).clip(0, 1)
    std = np.interp(share, np.linspace(0, 1, len(ensemble.error_std)), ensemble.error_std)
    return float(ensemble.low + share * (ensemble.high - ensemble.low)), float(std)


def tone_answers(tones: ToneModel, impedance_ohm: Complexes, is_covered: bool = True) -> tuple[dict[str, float], bool]:
    """From the impedance at its tones: each answer by name, and whether the sweep is unlike all in training."""
    features = tone_features(impedance_ohm[None], tones.scale_ohm)
    answers: dict[str, float] = {}
    is_outside = not is_covered or bool(((features < tones.feature_low) | (features > tones.feature_high)).any())
    for name, ensemble in tones.ensembles.items():
        (value, std), quantity = _ensemble_answer(ensemble, features), QUANTITIES[name]
        answers |= {name: value, quantity.std_name: max(std, is_outside * quantity.guess_std)}
    return answers, is_outside


def _by_spectrum(model: SweepModel, regressor: Regressor, spectra: Complexes, is_covered: bool) -> _SweepFields:
    by_points = model.method == "points"
    features = point_features(spectra) if by_points else spectrum_features(spectra, model.reference, model.scale_ohm)
    votes = predict(regressor, (features - model.centre) @ model.projection).clip(0, 1)
    soc = float(votes.mean())
    std = float(votes.std() if by_points else np.interp(soc, np.linspace(0, 1, len(model.error_std)), model.error_std))
    is_outside = np.mean((features < model.feature_low) | (features > model.feature_high)) > OUTSIDE_SHARE
    if is_outside or not is_covered:
        return _SweepFields(soc, max(std, OUTSIDE_STD), True)
    return _SweepFields(soc, std, False)


def score_sweep(model: SweepModel, sweep: Sweep) -> SweepEstimate:
    """The sweep may have any frequency grid; it is interpolated to the model's."""
    grid_hz, lowest_hz, highest_hz = model.frequency_hz, sweep.frequency_hz.min(), sweep.frequency_hz.max()
    covered = (grid_hz >= lowest_hz / _REACH) & (grid_hz <= highest_hz * _REACH)
    if not covered.any():
        raise CellgaugeError(
            f"sweep {sweep.name!r} spans {lowest_hz:g} to {highest_hz:g} Hz, "
            f"and the model {grid_hz[0]:g} to {grid_hz[-1]:g} Hz."
        )
    spectra, is_covered = on_grid(sweep, grid_hz)[None], bool(covered.all())
    tones = model.tones
    answers, is_outside = tone_answers(tones, spectra[0, list(tones.points)], is_covered) if tones else ({}, False)
    found = _SweepFields(answers.pop("soc", math.nan), answers.pop("soc_std", math.nan), False)
    if model.regressor:
        found = _by_spectrum(model, model.regressor, spectra, is_covered)
    return SweepEstimate(found.soc, found.soc_std, found.out_of_range or is_outside, **answers)
