"""A model's numbers as C. They come from the constants that Python runs on, so the two cannot drift apart."""

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.export.c_syntax import array, defines, literal
from cellgauge.features import blocks, phasors, resample, settings, spectrum, stream, ticks
from cellgauge.model import cell, noise
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.regressor import Regressor
from cellgauge.model.sweep import SweepModel
from cellgauge.serving import endurance, inference, sweeps
from cellgauge.serving import filter as soc_filter

# The health filter leaves the capacity open, and so holds the sensor's offset and the curve nearly fixed.
_HEALTH_NOISE = {
    "current_gain": 0.2,
    "current_offset_c": 0.005,
    "curve_stretch": 0.0,
    "offset_growth": 0.0,
    "series_resistance": 0.5,
    "polarisation": 0.5,
    "resistance_link": 0.9,
    "young_fading": 0.0,
    "voltage_white": 4.0,
    "voltage_lasting": 1.5,
}


def _named(module: object, *names: str) -> dict[str, float]:
    return {name: getattr(module, name) for name in names}


def regressor_constants(regressor: Regressor) -> str:
    terms, premises = regressor.premises.shape
    mean = regressor.mean.astype(np.float32)
    scaling = np.column_stack([mean, regressor.mean - mean, 1 / regressor.scale, regressor.low, regressor.high])
    sizes = {"IS_ANFIS": regressor.kind == "anfis", "INPUTS": len(mean), "TERMS": terms, "PREMISES": premises}
    text = defines(sizes) + array("scaling", scaling) + array("coefficients", regressor.coefficients)
    if regressor.widths is None:
        return text + array("powers", regressor.premises, "uint8_t")
    return text + array("centres", regressor.premises) + array("sharpness", np.sqrt(0.5) / regressor.widths)


def _folded(rows: Floats, order: list[int]) -> Floats:
    """The first half of each row, the even ones before the odd ones."""
    return rows[order, : rows.shape[1] // 2].T


def _feature_constants(model: GaugeModel) -> str:
    features = model.features
    fourier, taylor = blocks.projection_rows(features)
    scalars = {
        "RATE_HZ": features.rate_hz,
        "TICK_SAMPLES": features.tick_samples,
        "TICK_S": features.tick_s,
        "BLOCK_SAMPLES": features.block_samples,
        "HOP_SAMPLES": features.hop_samples,
        "HOP_S": features.hop_samples / features.rate_hz,
        "PHASOR_SAMPLES": features.phasor_samples,
        "FORGETTING": features.forgetting,
        "COHERENCE_GATE": float(features.coherence_gate),
        "LAG_SAMPLES": float(features.voltage_lag_samples),
        "MAX_GAP_S": features.max_gap_s,
        "TYPICAL_TEMPERATURE_C": features.typical_temperature_c,
        "KELVIN_PER_LOG": features.kelvin_per_log_resistance,
        "BINS": settings.BIN_COUNT,
        "ORDERS": phasors.ORDERS,
        "MIN_POWER": blocks.MIN_AMPLITUDE_C**2,
        "AVERAGES": len(settings.AVERAGES_S),
        "SLOPES": len(settings.SLOPE_SPANS),
        "COLUMNS": len(ticks.COLUMNS),
        **dict(zip(("LOWEST_CELL_V", "HIGHEST_CELL_V"), stream.CELL_RANGE_V, strict=True)),
        **dict(zip(("LOWEST_TEMPERATURE_C", "HIGHEST_TEMPERATURE_C"), stream.TEMPERATURE_RANGE_C, strict=True)),
        **_named(stream, "MAX_CURRENT_C", "MAX_STEP_S", "IDLE_DOUBT_C"),
        **_named(settings, "MIN_BLOCKS", "STALE_S"),
        **_named(resample, "CLOSED_AT", "LONG_STEP"),
        **_named(ticks, "INFERRED_RANGE_K"),
        **{f"COLUMN_{name.upper()}": index for index, name in enumerate(ticks.COLUMNS)},
    }
    tables = {
        "typical_real": features.typical_real,
        "typical_imag": features.typical_imag,
        "average_gains": ticks.average_gains(features.tick_s),
        "warm_up_s": settings.WARM_UP_S,
        "slope_spans": settings.SLOPE_SPANS,
        "fourier_rows": _folded(fourier, [0, 2, 4, 1, 3, 5]),
        "taylor_rows": _folded(taylor, [0, 3, 4, 1, 2, 5]),
    }
    return defines(scalars) + "".join(array(name, np.asarray(values)) for name, values in tables.items())


def _beliefs(name: str, beliefs: noise.FilterNoise) -> str:
    fields = "".join(f"    {literal(value)}, /* {field} */\n" for field, value in beliefs._asdict().items())
    return f"static const gauge_noise gauge_{name} = {{\n{fields}}};\n"


def _filter_constants(model: GaugeModel) -> str:
    known = soc_filter.filter_constants(model)
    scalars = {
        **{name.upper(): getattr(known, name) for name in ("coldest_c", "warmest_c", "load_c", "count_scale")},
        "NEEDS_TEMPERATURE": known.needs_temperature,
        "HAS_LEARNED": known.has_learned,
        "KNOTS": len(cell.SOC_KNOTS),
        "RC_PAIRS": len(cell.RC_TIMES_S),
        "NEW_RESISTANCE": model.new_resistance,
        **_named(cell, "PARTS", "TRANSFER_C", "RESISTANCE_PER_KELVIN"),
        **_named(noise, "REST_SHARE", "LOAD_FLOOR_C"),
        **_named(
            soc_filter, "START_STD", "SEARCH_STEPS", "LEAST_SPAN", "FLAT_SLOPE_V", "OUTLIER_VARIANCES", "BLIND_FACTOR"
        ),
        **_named(
            soc_filter,
            "STRAIN_S",
            "STRAIN_FLOOR",
            "STRAIN_LIMIT",
            "STRAIN_WALK",
            "STRAIN_BAND",
            "SWAP_STDS",
            "SWAP_FLOOR",
        ),
        **_named(inference, "OUTSIDE_STDS"),
    }
    fields = "".join(f"    float {field};\n" for field in noise.FilterNoise._fields)
    health = model.noise._replace(**_HEALTH_NOISE)
    return "".join(
        [
            defines(scalars),
            array("soc_knots", cell.SOC_KNOTS) + array("rc_times_s", cell.RC_TIMES_S) + array("cell", model.cell.table),
            array("voltage_errors", model.voltage_errors.packed()),
            f"typedef struct {{\n{fields}}} gauge_noise;\n{_beliefs('beliefs', model.noise)}",
            f"#ifdef GAUGE_WITH_HEALTH\n{_beliefs('health_beliefs', health)}#endif\n",
        ]
    )


def gauge_constants(model: GaugeModel, reserve: float) -> str:
    power = endurance.typical_power(model)
    scalars = {
        "CELLS": model.cells,
        "CAPACITY_AH": float(model.capacity_ah),
        "RESERVE": float(reserve),
        "PER_CELL": 1 / model.cells,
        "PER_AH": 1 / model.capacity_ah,
        "USES_TEMPERATURE": model.uses_temperature,
        "TYPICAL_POWER": power,
        "LEAST_POWER": endurance.LEAST_LOAD_SHARE * power,
        "IDLE_C": float(model.duty.idle_c),
        "WORKING_C": endurance.working_load_c(model),
        "POWER_AVERAGE_S": endurance.AVERAGE_S,
        "POWER_PRIOR_S": endurance.PRIOR_S,
        "CURVE_POINTS": endurance.CURVE_POINTS,
    }
    text = defines(scalars) + array("curve_v", endurance.endurance_curve_v(model.cell))
    text += _feature_constants(model) + _filter_constants(model)
    if model.regressor and model.learned_errors:
        text += array("input_columns", inference.input_columns(model.regressor.inputs), "uint8_t")
        text += array("learned_errors", model.learned_errors.packed()) + regressor_constants(model.regressor)
    return text


def sweep_constants(model: SweepModel) -> str:
    scalars = {
        "BY_POINTS": model.method == "points",
        "POINTS": len(model.frequency_hz),
        "REFERENCE": model.reference,
        "SCALE_OHM": model.scale_ohm,
        "ERROR_POINTS": len(model.error_std),
        **_named(spectrum, "LEAST_SIZE_OHM"),
        **_named(sweeps, "OUTSIDE_SHARE", "OUTSIDE_STD"),
    }
    tables = ("frequency_hz", "centre", "projection", "feature_low", "feature_high", "error_std")
    text = defines(scalars) + "".join(array(name, getattr(model, name)) for name in tables)
    return text + regressor_constants(model.regressor)
