"""The parameters of a request to a served gauge."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NamedTuple

from cellgauge.analysis.identify import PackOptions
from cellgauge.errors import CellgaugeError
from cellgauge.model.gauge import GaugeModel
from cellgauge.serving.pieces.stream import Mission

STATE = "state"
FIXED_PACK = "fixed_pack"
NUMBERS = ("reserve", "cutoff_v", "cells", "capacity_ah", "soh", "landing_s", "landing_a")


class Parameters(NamedTuple):
    """What a request states. Whatever it leaves out comes from its state, or else from the model and the log."""

    pack: PackOptions
    mission: dict[str, float]  # some of the fields of a `Mission`
    state: str  # empty for the first request about a log
    fixed_pack: bool | None = None


def _stated(params: Mapping[str, Any], kind: type) -> dict[str, Any]:
    return {field.name: params[field.name] for field in fields(kind) if params.get(field.name) is not None}


def read_parameters(model: GaugeModel, params: Mapping[str, Any]) -> Parameters:
    """Return a request's parameters. Raise `CellgaugeError` if no pack can be as they say."""
    pack = _stated(params, PackOptions)
    if pack:
        model.for_pack(**pack)
    if "cells" in pack:
        pack["cells"] = int(pack["cells"])
    state = params.get(STATE) or ""
    if not isinstance(state, str):
        raise CellgaugeError(f"the state is text, not a {type(state).__name__}. Pass the last row's state as it came.")
    fixed_pack = params.get(FIXED_PACK)
    if fixed_pack not in (None, False, True):
        raise CellgaugeError(f"{FIXED_PACK} is true or false, not {fixed_pack!r}.")
    return Parameters(PackOptions(**pack), _stated(params, Mission), state, fixed_pack)
