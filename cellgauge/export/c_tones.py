"""The numbers of a tone model and of its pre-flight check, as C. All its regressors share one set of tables."""

from typing import Any

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.export.c_syntax import used_constants
from cellgauge.features import tones as measurement
from cellgauge.model.regressor import Regressor
from cellgauge.model.sweep import QUANTITIES, Ensemble, ToneModel

_ORDER = ("temperature_c", "soh", "soc")  # as in gauge_condition


def _padded(member: Regressor, values: Floats) -> Floats:
    return np.pad(values, ((0, 0), (0, len(member.inputs) - values.shape[1])))


def _member_numbers(members: list[Regressor]) -> dict[str, Any]:
    sharpness = [0 * it.premises if it.widths is None else np.sqrt(0.5) / it.widths for it in members]
    return {
        "tone_first_terms": np.cumsum([0, *(len(it.premises) for it in members)]),
        "tone_is_anfis": [it.kind == "anfis" for it in members],
        "tone_scaling": [np.column_stack([it.mean, 1 / it.scale, it.low, it.high]) for it in members],
        "tone_premises": np.vstack([_padded(it, it.premises) for it in members]),
        "tone_sharpness": np.vstack(list(map(_padded, members, sharpness))),
        "tone_coefficients": np.vstack([it.coefficients for it in members]),
    }


def _check_numbers(frequency_hz: Floats) -> dict[str, Any]:
    window_s = measurement.window_s(frequency_hz)
    shared: tuple[str, ...] = ("ENVELOPES", "DRIFTS", "LEAST_COHERENCE", "SETTLING_SHARE")
    shared += ("LOWEST_CHECKED_V", "HIGHEST_CHECKED_V", "LOWEST_MODULE_V")
    return {name.lower(): getattr(measurement, name) for name in shared} | {
        "check_window_s": window_s,
        "check_s": (1 + measurement.SETTLING_SHARE) * window_s,
        "check_least_rate_hz": measurement.LEAST_RATE_RATIO * frequency_hz[-1],
        "check_rows": measurement.phasor_rows(frequency_hz),
    }


def tone_constants(tones: ToneModel, frequency_hz: Floats, code: str) -> str:
    """Those that the code names. `frequency_hz` are the tones' own."""
    error_points = len(next(iter(tones.ensembles.values())).error_std)
    ensembles = [tones.ensembles.get(name, Ensemble((), 0.0, 0.0, np.zeros(error_points))) for name in _ORDER]
    numbers = {
        "tones": len(frequency_hz),
        "tone_hz": frequency_hz,
        "tone_points": tones.points,
        "tone_scale_ohm": tones.scale_ohm,
        "tone_feature_low": tones.feature_low,
        "tone_feature_high": tones.feature_high,
        "tone_first_members": np.cumsum([0, *(len(it.members) for it in ensembles)]),
        "tone_ranges": [(it.low, it.high, QUANTITIES[k].guess_std) for k, it in zip(_ORDER, ensembles, strict=True)],
        "tone_error_points": error_points,
        "tone_error_std": [it.error_std for it in ensembles],
        **_member_numbers([member for it in ensembles for member in it.members]),
    }
    return used_constants(
        numbers | (_check_numbers(frequency_hz) if measurement.is_playable(frequency_hz) else {}), code
    )
