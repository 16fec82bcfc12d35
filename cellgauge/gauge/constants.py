"""Turns a saved model into the records that the gauge runs on."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.gauge.endurance.knee import PLATEAU_SOC
from cellgauge.gauge.endurance.load import FREE_CHANGES, PRIOR_S, USUAL_S
from cellgauge.gauge.endurance.warning import warning_constants
from cellgauge.gauge.life.constants import life_constants
from cellgauge.gauge.model_constants import CURVE_POINTS, ErrorMapConstants, ModelConstants, NoiseConstants
from cellgauge.gauge.pack import DEFAULT_LANDING_S, PackSettings, describe_pack
from cellgauge.gauge.soc.cell import LEAST_SAG_V
from cellgauge.model.builtin import builtin_warning
from cellgauge.model.cell import RC_PART, RC_TIMES_S, ROOM_C, SERIES_PART, SLOWEST, CellModel
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.noise import ERROR_TERMS, ErrorMap, FilterNoise

_TEMPERATURE_SLACK_K = 3.0  # A temperature this near to the training logs' is within a sensor's error of them.
_TRICKLE_SHARE = 0.02  # A trickle is this share of the typical load, or of 1 C if that is less.
# An aircraft on the ground draws no more than the larger of this current and this share of its typical load.
_GROUND_C = 0.3
_GROUND_SHARE = 0.12
_LEAST_VOLTAGE_SHARE = 0.8  # Under the typical load, a cell keeps at least this share of its rested voltage.
_TRAINED_CHANGES = 20.0  # A variable training load counts as this many changes of the present load.
_COOL_C = 5.0  # The resistances' slope against temperature is taken between here and room temperature.
_PER_KELVIN_RANGE = (0.008, 0.06)  # That slope is limited, because a fit of few logs may give any value.
_POLAR_WEIGHT = 0.5  # The filter confuses the polarisation with the curve, so it tells the temperature less well.
_WEATHER_STD_K = 15.0
_TRAINED_WEATHER_STD_K = 20.0  # A user who trains across temperatures also flies across them.
_TRAINED_WEAR_STD = 0.08  # The log resistance differs by this much between packs like those of the training logs.


class _CellSummary(NamedTuple):
    """The fields of `ModelConstants` that follow from the cell model alone."""

    curve_v: Floats
    series_v: float
    polar_v: float
    polar_share: float
    series_per_k: float
    polar_per_k: float
    kelvin_per_log: float


@lru_cache(maxsize=8)
def _summarise_cell(cell: CellModel) -> _CellSummary:
    """Return the cell's coarse curve, its resistances on the plateau, and how cold raises them."""
    parts = cell.parts(np.full(2, PLATEAU_SOC), np.array([ROOM_C, _COOL_C]))
    settling_pairs_v = parts[:, RC_PART : RC_PART + SLOWEST].sum(axis=1)
    room_v, cool_v = np.maximum([parts[:, SERIES_PART], settling_pairs_v], LEAST_SAG_V).T
    series_v, polar_v = room_v
    cooling_k = ROOM_C - _COOL_C
    per_k = np.clip(np.log(cool_v / room_v) / cooling_k, *_PER_KELVIN_RANGE)
    polar_share = _POLAR_WEIGHT * polar_v / (series_v + polar_v)
    mean_log_rise = np.log(np.exp(per_k * cooling_k) @ [1 - polar_share, polar_share])
    return _CellSummary(
        curve_v=cell.ocv_v(np.linspace(0, 1, CURVE_POINTS)),
        series_v=series_v,
        polar_v=polar_v,
        polar_share=polar_share,
        series_per_k=per_k[0],
        polar_per_k=per_k[1],
        kelvin_per_log=cooling_k / mean_log_rise,
    )


def _error_record(errors: ErrorMap) -> ErrorMapConstants:
    terms = dict(zip(ERROR_TERMS, errors.terms, strict=True))
    return ErrorMapConstants(loaded=errors.loaded, rested=errors.rested, **terms)


@lru_cache(maxsize=256)  # Training replays that many models, over and over.
def constants_of(model: GaugeModel) -> ModelConstants:
    """Return the model as a record. The record is shared between callers, so it must not be changed."""
    features = model.features
    duty = model.duty
    cell = _summarise_cell(model.cell)
    needs_temperature = features.kelvin_per_log_resistance != 0
    if needs_temperature:
        # The learned thermometer reads wear as cold, so wear must be taken out again with the thermometer's slope.
        per_k = float(np.clip(1 / -features.kelvin_per_log_resistance, *_PER_KELVIN_RANGE))
        cell = cell._replace(series_per_k=per_k, polar_per_k=per_k, kelvin_per_log=1 / per_k)
    wear_std = _TRAINED_WEAR_STD if model.is_trained else model.noise.series_resistance

    mean_ocv_v = cell.curve_v.mean()
    mean_load_c = duty.mean_c or duty.load_c
    nominal_v = max(mean_ocv_v - mean_load_c * (cell.series_v + cell.polar_v), _LEAST_VOLTAGE_SHARE * mean_ocv_v)
    trickle_c = _TRICKLE_SHARE * min(duty.load_c, 1.0)
    ground_c = max(_GROUND_C, _GROUND_SHARE * duty.load_c)
    typical_s = PRIOR_S
    typical_changes = 0.0
    if duty.change_hz:
        typical_s = min(_TRAINED_CHANGES / duty.change_hz, USUAL_S)
        typical_changes = FREE_CHANGES + duty.change_hz * typical_s

    return ModelConstants(
        **cell._asdict(),
        tick_s=features.tick_s,
        temperature_slack_k=_TEMPERATURE_SLACK_K,
        coldest_c=model.cell.coldest_c,
        warmest_c=model.cell.warmest_c,
        charge_limit_v=model.known.charge_limit_v,
        nominal_v=nominal_v,
        typical_resistance=features.typical_resistance,
        load_c=duty.load_c,
        working_c=max(min(duty.idle_c, ground_c), trickle_c),
        trickle_c=trickle_c,
        typical_demand=mean_load_c * nominal_v,
        least_demand=_TRICKLE_SHARE * trickle_c * nominal_v,
        typical_s=typical_s,
        typical_swing=duty.swing**2,
        typical_changes=typical_changes,
        capacity_ratio=model.ending.strength,
        weak_scale=model.ending.weak_scale,
        usual_temperature_c=features.typical_temperature_c,
        thermometer_bias_k=features.thermometer.bias_k if features.thermometer else 0.0,
        weather_std_k=_TRAINED_WEATHER_STD_K if needs_temperature else _WEATHER_STD_K,
        new_wear_std_k=cell.kelvin_per_log * wear_std,
        is_trained=model.is_trained,
        reads_resistance=not model.is_trained,
        has_learned=model.learned_errors is not None,
        needs_temperature=needs_temperature,
        holds_current=duty.holds_current,
        rc_retention=np.exp(-features.tick_s / np.array(RC_TIMES_S)),
        table=model.cell.table,
        voltage_errors=_error_record(model.voltage_errors),
        learned_errors=_error_record(model.learned_errors or model.voltage_errors),
        **life_constants(model),
        **warning_constants(model.warning or builtin_warning()),
    )


def noise_record(noise: FilterNoise) -> NoiseConstants:
    """Return the filter's noise as a record."""
    return NoiseConstants(**noise._asdict())


def pack_record(model: GaugeModel) -> PackSettings:
    """Return a new record of the model's pack, with the default landing."""
    pack = PackSettings.zeros()
    pack.landing_s = DEFAULT_LANDING_S
    describe_pack(pack, float(model.cells), float(model.capacity_ah), float(model.soh), float(model.spent_v))
    return pack
