"""SoC from one impedance sweep."""

from typing import NamedTuple

import numpy as np

from cellgauge.data.sweeps import Sweep
from cellgauge.errors import CellgaugeError
from cellgauge.features.spectrum import on_grid, point_features, spectrum_features
from cellgauge.gauge.soc.inference import predict
from cellgauge.model.sweep import SweepModel

OUTSIDE_SHARE = 0.1  # of the features outside their training range
OUTSIDE_STD = 0.29  # that of a guess
_REACH = 1.3  # a sweep may stop short of the model's end frequencies by this factor


class SweepEstimate(NamedTuple):
    soc: float
    soc_std: float
    out_of_range: bool  # unlike every training sweep, or short of the model's frequencies


def score_sweep(model: SweepModel, sweep: Sweep) -> SweepEstimate:
    """The sweep may have any frequency grid; it is interpolated to the model's."""
    grid_hz, lowest_hz, highest_hz = model.frequency_hz, sweep.frequency_hz.min(), sweep.frequency_hz.max()
    covered = (grid_hz >= lowest_hz / _REACH) & (grid_hz <= highest_hz * _REACH)
    if not covered.any():
        raise CellgaugeError(
            f"sweep {sweep.name!r} spans {lowest_hz:g} to {highest_hz:g} Hz, "
            f"and the model {grid_hz[0]:g} to {grid_hz[-1]:g} Hz."
        )
    spectra = on_grid(sweep, grid_hz)[None]
    by_points = model.method == "points"
    features = point_features(spectra) if by_points else spectrum_features(spectra, model.reference, model.scale_ohm)
    votes = predict(model.regressor, (features - model.centre) @ model.projection).clip(0, 1)
    soc = float(votes.mean())
    std = float(votes.std() if by_points else np.interp(soc, np.linspace(0, 1, len(model.error_std)), model.error_std))
    outside = np.mean((features < model.feature_low) | (features > model.feature_high)) > OUTSIDE_SHARE
    if outside or not covered.all():
        return SweepEstimate(soc, max(std, OUTSIDE_STD), True)
    return SweepEstimate(soc, std, False)
