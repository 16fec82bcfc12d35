"""Finds where the regressor could not be trusted, and the features by which a log differs from the training data."""

import numpy as np

from cellgauge._arrays import Floats, Mask
from cellgauge.features.definitions import FEATURES
from cellgauge.findings.analysis import DriftedFeature, OutsideTrainingRange, RegressorUnusable
from cellgauge.findings.base import Finding
from cellgauge.gauge.answers import Trace
from cellgauge.gauge.soc.inference import OUTSIDE_STDS, input_columns
from cellgauge.model.gauge import GaugeModel

NOTABLE_SHARE = 0.05  # A smaller share of the log outside the training range deserves no warning.
_MOST_ROWS = 1 << 16  # This many ticks are enough to name the features that drifted.
_PURE_NUMBER = "1"  # This is the unit of a feature that has none.


def _drifted_features(names: tuple[str, ...], bounds: Floats, rows: Floats) -> tuple[DriftedFeature, ...]:
    """Return the named features that lie outside their `bounds` in any of these rows, the worst first.

    Each row adds to a feature's drift the standard deviations by which the feature lies outside. A lasting drift
    therefore outranks a brief spike.
    """
    low, high, per_std = bounds
    values = rows[:, input_columns(names)]
    excess = np.maximum(low - values, values - high) * per_std
    drift = np.where(excess > OUTSIDE_STDS, excess, 0.0).sum(axis=0)
    features = []
    for k in np.argsort(-drift, kind="stable")[: np.count_nonzero(drift)]:
        unit = FEATURES[names[k]].unit
        furthest = float(values[excess[:, k].argmax(), k])
        features.append(
            DriftedFeature(names[k], "" if unit == _PURE_NUMBER else unit, furthest, float(low[k]), float(high[k]))
        )
    return tuple(features)


def _drifted_temperature(model: GaugeModel, rows: Floats) -> tuple[DriftedFeature, ...]:
    """Return the temperature as a drifted feature, if it lies outside the training logs' in any of these rows."""
    bounds = np.array([[model.cell.coldest_c], [model.cell.warmest_c], [1.0]])
    return _drifted_features(("temperature",), bounds, rows)


def flagged_apart(out_of_range: Mask, learned_soc: Floats) -> tuple[Mask, Mask]:
    """Split the `out_of_range` flags by their cause. Return where the features drifted, and where the output failed."""
    has_failed = np.isnan(learned_soc)
    return out_of_range & ~has_failed, out_of_range & has_failed


def drift_findings(model: GaugeModel, share: float, rows: Floats) -> list[Finding]:
    """Return a finding if a notable `share` of a log has drifted. It names the features that drifted in `rows`."""
    if model.regressor is None or share <= NOTABLE_SHARE:
        return []
    features = _drifted_features(model.regressor.inputs, model.regressor.bounds(), rows)
    return [OutsideTrainingRange(share, features or _drifted_temperature(model, rows))]


def failure_findings(share: float) -> list[Finding]:
    """Return a finding if the regressor's output was unusable in a notable `share` of a log."""
    return [RegressorUnusable(share)] if share > NOTABLE_SHARE else []


def regressor_findings(model: GaugeModel, trace: Trace) -> list[Finding]:
    """Return the findings about the ticks of a whole log at which the regressor could not be trusted."""
    has_drifted, has_failed = flagged_apart(trace.answers["out_of_range"], trace.learned)
    drifted = np.flatnonzero(has_drifted)
    rows = trace.ticks.rows[drifted[:: 1 + len(drifted) // _MOST_ROWS]]
    drift = drift_findings(model, float(has_drifted.mean()), rows)
    return drift + failure_findings(float(has_failed.mean()))
