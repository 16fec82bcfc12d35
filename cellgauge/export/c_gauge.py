"""Generates the C of the features, the gauge's tick and the learned regression from their Python."""

from functools import cache
from typing import NamedTuple

from cellgauge.export import life_summary, regression
from cellgauge.export.c_syntax import constant
from cellgauge.export.fixed_values import feature_lengths
from cellgauge.export.translate.c import HAND_WRITTEN, c_definitions, c_fixed_values, c_functions
from cellgauge.export.translate.program import translate
from cellgauge.export.translate.tree import Program
from cellgauge.features import gate, pipeline
from cellgauge.features.constants import FeatureConstants
from cellgauge.gauge import small, tick
from cellgauge.gauge.endurance import stored_memory
from cellgauge.gauge.endurance.state import start_endurance
from cellgauge.gauge.extrapolation import extrapolated
from cellgauge.gauge.faults import watchdog
from cellgauge.gauge.faults.pack_swap import is_resting
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.gauge.pack import describe_pack
from cellgauge.gauge.soc.distance import with_distance
from cellgauge.gauge.soc.voltage_only import lacks_current
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.regressor import Regressor

# The hand-written runtime calls these, and some of the functions that these call themselves.
_SHARED_ENTRIES = (
    gate.start_gate,
    gate.check_sample,
    describe_pack,
    lacks_current,
    is_resting,
    life_summary.summarise_life,
    life_summary.resume_life,
    life_summary.expect_gap,
    life_summary.replace_life_soh,
)
_SMALL_ENTRIES = (
    small.take_small_sample,
    small.advance_small,
    small.make_small_tick,
    small.run_small_tick,
    small.small_status,
)
_FULL_ENTRIES = (
    pipeline.take_sample,
    pipeline.advance_pipeline,
    pipeline.make_tick,
    pipeline.later_ticks,
    tick.run_tick,
    tick.run_voltage_tick,
    tick.answers_of,
    tick.working_current_c,
    extrapolated,
    tick.cell_temperature,
    tick.take_check,
    tick.is_superseded,
    watchdog.watch_sample,
    watchdog.allow_for_unwatched,
    watchdog.doubts_of,
    stored_memory.to_stored,
    stored_memory.from_stored,
    tick.battery_status,
    start_endurance,
    with_distance,
)
# These choices decide size, stack and speed, and never a result. runtime/compiler.h explains each mark.
_COMPILED_FOR_SPEED = ("advance_pipeline", "search_soc", "predict_left")
_COMPILED_FOR_SIZE = (
    "project_pairs",
    "scale_sums",
    "close_block",
    "read_thermometer",
    "make_tick",
    "decay",
    "update",
    "add_squared_distances",
    "parts_at_knot",
    "parts_at",
    "update_ekf",
    "start_full",
    "estimate_soc",
    "check_readings",
    "forecast_cutoff",
    "run_voltage_tick",
    "starting_states",
    "temperature_of",
    "as_kelvin",
    "cell_temperature",
    "resistance_variance",
    "follow_resistance",
    "describe_pack",
    "clamp",
    "compensated_sum",
    "locate",
    "soft_positive",
    "reset_memory",
    "stalled_time_s",
    "is_clock_late",
    "judge_jump",
    "rested_soc",
)
_ALWAYS_INLINED = ("part_at", "table_index")
_WRITTEN_BY_HAND = ("is_within", "add_product", "add_outer_product", "add_row_to_first", "scale_row_and_column")
PLACEMENTS = {
    **dict.fromkeys(_WRITTEN_BY_HAND, HAND_WRITTEN),
    **dict.fromkeys(_COMPILED_FOR_SPEED, "GAUGE_IMPL_FOR_SPEED"),
    **dict.fromkeys(_COMPILED_FOR_SIZE, "GAUGE_IMPL_FOR_SIZE"),
    **dict.fromkeys(_ALWAYS_INLINED, "GAUGE_IMPL_INLINE"),
}
# The small build gives up speed for flash. These functions took less of it out of line, as measured on a Cortex-M0+.
_OUT_OF_LINE_IF_SMALL = (
    *("part_at", "table_index", "search_soc", "polarisation_v", "rc_retention_of", "rest_weight_at"),
    *("transfer_current_c", "start_from_search", "window_charge", "is_being_charged", "is_in_service"),
)
_SMALL_PLACEMENTS = PLACEMENTS | dict.fromkeys(_OUT_OF_LINE_IF_SMALL, "GAUGE_IMPL_FOR_SIZE")
# The inner loops of these functions are unrolled on a core with an FPU.
UNROLLED = dict.fromkeys(("add_squared_distances", "predict_left", "project_pairs"), "GAUGE_IMPL_UNROLLED")
_REGRESSION_UNROLLED = {"rule_distance": "GAUGE_IMPL_UNROLLED", "linear_term": "GAUGE_IMPL_WHOLLY_UNROLLED"}


class GaugeCode(NamedTuple):
    """The generated code that all models with blocks of one size share."""

    program: Program
    definitions: str  # These are the types, and the constants that are the same in every export.
    functions: str


@cache
def _gauge_code(is_small: bool, **lengths: int) -> GaugeCode:
    """Return the generated code for feature arrays of these lengths. It is cached, because translating is slow."""
    entries = (*(_SMALL_ENTRIES if is_small else _FULL_ENTRIES), *_SHARED_ENTRIES)
    program = translate(entries, fixed=(ModelConstants, FeatureConstants), lengths=lengths)
    functions = c_functions(program, _SMALL_PLACEMENTS) if is_small else c_functions(program, PLACEMENTS, UNROLLED)
    return GaugeCode(program, c_definitions(program), functions)


def gauge_code(model: GaugeModel, is_small: bool = False) -> GaugeCode:
    """Return the generated code for a model's features and gauge, without the model's values."""
    return _gauge_code(is_small, **feature_lengths(model))


def standardisation_code(regressor: Regressor) -> str:
    """Return the numbers and the generated function that prepare the inputs of a regressor that the user supplies."""
    lengths = regression.regressor_lengths(regressor)
    program = translate([regression.standardise], fixed=[regression.RegressorConstants], lengths=lengths)
    values = c_fixed_values(program, regression.regressor_values(regressor))
    title = "/* ---- The scaling of the regressor's inputs. ---- */\n\n"
    return title + values + c_definitions(program) + c_functions(program, {}, {})


def regression_code(regressor: Regressor) -> str:
    """Return a regressor's numbers, and the generated functions that runtime/regressor.h calls."""
    is_anfis = regressor.kind == "anfis"
    evaluate = regression.evaluate_anfis if is_anfis else regression.evaluate_polynomial
    entries = (regression.standardise, evaluate)
    program = translate(entries, fixed=[regression.RegressorConstants], lengths=regression.regressor_lengths(regressor))
    return "".join(
        [
            "/* ---- The learned model. ---- */\n\n",
            constant("is_anfis", is_anfis),
            constant("inputs", len(regressor.inputs)),
            c_fixed_values(program, regression.regressor_values(regressor)),
            c_definitions(program),
            c_functions(program, {}, _REGRESSION_UNROLLED),
        ]
    )
