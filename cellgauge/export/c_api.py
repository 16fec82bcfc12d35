"""Writes the API section, which opens a C header and declares every public name.

The text is written by hand in runtime/api/. This module fills in the `$name` placeholders with the model's values.
"""

from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.export.c_builds import for_build
from cellgauge.export.c_syntax import comment_text, value_text
from cellgauge.features import tones as measurement
from cellgauge.features.definitions import FEATURES
from cellgauge.gauge.constants import constants_of
from cellgauge.gauge.faults.codes import Fault
from cellgauge.gauge.numerics import NO_SENSOR
from cellgauge.gauge.pack import AS_TAKE_OFF
from cellgauge.gauge.soc.inference import LEAST_READING, MOST_READING
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.regressor import Regressor
from cellgauge.model.sweep import SweepModel


def api_part(part: str, is_small: bool = False, **values: Any) -> str:
    """Return one file of runtime/api/, with each placeholder replaced by its text, or its number in C's syntax."""
    text = files(__package__).joinpath(f"runtime/api/{part}.h").read_text("utf-8")
    texts = {name: value if isinstance(value, str) else value_text(value) for name, value in values.items()}
    return Template(for_build(text, is_small)).substitute(texts) + "\n"


def gauge_api(model: GaugeModel, reserve: float, fixed_pack: bool, is_small: bool) -> str:
    """Return the declarations of a gauge, with the settings that it has until the firmware changes them."""
    constants = constants_of(model.for_pack(cells=1, capacity_ah=1.0))
    return api_part(
        "gauge",
        is_small,
        cells=model.cells,
        capacity_ah=float(model.capacity_ah),
        soh=float(model.soh),
        cutoff_v=float(model.spent_v),
        fixed_pack=int(bool(fixed_pack)),
        reserve=float(reserve),
        rate_hz=float(model.features.rate_hz),
        load_c=constants.load_c,
        series_v=constants.series_v,
        polar_v=constants.polar_v,
        no_sensor=NO_SENSOR,
        as_take_off=AS_TAKE_OFF,
        **{f"fault_{fault.name.lower()}": fault.value for fault in Fault},
    )


def regressor_api(regressor: Regressor) -> str:
    """Return the declaration of the function that the firmware supplies, with a table of that function's inputs."""
    row = " *     {:>2}  {:20}{:17}{:>16}{:>16}{:>9}{:>9}"
    rows = [row.format("", "name", "unit", "mean", "scale", "low", "high")]
    for k, name in enumerate(regressor.inputs):
        scaling = (f"{regressor.mean[k]:.9g}", f"{regressor.scale[k]:.9g}")
        limits = (f"{regressor.low[k]:.4f}", f"{regressor.high[k]:.4f}")
        rows.append(row.format(k, name, FEATURES[name].unit, *scaling, *limits))
    return api_part(
        "regressor",
        kind=comment_text(regressor.kind),
        table="\n".join(rows),
        inputs=len(regressor.inputs),
        least=f"{LEAST_READING:g}",
        most=f"{MOST_READING:g}",
    )


def sweep_api(model: SweepModel) -> str:
    """Return the declarations for scoring a whole sweep."""
    frequency_hz = np.asarray(model.frequency_hz, float)
    return api_part("sweep", points=len(frequency_hz), has_tones=bool(model.tones), frequency_hz=frequency_hz)


def tones_api(tone_hz: Floats) -> str:
    """Return the declarations for scoring these tones, and for the pre-flight check if the tones can be played."""
    declarations = api_part("tones", tones=len(tone_hz), tone_hz=np.asarray(tone_hz, float))
    if measurement.is_playable(tone_hz):
        declarations += api_part(
            "preflight",
            check_s=(1 + measurement.SETTLING_SHARE) * measurement.window_s(tone_hz),
            check_least_rate_hz=measurement.LEAST_RATE_RATIO * tone_hz[-1],
        )
    return declarations
